#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Each kind of state is there after an upgrade, and goes on to do what it was going to."""
import json
import os
import re
import resource
import signal
import socket
import struct

from fixture import (ALICE, AS_ALICE, GREEDY, PREFIX, PROBE, PROGRAM, Case, children, descriptors,
                     exists, for_alice, install, probe, read, section, send_signal, wire)
from zygotecase import being, process_status
from zygotetest import IN_GUEST, PATIENCE, eventually, main, needs_root

# After the fixture, which decides what ZYGOTE is.
from console import PROMPT, SUSPEND, Console

GATED = "env = PROBE_GATE={dir}/gate", "env = PROBE_LOG={dir}/preloads"
SH = section("template", "sh", "program = sh", "pool = 1")
# Seconds, meant to outlast an upgrade. If they do not, the case shows less, and still passes.
WHILE = 3 if IN_GUEST else 0.5


class Templates(Case):
    def preloads(self):
        path = self.daemon.path("preloads")
        return len(read(path).split()) if os.path.exists(path) else 0

    def test_every_kind_is_as_it_was(self):
        self.boot(probe("base", "env = PROBE_VALUE=kept"), probe("lazy", "lazy = yes"),
                  section("template", "child", "from = base", "pool = 1", "pool-max = 1"),
                  probe("stopped", "lazy = yes"))
        self.zygote("start", "started", "--library", PROBE, "--pool", "0")
        self.zygote("start", "failed", "--program", "/no/such/program", status=125)
        self.zygote("stop", "stopped")
        self.zygote("run", "child")
        eventually(lambda: [each["embryos"] for each in self.daemon.status()["templates"]] ==
                   [1, 0, 1, 0, 0], "full pools")
        before = self.daemon.status()["templates"]
        self.upgrade()
        self.assertEqual(self.daemon.status()["templates"], before)
        for name in "base", "child":
            self.assertEqual(self.warm("--entry", "print_value", name), "kept")
        for name in "lazy", "started":
            self.assertEqual(self.warm(name, "a"), f"{name}\0a\0")

    def test_embryo_from_before_takes_the_next_job(self):
        self.boot(probe("p"))
        eventually(lambda: self.template("p")["embryos"] == 1)
        before = children(self.pid)
        self.upgrade()
        self.assertIn(self.spawn("--entry", "wait_for_ever", "p"), before)

    def test_preload_goes_on_and_serves_those_who_wait(self):
        self.boot(probe("p", *GATED), section("template", "child", "from = p"))
        eventually(self.preloads)
        waiter = self.connect()
        waiter.send(wire.frame(wire.AWAIT, b"child\0"))
        self.await_read(waiter)
        runs = [self.begin("run", "p", "a"), self.begin("run", "child", "b"),
                self.begin("run", "--workdir", "/usr", "--entry", "exit_with", "p", "7")]
        eventually(lambda: self.account(os.geteuid())["children"] == len(runs))
        self.upgrade()
        self.write("gate")
        self.assertEqual([(run.stdout.read(), run.wait()) for run in runs],
                         [("p\0a\0", 0), ("child\0b\0", 0), ("", 7)])
        self.assertEqual(waiter.receive().type, wire.DONE)
        self.assertEqual(self.preloads(), 1)

    def test_preload_keeps_its_deadline_and_its_output(self):
        self.boot()
        start = self.begin("start", "slow", "--set", f"preload-timeout={10 * WHILE}", "--command",
                           "sh -c 'echo early words; exec sleep 1000'")
        self.await_log("early words")
        self.upgrade()
        self.assertRegex(start.stderr.read(), r"preload-timeout\):\n.*early words")

    def test_files_are_still_watched_and_a_stale_one_is_replaced(self):
        self.prepare(section("template", "p", f"library = {PROBE}", "watch = watched", *GATED))
        self.write("watched")
        self.write("gate")
        self.daemon.start()
        first, preloads = self.ready("p"), self.preloads()
        self.upgrade()
        os.unlink(self.daemon.path("gate"))
        self.write("watched", "changed")
        eventually(lambda: self.preloads() > preloads)
        self.upgrade()
        self.cold(self.daemon.path("watched") + " has changed", "--env", "PROBE_GATE=/", "p")
        self.write("gate")
        self.ready("p", other_than=first)

    def test_one_that_dies_is_started_again_as_it_was_configured(self):
        self.boot(probe("p", "env = PROBE_VALUE=old"))
        first = self.ready("p")
        self.configure(probe("p", "env = PROBE_VALUE=new"))
        self.upgrade()
        send_signal(first, signal.SIGKILL)
        self.ready("p", other_than=first)
        self.assertEqual(self.warm("--entry", "print_value", "p"), "old")
        self.zygote("reload")
        self.assertEqual(self.warm("--entry", "print_value", "p"), "new")

    def test_reload_that_is_under_way_is_finished_and_answered(self):
        self.boot(probe("p", "env = PROBE_VALUE=old"))
        self.ready("p")
        self.configure(probe("p", "env = PROBE_VALUE=new", *GATED))
        reload = self.begin("reload")
        eventually(self.preloads)
        self.upgrade()
        self.assertIsNone(reload.poll())
        self.write("gate")
        self.assertEqual(reload.wait(PATIENCE), 0)
        self.assertEqual(self.warm("--entry", "print_value", "p"), "new")

    def test_reload_during_the_first_trial_is_not_undone(self):
        self.boot(probe("p"))
        real, began, gate = map(self.daemon.path, ("real", "began", "gate"))
        install(PROGRAM, real)
        self.replace(f"#!/bin/sh\n: >{began}\nuntil [ -e {gate} ]; do sleep 0.05; done\n"
                     f'exec {real} "$@"\n'.encode())
        upgrade = self.begin("reload", "--daemon")
        eventually(lambda: os.path.exists(began))
        self.configure(probe("p"), probe("added"))
        self.zygote("reload")
        self.write("gate")
        self.assertEqual(upgrade.wait(PATIENCE), 0)
        self.assertEqual(self.warm("added", "a"), "added\0a\0")

    def test_sandbox_still_confines(self):
        self.boot(section("template", "box", "program = cat", "syscalls = default"))
        self.ready("box")
        self.upgrade()
        self.assertRegex(self.warm("box", "/proc/self/status"), r"Seccomp:\s+2")
        self.zygote("reload")
        self.assertRegex(self.warm("box", "/proc/self/status"), r"Seccomp:\s+2")

    @needs_root
    def test_users_own_stays_that_users(self):
        self.boot(for_alice("start = *"))
        self.zygote("start", "mine", "--program", "id", **AS_ALICE)
        first = self.ready(f"mine@{ALICE}")
        self.upgrade()
        self.assertEqual(self.ready(f"mine@{ALICE}"), first)
        self.fails(126, "another user started it", "run", f"mine@{ALICE}")
        self.assertEqual(self.warm("mine", "-u", **AS_ALICE), f"{ALICE}\n")
        self.zygote("reload", "mine", **AS_ALICE)
        second = self.ready(f"mine@{ALICE}", other_than=first)
        self.assertEqual(set(process_status(second)["Uid"].split()), {str(ALICE)})

    def test_new_ones_inherit_nothing_of_the_handover(self):
        def start(name):
            self.zygote("start", name, "--library", PROBE)
            template, job = self.ready(name), self.spawn("--entry", "park", name)
            eventually(lambda: process_status(job)["State"][0] == "T")
            return (sorted(descriptors(job)),
                    resource.prlimit(template, resource.RLIMIT_NOFILE),
                    "ZYGOTED" in read(f"/proc/{template}/environ"))

        self.boot(under=["sh", "-c", 'ulimit -Sn 777 && exec "$@"', "sh"])
        before = start("before")
        self.upgrade()
        self.assertEqual(start("after"), before)
        self.assertEqual((before[0], before[1][0]), ([0, 1, 2], 777))
        for fd in descriptors(self.pid).keys() - {0, 1, 2}:
            try:
                flags = re.search(r"flags:\s+(\d+)", read(f"/proc/{self.pid}/fdinfo/{fd}"))[1]
            except FileNotFoundError:
                continue
            self.assertTrue(int(flags, 8) & os.O_CLOEXEC, fd)


class Jobs(Case):
    def test_running_jobs_are_listed_signalled_and_reported(self):
        self.boot(probe("p"), probe("gone"))
        run = self.begin("run", "--entry", "wait_for_ever", "--name", "first", "gone")
        attached = eventually(self.jobs)[0]["pid"]
        detached = self.spawn("--entry", "wait_for_ever", "p")
        waiter = self.connect()
        waiter.send(wire.frame(wire.WAIT, struct.pack("Ii", 8, detached)))
        self.await_read(waiter)
        self.zygote("stop", "gone")
        before = [{**job, "wall_ns": 0} for job in self.jobs()]
        self.upgrade()
        self.assertEqual([{**job, "wall_ns": 0} for job in self.jobs()], before)
        self.zygote("kill", "-USR1", str(attached))
        self.assertEqual(run.wait(PATIENCE), -signal.SIGUSR1)
        send_signal(detached, signal.SIGTERM)
        self.assertEqual(waiter.receive()[:2], (wire.EXITED, detached))
        eventually(lambda: self.account(os.geteuid())["children"] == 0)

    def test_job_still_ends_with_its_caller(self):
        self.boot(probe("p"))
        run = self.begin("run", "--entry", "wait_for_ever", "p")
        pid = self.end_afterwards(eventually(self.jobs)[0]["pid"])
        self.upgrade()
        run.kill()
        eventually(lambda: not exists(pid), "the job's end")

    def test_kept_exit_can_be_waited_for(self):
        self.boot(probe("p"))
        pid = self.zygote("spawn", "--entry", "exit_with", "p", "9").stdout.strip()
        self.zygote("wait", pid, status=9)
        self.upgrade()
        self.zygote("wait", pid, status=9)

    def test_time_limits_still_strike(self):
        self.boot(section("template", "g", f"program = {GREEDY}"))
        timed = self.begin("run", "--timeout", str(10 * WHILE), "g", "say", "1", "sleep", "0")
        self.assertEqual(timed.stdout.readline(), "1\n")
        metered = self.begin("run", "--cpu-time", str(WHILE), "g", "say", "1", "spin", "100000")
        self.assertEqual(metered.stdout.readline(), "1\n")
        self.upgrade()
        self.assertEqual(timed.wait(PATIENCE), 124)
        self.assertIn("cpu-time", metered.stderr.read())

    def test_logger_goes_on_and_its_successor_gets_the_pipes(self):
        self.boot(SH)
        os.mkfifo(fifo := self.daemon.path("fifo"))
        words = self.enterContext(open(fifo, "r+b", buffering=0))
        pid = self.spawn("sh", "-c", f"while read word; do echo said $word; done <{fifo}")
        logger, = re.findall(r"logger: pid (\d+)", self.daemon.log())
        self.upgrade()
        words.write(b"one\n")
        self.await_log(f"[{pid}]: said one")
        self.assertEqual(re.findall(r"logger: pid (\d+)", self.daemon.log()), [logger])
        send_signal(int(logger), signal.SIGKILL)
        self.await_log("the logger ended")
        self.upgrade()
        words.write(b"two\n")
        self.await_log(f"[{pid}]: said two")
        send_signal(pid, signal.SIGSEGV)
        self.await_log(f"[{pid}] of template 'sh' crashed")

    def test_job_on_a_terminal_stops_and_goes_on(self):
        self.boot(SH)
        with Console(self.daemon, f"{PREFIX}/bin/zygote run sh") as console:
            console.enter("$JOB -c 'echo $((6*7)); read x; echo got $x; exit 3'", r"42\r+\n")
            self.upgrade()
            console.type(SUSPEND, "Stopped.*\r\n" + PROMPT)
            self.upgrade()
            console.enter("fg", "exit 3'\r\n")
            console.enter("word", "got word")
            console.expect(PROMPT)
            self.assertEqual(console.status(), 3)


class Clients(Case):
    @needs_root
    def test_socket_that_lingers_in_its_close_holds_no_upgrade_up(self):
        self.boot(probe("p"), for_alice())
        if self.daemon.status()["loop"] != "io_uring":
            self.skipTest("on epoll the daemon closes descriptors itself")
        with being(ALICE):
            client = self.connect()
        slow, _ = wire.lingering_socket(self)
        send_signal(self.pid, signal.SIGSTOP)
        eventually(lambda: process_status(self.pid)["State"][0] == "T")
        with slow:
            client.send(wire.spawn("missing", "f", nr_fds=1), [slow.fileno()])
        send_signal(self.pid, signal.SIGCONT)
        self.assertEqual(client.receive().type, wire.FAILED)
        self.upgrade()
        self.assertEqual(client.ask(wire.frame(wire.LIST)).type, wire.DONE)

    def test_unsent_replies_arrive_with_their_descriptors(self):
        self.boot(probe("p"))
        self.ready("p")
        client, count = self.connect(), 700
        client.send(count * wire.frame(wire.STATUS) +
                    wire.spawn("p", "wait_for_ever", flags=wire.PIDFD))
        pid = eventually(self.jobs)[0]["pid"]
        unread = self.account(os.geteuid())["queued_bytes"]
        self.upgrade()
        self.assertEqual(self.account(os.geteuid())["queued_bytes"], unread)
        self.assertGreater(unread, 0)

        data, fds = b"", []
        while not fds:
            packet, fds, _, _ = socket.recv_fds(client.socket, 1 << 16, 1)
            self.assertTrue(packet)
            data += packet
        self.addCleanup(os.close, fds[0])
        self.assertEqual(data.count(b'"reexecs":0'), count)
        self.assertIn(f"Pid:\t{pid}\n", read(f"/proc/self/fdinfo/{fds[0]}"))
        eventually(lambda: self.account(os.geteuid())["queued_bytes"] == 0)

    @needs_root
    def test_quotas_stay_used(self):
        self.boot(probe("p"), for_alice("max-children = 1", "spawn-rate = 2/1h"))
        pid = self.spawn("--entry", "wait_for_ever", "p", **AS_ALICE)
        self.upgrade()
        self.fails(126, "max-children", "run", "p", **AS_ALICE)
        send_signal(pid, signal.SIGTERM)
        eventually(lambda: not self.account(ALICE)["children"])
        self.zygote("run", "p", **AS_ALICE)
        self.upgrade()
        self.fails(126, "spawn-rate", "run", "p", **AS_ALICE)

    @needs_root
    def test_jobs_that_wait_for_their_turn_or_their_rate_all_run(self):
        count = 40  # more than a lane lets into the queue
        self.boot(probe("p", *GATED), for_alice(f"spawn-rate = {count - 2}/{(count - 2) * WHILE}s"))
        line = json.dumps({"template": "p", "entry": "exit_with", "args": ["5"]})
        self.write("lines", count * (line + "\n"))
        batch = self.begin("batch", "-j", str(count), "lines", cwd=self.daemon.directory,
                           **AS_ALICE)
        eventually(lambda: self.account(ALICE).get("children") == count)
        self.upgrade()
        self.write("gate")
        self.assertEqual([json.loads(line)["exit"] for line in batch.stdout], count * [5])

    @needs_root
    def test_policy_is_the_files(self):
        self.boot(probe("p"))
        self.fails(126, "no policy matches", "run", "p", **AS_ALICE)
        self.configure(probe("p"), for_alice())
        self.upgrade()
        self.zygote("run", "p", **AS_ALICE)


main()
