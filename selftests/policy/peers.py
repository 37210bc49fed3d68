#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""What counts of a peer besides its ids: capabilities, namespaces, and the sandbox's mark."""
import os
import socket
import subprocess

from fixture import ALICE, BOB, GONE, PROBE, ZYGOTE, Case, android_ask, section, template
import wire
from zygotetest import ENGINE, LOOP, PATIENCE, ZYGOTED, eventually, main

OPEN_SANDBOX = "program = sh", "sandbox = yes", "network = host", "private-tmp = no", "lazy = yes"
NONE = "0" * 16
SANDBOXED = "the caller is in a sandbox"


def root_with(*capabilities):
    return ["setpriv", "--bounding-set=" + ",".join(["-all", *("+" + c for c in capabilities)])]


class Peers(Case):
    templates = (template("cat", "program = cat") +
                 template("lib", f"library = {PROBE}", "android-socket = lib.sock") +
                 template("closed", *OPEN_SANDBOX) +
                 template("bus", *OPEN_SANDBOX, "expose = bus") +
                 template("open", *OPEN_SANDBOX, "expose = socket"))

    def test_root_without_capabilities_gets_none(self):
        job = self.job(root_with())
        self.assertEqual((job["Uid"], job["CapPrm"], job["CapBnd"]), ("0 0 0 0", NONE, NONE))
        for option, capabilities in ((f"--user={BOB}", ("setuid", "setgid")),
                                     ("--group=7", ["setgid"]), ("--groups=7", ["setgid"]),
                                     ("--caps=kill", ["kill"]), ("--nice=-20", ["sys_nice"])):
            with self.subTest(option):
                self.refused("the caller lacks", root_with(), "run", option, "cat")
                self.ask(root_with(*capabilities), "run", option, "cat")
        self.refused("the caller lacks", root_with(), "start", "mine", "--program=cat")

    def test_root_with_some_capabilities_gets_those(self):
        job = self.job(root_with("kill"))
        self.assertEqual([int(job[key], 16) for key in ("CapEff", "CapBnd")], [1 << 5] * 2)
        self.assertEqual(self.ask(root_with("kill"), "run", "closed", "-c", "echo ran"), "ran\n")

    def test_root_without_capabilities_signals_no_other_user(self):
        pid = self.end_afterwards(int(self.ask(0, "spawn", f"--user={BOB}", "--entry=park", "lib")))
        self.refused("cannot signal job", root_with(), "kill", str(pid))
        self.ask(root_with("kill"), "kill", str(pid))

    def test_capabilities_in_another_user_namespace_count_for_nothing(self):
        unshare = ["unshare", "--map-root-user"]
        self.assertEqual(self.job(unshare)["CapPrm"], NONE)
        self.refused("the caller lacks", unshare, "run", f"--user={BOB}", "cat")
        alice = ["setpriv", f"--reuid={ALICE}", f"--regid={ALICE}", "--clear-groups", *unshare,
                 "--keep-caps"]
        self.refused(f"no policy matches uid {ALICE}", alice, "run", "cat")
        self.grant("capabilities = *")
        self.assertEqual(self.job(alice)["Uid"].split()[0], str(ALICE))
        self.refused("the caller lacks", alice, "run", "--caps=kill", "cat")

    def other_daemon(self, *wrapper):
        """Make the commands that follow go to a daemon that runs under `wrapper`."""
        path = self.daemon.path("other.sock")
        config = self.write("other.conf", section("all", "peer-user = *") +
                            template("cat", "program = cat"))
        process = subprocess.Popen([*wrapper, ZYGOTED, "--socket", path, "--config", config,
                                    "--engine", ENGINE, "--loop", LOOP], stderr=subprocess.DEVNULL)
        self.addCleanup(os.unlink, path)
        self.addCleanup(process.wait, PATIENCE)
        self.addCleanup(process.kill)
        self.addCleanup(self.daemon.env.update, ZYGOTE_SOCKET=self.daemon.socket)
        self.daemon.env["ZYGOTE_SOCKET"] = path
        eventually(lambda: os.path.exists(path), "the other daemon")

    def test_peer_without_a_uid_in_the_daemons_namespace_is_not_nobody(self):
        self.policy(section("all", "peer-user = *"))
        self.ask(ALICE, "status")
        self.other_daemon("unshare", "--map-root-user")
        self.refused("no uid in the daemon's user namespace", ALICE, "status")

    def test_peer_outside_the_daemons_pid_namespace_has_no_capabilities(self):
        self.other_daemon("unshare", "--pid", "--mount-proc", "--kill-child")
        self.assertEqual(self.job(0)["CapPrm"], NONE)

    def inside(self, sandbox, script, status=0):
        return self.ask(0, "run", sandbox, "-c", script, ZYGOTE, status=status)

    def test_sandboxed_job_has_the_socket_only_if_it_is_exposed(self):
        run = '"$0" run cat /proc/self/status'
        self.assertIn(f"CapPrm:\t{NONE}", self.inside("open", run))
        for sandbox in "closed", "bus":
            self.assertIn(SANDBOXED, self.inside(sandbox, run, 126))
            self.assertIn("'expose = socket'", self.inside(sandbox, '"$0" status', 126))
        self.assertEqual(self.log().count(SANDBOXED), 4)

    def test_sandboxed_job_has_the_bus_only_if_it_is_exposed(self):
        join = '"$0" service list 2>&1; true'
        self.assertIn(SANDBOXED, self.inside("closed", join))
        for sandbox in "bus", "open":
            self.assertRegex(self.inside(sandbox, join),
                             "needs the module" if ENGINE == "plain" else "^(?!zygote:)")

    def test_sandboxed_job_has_androids_socket_only_if_it_is_exposed(self):
        self.write("ask.py", "import socket\n"
                   "client = socket.socket(socket.AF_UNIX)\n"
                   "client.connect('lib.sock')\n"
                   "try:\n"
                   "    client.send(b'1\\n--boot-completed\\n')\n"
                   "    print(len(client.recv(4)))\n"
                   "except ConnectionError:\n"
                   "    print(0)\n")
        for sandbox, size in ("open", "4\n"), ("bus", "0\n"), ("closed", "0\n"):
            self.assertEqual(self.inside(sandbox, "/usr/bin/python3 -SI ask.py"), size)
        self.assertEqual(self.log().count(SANDBOXED), 2)

    def test_socket_of_a_child_that_is_gone_gets_nothing(self):
        native, android, bus = wire.Client(), wire.Client(socket.SOCK_STREAM), wire.Client()
        with self.daemon_stopped():
            for client, path in ((native, self.daemon.socket),
                                 (android, self.daemon.path("lib.sock")),
                                 (bus, f"\0zygote/bus/{self.daemon.process.pid}")):
                os.waitpid(self.connect_in_child(client, path), 0)
        self.assertIn(GONE, native.ask(wire.frame(wire.STATUS)).text)
        self.assertIn(GONE, bus.ask(wire.frame(wire.JOIN)).text)
        self.assertIsNone(android_ask(android, "--boot-completed"))
        self.assertEqual(self.log().count(GONE), 3)

    def test_socket_of_a_child_that_is_not_reaped_keeps_its_mark(self):
        for mark, outcome in (None, wire.DONE), (0, wire.FAILED):
            client = wire.Client()
            with self.daemon_stopped():
                pid = self.connect_in_child(client, self.daemon.socket, mark)
            reply = client.ask(wire.frame(wire.STATUS))
            os.waitpid(pid, 0)
            self.assertEqual(reply.type, outcome)
        self.assertIn(SANDBOXED, reply.text)


main()
