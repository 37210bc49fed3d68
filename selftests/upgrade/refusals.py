#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""An upgrade that cannot work is refused with its cause, and the daemon has lost nothing."""
import os
import shutil
import signal

from fixture import (ALICE, AS_ALICE, PREFIX, PROGRAM, ZYGOTED, Case, for_alice, install,
                     probe, send_signal, wire)
from zygotecase import process_status
from zygotetest import IN_GUEST, PATIENCE, eventually, main, needs_root

REAL = PREFIX + "/bin/real"
SHORT = "10s" if IN_GUEST else "1s"
HASTY = f"[daemon]\nupgrade-timeout = {SHORT}\n"
install(PROGRAM, REAL)


class Refusals(Case):
    def boot_busy(self, *sections, **options):
        self.boot(probe("p"), *sections, **options)
        self.client = self.connect()
        self.client.send(wire.spawn("p", "wait_for_ever"))
        self.job = self.end_afterwards(self.client.receive().number)

    def check_intact(self):
        self.assertEqual(self.client.status()["reexecs"], 0)
        self.assertEqual(self.warm("p", "a"), "p\0a\0")
        send_signal(self.job, signal.SIGTERM)
        self.assertEqual(self.client.receive()[:2], (wire.EXITED, self.job))

    def refused(self, cause):
        self.fails(125, cause, "reload", "--daemon")

    def script(self, second_time, shell="/bin/sh"):
        """A program that is zygoted, but does something first when it is tried the second time."""
        mark = self.daemon.path("tried")
        self.replace(f'#!{shell}\nif [ -e {mark} ]; then rm {mark}; {second_time}; '
                     f'else : >{mark}; fi\nexec {REAL} "$@"\n'.encode())

    def test_program_that_cannot_run_or_is_no_daemon(self):
        self.boot_busy()
        for contents, mode, cause in (
                (PROGRAM, 0o644, "Permission denied"),
                (b"not a program", 0o755, "Exec format error"),
                (b"#!/bin/true\n", 0o755, "is it a zygoted?"),
                (PROGRAM.replace(b"libjson-c.so", b"libjson-x.so"), 0o755, "libjson-x.so"),
                (PROGRAM[:len(PROGRAM) // 50], 0o755, ZYGOTED)):
            with self.subTest(cause):
                self.replace(contents, mode=mode)
                self.refused(cause)
        os.unlink(ZYGOTED)
        self.refused("No such file")
        self.check_intact()
        self.upgrade()

    def test_mistake_in_the_configuration(self):
        self.boot_busy()
        self.configure(probe("p", "prelaod = a"))
        self.refused("zygote.conf:7: unknown key 'prelaod'")
        os.unlink(self.daemon.path("zygote.conf"))
        self.refused("zygote.conf: cannot read it")
        self.check_intact()

    def test_configuration_that_is_spoilt_after_the_check_does_no_harm(self):
        self.boot_busy()
        self.script(f"echo nonsense >{self.daemon.path('zygote.conf')}")
        self.zygote("reload", "--daemon")
        self.assertEqual(self.client.status()["reexecs"], 1)

    def test_failures_during_the_pause(self):
        self.boot_busy()
        shell = shutil.copy("/bin/sh", self.daemon.path("sh"))
        for deed, cause in (("kill -SEGV $$", "killed by signal 11"),
                            (f"chmod 555 {ZYGOTED}", "changed while it was tried"),
                            (f"rm {shell}", f"cannot execute {ZYGOTED}: No such file")):
            with self.subTest(cause):
                self.script(deed, shell)
                self.refused(cause)
        self.check_intact()
        self.upgrade()

    def test_program_that_hangs_holds_nobody_up(self):
        self.boot_busy()
        self.replace(f"#!/bin/sh\n: >{self.daemon.path('began')}\n"
                     f"until [ -e {self.daemon.path('gate')} ]; do sleep 0.05; done\n".encode())
        reload = self.begin("reload", "--daemon")
        eventually(lambda: os.path.exists(self.daemon.path("began")))
        self.check_intact()
        self.assertIsNone(reload.poll())
        self.write("gate")
        self.assertEqual(reload.wait(PATIENCE), 125)

    def test_program_that_hangs_is_given_up(self):
        self.boot_busy(head=HASTY)
        self.replace(b"#!/bin/sh\nexec sleep 1000\n")
        self.refused(f"gave no answer in {SHORT}")
        self.check_intact()

    def begin_stuck_job(self):
        """A job that is in its engine's hands until the template gets SIGCONT."""
        template = self.ready("stuck")
        send_signal(template, signal.SIGSTOP)
        eventually(lambda: process_status(template)["State"][0] == "T")
        sent = self.daemon.status()["spawn_requests"]
        run = self.begin("run", "stuck", "a")
        eventually(lambda: self.daemon.status()["spawn_requests"] > sent)
        return template, run

    def test_job_that_does_not_start_in_time(self):
        self.boot_busy(probe("stuck").replace("pool = 1", "pool = 0"), head=HASTY)
        template, run = self.begin_stuck_job()
        # On a busy machine the trial can run out of time first.
        eventually(lambda: "jobs of template 'stuck' were still starting" in
                   self.zygote("reload", "--daemon", status=125).stderr)
        send_signal(template, signal.SIGCONT)
        self.assertEqual(run.stdout.read(), "stuck\0a\0")
        self.check_intact()

    def test_shutdown_during_the_pause_wins(self):
        self.boot(probe("stuck").replace("pool = 1", "pool = 0"))
        template, run = self.begin_stuck_job()
        reload = self.begin("reload", "--daemon")
        self.await_log("re-executing")
        self.daemon.process.terminate()
        self.assertIn("it is shutting down", reload.stderr.read())
        send_signal(template, signal.SIGCONT)
        self.assertEqual(run.stdout.read(), "stuck\0a\0")
        self.assertEqual(self.daemon.process.wait(PATIENCE), 0)

    @needs_root
    def test_no_policy_lets_another_user_ask(self):
        self.boot_busy(for_alice("reload = *", "stop = *", "start = *", "see-status = yes"))
        self.fails(126, "only root and the daemon's own user", "reload", "--daemon", **AS_ALICE)
        self.check_intact()

    @needs_root
    def test_user_upgrades_a_daemon_of_her_own(self):
        self.boot(probe("p"), identity=AS_ALICE, engine="plain")
        self.upgrade()
        self.assertEqual(self.warm("p", "a"), "p\0a\0")

    @needs_root
    def test_root_runs_no_program_that_others_could_write(self):
        self.boot_busy()
        self.replace(PROGRAM, mode=0o757)
        self.refused("a daemon with root's rights does not run")
        install(PROGRAM)
        os.chown(ZYGOTED, ALICE, -1)
        self.refused("a daemon with root's rights does not run")
        self.check_intact()

    def test_name_is_a_mistake(self):
        self.boot()
        self.fails(125, "--daemon takes no TEMPLATE", "reload", "--daemon", "p")


main()
