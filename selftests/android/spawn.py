#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Each option of a spawn, seen from outside the job, and who may give it."""
import json
import os
import resource

from fixture import (ALICE, AS_ALICE, BOB, LIBRARY, PROBE, Case, environment, kill_afterwards,
                     proc, read_to_end, status, template)
from zygotetest import eventually, main, needs_root

CHOWN, KILL = 1 << 0, 1 << 5


def has_lsm():
    try:
        return bool(proc("self", "attr/current"))
    except OSError:
        return False


class Spawn(Case):
    config = (LIBRARY + "env = COLOUR=red\n" + template("sh", "program = /bin/sh") +
              template("stored", "program = /bin/sh", "private-tmp = yes",
                       "storage = storage:/tmp/card", "lazy = yes") +
              template("py", "python = /usr/bin/python3", "lazy = yes") +
              template("wrapped", f"library = {PROBE}", "wrap = env BY=template", "lazy = yes"))

    def directory(self, name, mode=0o755):
        os.mkdir(path := self.daemon.path(name))
        os.chmod(path, mode)
        return path

    def test_class_is_a_librarys_entry(self):
        self.assertEqual(self.output("--runtime-init", "zygote_main", "--setuid=0", "a b"),
                         "lib\0--setuid=0\0a b\0")
        self.assertEqual(self.template("lib")["cold_starts"], 0)

    def test_class_is_a_programs_name(self):
        shell = self.connect("sh")
        self.assertEqual(self.output("mine", "-c", "echo $0", client=shell), "mine\n")
        self.assertEqual(self.output("--", "mine", "-c", "echo $0", client=shell), "mine\n")
        self.assertEqual(self.output("--nice-name=nice", "mine", "-c", "echo $0", client=shell),
                         "nice\n")

    def test_class_is_a_python_module(self):
        self.assertEqual(self.output("--nice-name=app", "calendar", "2000", "1",
                                     client=self.connect("py")).split()[:2], ["January", "2000"])
        self.assertEqual(self.template("py")["warm_starts"], 1)

    def test_descriptors_are_the_standard_streams(self):
        (source, feed), (out, out_end), (err, err_end) = os.pipe(), os.pipe(), os.pipe()
        os.write(feed, b"in\n")
        self.connect("sh").spawn("sh", "-c", "read x; echo $x out; echo err >&2",
                                 fds=[source, out_end, err_end])
        for fd in source, feed, out_end, err_end:
            os.close(fd)
        self.assertEqual((read_to_end(out), read_to_end(err)), ("in out\n", "err\n"))

    @needs_root
    def test_job_outlives_its_connection_and_reads_nothing(self):
        pid = self.park()
        self.client.socket.close()
        self.assertEqual(self.connect().command("--boot-completed"), 0)
        self.assertEqual(status(pid, "State")[0], "T")
        self.assertEqual(os.readlink(f"/proc/{pid}/fd/0"), "/dev/null")

    def test_killing_a_job_ends_what_it_started(self):
        reader, writer = os.pipe()
        pid, _ = self.client.spawn("fork_and_park", fds=[writer] * 3)
        os.close(writer)
        kill_afterwards(self, pid)
        eventually(lambda: status(pid, "State")[0] == "T")
        self.assertEqual(self.daemon.zygote("kill", "-KILL", "--group", str(pid)).returncode, 0)
        self.assertEqual(read_to_end(reader), "")

    @needs_root
    def test_identity(self):
        pid = self.park(f"--setuid={ALICE}", f"--setgid={BOB}", "--setgroups=7,9")
        self.assertEqual(status(pid, "Uid"), [str(ALICE)] * 4)
        self.assertEqual(status(pid, "Gid"), [str(BOB)] * 4)
        self.assertEqual(status(pid, "Groups"), ["7", "9"])
        self.assertEqual(int(status(pid, "CapPrm")[0], 16), 0)
        self.assertNotIn("HOME", environment(pid))

    @needs_root
    def test_identity_is_the_peers_by_default(self):
        pid = self.park(client=self.connect(uid=ALICE, groups=[7]))
        self.assertEqual([status(pid, key)[0] for key in ("Uid", "Gid", "Groups")],
                         [str(ALICE), str(ALICE), "7"])

    @needs_root
    def test_capabilities(self):
        for value, wanted in ("0x21,32", [CHOWN | KILL, KILL]), ("32", [KILL] * 2), ("0", [0] * 2):
            pid = self.park(*AS_ALICE, f"--capabilities={value}")
            self.assertEqual([int(status(pid, key)[0], 16) for key in ("CapPrm", "CapEff")], wanted)

    def test_limits(self):
        pid = self.park(f"--rlimit={resource.RLIMIT_NOFILE},50,60",
                        f"--rlimit={resource.RLIMIT_CPU},100,-1")
        self.assertRegex(proc(pid, "limits"), r"Max open files +50 +60 ")
        self.assertRegex(proc(pid, "limits"), r"Max cpu time +100 +unlimited ")

    def test_names(self):
        pid = self.park("--nice-name=com.example:ui", "--package-name=com.example")
        self.assertEqual(proc(pid, "comm"), "com.example:ui\n")
        self.assertEqual(proc(pid, "cmdline"), "com.example:ui\0")
        listed = json.loads(self.daemon.zygote("ps", "--json").stdout)
        self.assertIn((pid, "com.example"), [(job["pid"], job["name"]) for job in listed["jobs"]])

    def test_data_directory_is_home_and_working_directory(self):
        path = self.directory("data")
        self.assertEqual(self.output(f"--app-data-dir={path}", "sh", "-c", "pwd -P; echo $HOME",
                                     client=self.connect("sh")).split(), [path, path])
        self.check_refused("No such file", f"--app-data-dir={path}/absent", "park")
        self.check_refused("absolute path", "--app-data-dir=data", "park")

    @needs_root
    def test_data_directory_is_opened_with_the_peers_rights(self):
        closed, inner = self.directory("closed", 0o750), self.directory("closed/inner")
        os.chown(closed, 0, 7)
        alice = self.connect(uid=ALICE)
        for path in closed, inner:
            self.check_refused("Permission denied", f"--app-data-dir={path}", "park", client=alice)
        self.check_refused("--app-data-dir", "--app-data-dir=/proc/self/cwd", "park", client=alice)
        pid = self.park(f"--app-data-dir={inner}", client=self.connect(uid=ALICE, groups=[7]))
        self.assertEqual(os.readlink(f"/proc/{pid}/cwd"), inner)

    def test_label_is_shown_or_else_taken(self):
        if has_lsm():
            return self.check_refused("cannot take the", "--seinfo=no-such-label", "park")
        self.assertIn("ZYGOTE_ANDROID_OPTIONS=--seinfo=default\0",
                      self.output("--seinfo=default", "print_environment"))

    @needs_root
    def test_external_storage_is_the_templates(self):
        self.directory("storage")
        client = self.connect("stored")
        self.output(*AS_ALICE, "--mount-external-default", "sh", "-c", "echo >/tmp/card/saved",
                    client=client)
        self.assertEqual(os.listdir(self.daemon.path(f"storage/{ALICE}")), ["saved"])
        self.check_refused("has 'storage'", "--mount-external-none", "sh", client=client)

    def test_options_without_effect_are_shown(self):
        shown = ["--target-sdk-version=35", "-classpath", "/a b.jar", "--enable-checkjni",
                 "--enable-assert", "--runtime-flags=2", "--disabled-compat-changes=1,2",
                 "--pkg-data-info-map=a,b", "--allowlisted-data-info-map=c"]
        variables = self.output("--mount-external-none", *shown, "print_environment").split("\0")
        self.assertIn("ZYGOTE_ANDROID_OPTIONS=" + "\n".join(shown), variables)
        self.assertIn("COLOUR=red", variables)
        self.assertNotIn("ZYGOTE_ANDROID_OPTIONS", self.output("print_environment"))

    def test_wrapper_is_read_by_a_shell_and_the_arguments_are_not(self):
        self.assertEqual(self.output("--invoke-with", "BY=$((1 + 2))", "sh", "-c", 'echo $BY "$1"',
                                     "sh", "$(id); x", client=self.connect("sh"), wrapped=1),
                         "3 $(id); x\n")

    def test_templates_own_wrapper_is_reported(self):
        self.assertIn("BY=template\0",
                      self.output("print_environment", client=self.connect("wrapped"), wrapped=1))

    @needs_root
    def test_only_debuggable_and_profileable_jobs_are_dumpable(self):
        dumpable = "--enable-debugger", *(f"--runtime-flags={1 << n}" for n in (0, 8, 15, 24, 25))
        for option in "--runtime-args", "--runtime-flags=2", *dumpable:
            owner = ALICE if option in dumpable else 0
            pid = self.park(*AS_ALICE, option)
            self.assertEqual(os.stat(f"/proc/{pid}/environ").st_uid, owner, option)

    @needs_root
    def test_top_app_has_a_raised_priority(self):
        if not int(status("self", "CapEff")[0], 16) >> 23 & 1:
            self.skipTest("needs CAP_SYS_NICE")
        self.assertEqual(os.getpriority(os.PRIO_PROCESS, self.park("--is-top-app")), -10)

    def test_failed_step_is_a_failure_and_runs_nothing(self):
        self.check_refused("step limits", f"--rlimit={resource.RLIMIT_NOFILE},-1,-1",
                           "create_file", self.daemon.path("ran"))
        self.assertFalse(os.path.exists(self.daemon.path("ran")))

    def test_bad_option_is_refused_by_name(self):
        for option in ("--setuid=-1", "--setuid=4294967295", "--setuid=root", "--setgid=",
                       "--setgroups=adm", "--setgroups=1,,2", "--capabilities=1,2",
                       "--capabilities=1,1,1", "--rlimit=7,1", "--rlimit=16,1,1", "--rlimit=-1,1,1",
                       "--rlimit=7,2,1", "--runtime-flags=x", "--target-sdk-version=x",
                       "--instruction-set=vax", "--mount-external-default",
                       "--mount-external-multiuser", "--bind-mount-data-dirs", "--setuid", "--why"):
            self.check_refused(option, option, "park")
        self.check_refused("needs an argument", "--invoke-with")
        self.check_refused("names no class", "--")
        self.check_refused("need --start-child-zygote", "--zygote-socket=x", "park")

    def test_single_valued_option_may_not_come_twice(self):
        for option in ("--setuid=1", "--setgid=1", "--setgroups=1", "--capabilities=0",
                       "--nice-name=a", "--package-name=a", "--app-data-dir=/", "--runtime-flags=0",
                       "--instruction-set=x86", "--target-sdk-version=1", "--invoke-with env",
                       "-classpath a"):
            self.check_refused("given twice", *option.split() * 2, "park")

    @needs_root
    def test_another_user_has_the_native_policy(self):
        alice = self.connect(uid=ALICE)
        for cause, *options in (("uid 0", "--setuid=0"), ("gid 0", "--setgid=0"),
                                ("group 0", "--setgroups=0"),
                                ("capabilities", "--capabilities=1"),
                                ("hard limit", f"--rlimit={resource.RLIMIT_NOFILE},1,-1"),
                                ("priority", "--is-top-app"), ("wrapper", "--invoke-with", "env"),
                                ("child zygote", "--start-child-zygote", "--zygote-socket=x")):
            self.check_refused(cause, *options, "park", client=alice)
        self.park(*AS_ALICE, client=alice)

    @needs_root
    def test_another_uid_does_not_keep_roots_group(self):
        self.check_refused("name a gid too", f"--setuid={ALICE}", "park")


main()
