#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""The requests that concern a template itself: queries, lazy loading, ABIs and child zygotes."""
import os
import platform
import unittest

from client import Client, encode
from fixture import ALICE, AS_ALICE, BOB, LIBRARY, PROBE, Case, abstract, status, template
from zygotetest import eventually, main, needs_root

GATE = f"/tmp/zygote-test.gate.{os.getpid()}"
on_x86_64 = unittest.skipUnless(platform.machine() == "x86_64", "needs x86-64")


class Templates(Case):
    config = (LIBRARY + "secondary = small\n" +
              template("small", f"library = {os.path.dirname(PROBE)}/probe32.so", "lazy = yes") +
              template("lazy", f"library = {PROBE}", "lazy = yes") +
              template("slow", f"library = {PROBE}", "lazy = yes", f"env = PROBE_GATE={GATE}") +
              template("broken", f"library = {PROBE}", "lazy = yes", "env = PROBE_PRELOAD=crash"))

    def start_child(self, name, *args):
        """As Android's own client does it, with these options after the class."""
        pid, wrapped = self.client.spawn("--runtime-args", "--start-child-zygote",
                                         f"--nice-name={name}", "com.example.ZygoteInit",
                                         f"--zygote-socket={abstract(name)[1:]}", *args)
        self.assertGreater(pid, 0, self.daemon.log())
        self.assertEqual(wrapped, 0)
        return pid

    def test_pid_is_the_templates(self):
        self.assertEqual(self.client.query("--get-pid"), str(self.template("lib")["pid"]))

    def test_notices_are_acknowledged(self):
        for args in ("--boot-completed", "--usap-pool-enabled=true", "--usap-pool-enabled=false",
                     "--set-api-denylist-exemptions L --setuid=0",
                     "--hidden-api-log-sampling-rate=5"):
            self.assertEqual(self.client.command(*args.split()), 0)

    def test_refusal_has_the_form_of_its_answer(self):
        for cause, *args in (("unexpected argument", "--query-abi-list", "x"),
                             ("one thing only", "--get-pid", "--boot-completed"),
                             ("no Android packages", "--preload-app", "x")):
            self.assertEqual(self.client.command(*args), -1)
            self.check_logged(cause)
        self.assertEqual(self.client.command("--boot-completed"), 0)

    def test_lazy_template_preloads_once(self):
        client = self.connect("lazy")
        client.query("--query-abi-list")
        self.assertEqual(self.template("lazy")["state"], "lazy")
        self.assertEqual(client.command("--preload-default"), 0)
        self.assertEqual(self.template("lazy")["state"], "ready")
        self.assertEqual(client.command("--preload-default"), 1)

    def test_failed_preload_is_a_failure(self):
        client = self.connect("broken")
        self.assertEqual(client.command("--preload-default"), -1)
        self.check_refused("cannot run 'broken'", "park", client=client)

    def test_request_behind_a_waiting_one_is_answered_after_it(self):
        client = self.connect("slow")
        client.send(encode("exit_with", "0"))
        eventually(lambda: self.template("slow")["state"] == "loading")
        client.send(encode("--boot-completed"))
        open(GATE, "w").close()
        self.addCleanup(os.unlink, GATE)
        self.assertGreater(client.read_pid()[0], 0)
        self.assertEqual(client.read_number(), 0)

    @on_x86_64
    def test_abi_list_has_the_secondaries(self):
        self.assertEqual(self.client.query("--query-abi-list"), "x86_64,x86")
        self.assertEqual(self.connect("small").query("--query-abi-list"), "x86")

    @on_x86_64
    def test_instruction_set_chooses_the_template(self):
        self.assertEqual(self.output("--instruction-set=x86_64", "zygote_main"), "lib\0")
        self.assertEqual(self.output("--instruction-set=x86", "zygote_main"), "small\0")
        self.check_refused("no secondary for aarch64", "--instruction-set=arm64", "park")

    def test_child_zygote_serves_on_its_own_socket(self):
        pid = self.start_child("web", "--abi-list=" + self.client.query("--query-abi-list"))
        child = self.connect(abstract("web"))
        self.assertEqual(self.template("web")["pid"], pid)
        self.assertEqual(child.query("--get-pid"), str(pid))
        self.assertEqual(self.output("--nice-name=tab", "zygote_main", client=child), "tab\0")
        self.check_refused("has the socket", "--start-child-zygote",
                           "--zygote-socket=" + abstract("web")[1:])

        self.daemon.zygote("stop", "web", check=True)
        self.check_refused("was stopped", "park", client=child)
        self.assertRaises(ConnectionRefusedError, Client, abstract("web"))

    @on_x86_64
    def test_child_zygote_has_an_abi_of_its_list(self):
        for name, abis, wanted in ("own", "x86,x86_64", "x86_64"), ("other", "vax,arm,x86", "x86"):
            self.start_child(name, f"--abi-list={abis}")
            self.assertEqual(self.connect(abstract(name)).query("--query-abi-list"), wanted)

    @needs_root
    def test_child_zygote_is_confined_to_its_range(self):
        self.start_child("app:zygote", f"--uid-range-start={ALICE}", f"--uid-range-end={ALICE}")
        child = self.connect(abstract("app:zygote"))
        self.assertEqual(status(self.park(*AS_ALICE, client=child), "Uid")[0], str(ALICE))
        self.check_refused("confined", f"--setuid={BOB}", f"--setgid={BOB}", "park", client=child)
        self.check_refused("confined", "park", client=child)

    def test_bad_child_zygote_leaves_no_template(self):
        before = len(self.daemon.status()["templates"])
        socket = "--zygote-socket=" + abstract("bad")[1:]
        for cause, *args in (("needs --zygote-socket=",),
                             ("go together", socket, "--uid-range-end=5"),
                             ("range of ids", socket, "--uid-range-start=6", "--uid-range-end=5"),
                             ("no such ABI", socket, "--abi-list=vax"),
                             ("1 to 107 bytes", socket + "x" * 107)):
            self.check_refused(cause, "--start-child-zygote", *args)
        self.check_refused("cannot start", "--start-child-zygote", socket,
                           client=self.connect("broken"))
        eventually(lambda: len(self.daemon.status()["templates"]) == before)


main()
