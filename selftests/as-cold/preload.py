#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""What a preload does holds in the job as it would cold, or is refused by name."""
import os
import signal
import socket

from fixture import HERE, for_both_runtimes
from zygotetest import PATIENCE, main


def lines(output):
    return sorted(output.splitlines())


@for_both_runtimes
class Preload:
    def test_thread_pool_works_again(self):
        self.start("plugin", HERE + "/openmp.so")
        self.assertEqual(self.compare("plugin"), b"3 3")

    def test_thread_is_refused_by_name(self):
        self.check_refused(["thread 'ticker'"], "thread")

    def test_variable_that_it_read_must_match(self):
        for step in "read_variable", "read_securely":
            self.start(step, "MODE", env={"MODE": "one"})
            self.assertEqual(self.compare("text", env={"MODE": "one"}), b"one")
            self.assertEqual(self.compare("text", env={"MODE": "two"}, cold="MODE differs"), b"two")
        self.compare("text", cold="MODE is set for the template")

    def test_variable_that_a_starting_allocator_read_must_match(self):
        self.env.update(LD_PRELOAD=HERE + "/allocator.so", ALLOCATOR="one")
        self.start("plugin", HERE + "/allocator.so")
        self.assertEqual(self.compare("plugin"), b"one")
        self.assertEqual(self.compare("plugin", env={"ALLOCATOR": "two"}, cold="ALLOCATOR"), b"two")

    def test_variables_can_be_ignored_and_matched(self):
        self.start("read_variable", "MODE", "ignore-env=MO*", "match-env=OTHER")
        self.assertEqual(self.warm("text", env={"MODE": "two"}), b"unset")
        self.compare("text", env={"OTHER": "1"}, cold="OTHER")

    def test_changes_to_the_environment_hold(self):
        self.start("edit_variables")
        self.assertIn(b"ADDED=by the preload", self.compare("environment", view=lines))
        self.compare("environment", env={"REMOVED": "1"}, view=lines, cold="REMOVED")

    def test_emptied_environment_makes_every_variable_count(self):
        self.start("clear_variables")
        self.compare("text")
        self.assertNotIn(b"OTHER", self.compare("environment", env={"OTHER": "1"}, cold="OTHER"))

    def test_locale_must_match(self):
        self.start("set_locale")
        self.compare("text")
        self.assertEqual(self.compare("text", env={"LANG": "C.UTF-8"}, cold="LANG"), b"C.UTF-8")

    def test_answer_about_a_terminal_must_match(self):
        self.start("ask_terminal")
        self.compare("text")
        outer, inner = os.openpty()
        self.addCleanup(os.close, outer)
        self.addCleanup(os.close, inner)
        self.assertEqual(self.compare("text", stdin=inner, cold="is a terminal"), b"terminal 1")

    def test_umask_holds(self):
        self.start("set_umask", "27")
        self.assertIn(b"umask 27", self.compare("place"))
        self.compare("place", umask=0o111, cold="the umask")

    def test_umask_holds_if_it_was_the_templates_already(self):
        own = os.umask(0)
        os.umask(own)
        self.start("set_umask", f"{own:o}")
        self.compare("place", umask=0o111, cold="the umask")

    def test_directory_holds(self):
        self.start("set_directory", "/usr")
        self.assertIn(b"/usr umask", self.compare("place"))
        self.compare("place", cwd="/", cold="the working directory")

    def test_limit_and_nice_hold(self):
        for step in "set_limit", "be_nice":
            self.start(step)
            # Without the privilege to take back what the preload gave up, it starts cold.
            got = self.job("place")
            self.assertEqual(got.stdout, self.cold("place").stdout)
            self.assertIn("gives up", got.cold or "gives up")
        got = self.job("place", preexec_fn=lambda: os.nice(5))
        self.assertEqual(got.stdout, self.cold("place", preexec_fn=lambda: os.nice(5)).stdout)
        self.assertIn("the nice value", got.cold)

    def test_relative_path_means_one_file(self):
        self.write("data", b"here")
        self.start("try_file", "data")
        self.assertEqual(self.compare("text"), b"here")
        if self.runtime == "program":
            self.assertEqual(self.compare("text", cwd="/", cold="the working directory"), b"")
        else:
            self.assertEqual(self.warm("text", cwd="/"), b"here")
            self.assertEqual(self.output("text", cwd="/", env={"LD_BIND_NOW": "1"}), b"here")
            self.compare("place", cwd="/", env={"LD_BIND_NOW": "1"}, cold="LD_BIND_NOW")

    def test_ignored_signal_holds(self):
        self.start("ignore_signal")
        self.assertEqual(self.compare("die", str(int(signal.SIGTERM))), b"buffered")

    def test_what_no_copy_can_have_starts_cold(self):
        for step, argument, job, reason in (
                ("set_alarm", "", "alarm_left", "timer"),
                ("redirect", "", "descriptors", "redirects a standard stream"),
                ("copy_stdout", "", "write_kept", "copy of a standard stream"),
                ("try_file", "/proc/self/cmdline", "text", "reads its command line"),
                ("plugin", HERE + "/keeper.so", "plugin", "keeper.so keeps the command line")):
            with self.subTest(step):
                self.start(step, argument)
                self.compare(job, cold=reason)

    def test_arguments_that_rust_kept_are_the_jobs(self):
        self.start("plugin", HERE + "/like-rust.so")
        self.assertEqual(self.compare("plugin", "a", "b"), b"<plugin><a><b>")
        self.compare("open_plugin", HERE + "/keeper.so", "c")

    def test_output_is_not_the_jobs(self):
        self.start("print")
        result = self.job("echo", "a")
        self.assertEqual((result.stdout, result.stderr, result.cold), (b"<a>", b"", None))
        self.start("plugin", HERE + "/unsynced.so")
        self.assertEqual(self.warm("plugin"), b"printed by the job")

    def test_failure_shows_its_real_error(self):
        self.check_refused(["missing.so: cannot open"], "plugin", self.path("missing.so"))
        result = self.zygote("run", "subject", "echo")
        self.assertEqual(result.returncode, 125)
        self.assertIn(b"missing.so: cannot open", result.stderr)

    def test_open_file_has_its_own_offset(self):
        self.start("open_file", self.write("data", b"abcdefghijklmn"))
        for _ in range(2):
            self.assertEqual(self.compare("read_on"), b"cdef")
        self.compare("descriptors")

    def test_socket_is_refused_by_name(self):
        with socket.create_server(("127.0.0.1", 0)) as server:
            port = server.getsockname()[1]
            self.check_refused([f"a TCP socket connected to 127.0.0.1:{port}", "share-descriptors"],
                               "connect_tcp", str(port))
        with socket.create_server(self.path("peer"), family=socket.AF_UNIX):
            self.check_refused(["a Unix socket connected to " + self.path("peer")],
                               "connect_unix", self.path("peer"))

    def test_socket_can_be_allowed(self):
        with socket.create_server(self.path("peer"), family=socket.AF_UNIX) as server:
            server.settimeout(PATIENCE)
            self.start("connect_unix", self.path("peer"), "share-descriptors=yes")
            self.warm("write_kept")
            with server.accept()[0] as connection:
                self.assertEqual(connection.recv(4), b"kept")

    def test_other_shared_state_is_refused_by_name(self):
        self.check_refused(["a pipe", "eventpoll", "eventfd", "(deleted)"], "open_others")
        self.check_refused(["the locked file"], "lock_file", self.write("data", b""))

    def test_fork_handler_can_renew_a_descriptor(self):
        self.start("pipe_with_handler")
        self.assertEqual([self.compare("use_pipe", text) for text in ("ab", "cd")], [b"a", b"c"])

    def test_nameless_shared_memory_is_each_jobs_own(self):
        for step in "map_anonymous", "map_twice":
            self.start(step)
            self.assertEqual([self.compare("count"), self.warm("count")], [b"8", b"8"])

    def test_named_shared_memory_stays_shared(self):
        self.start("map_named", self.write("data", b"\0"), "reload-on-change=no")
        self.assertEqual([self.warm("count"), self.cold("count").stdout, self.warm("count")],
                         [b"1", b"2", b"3"])

    def test_temporary_directory_survives_a_job(self):
        self.start("make_directory", self.directory)
        made = self.warm("text").decode()
        self.assertEqual(self.compare("leave", "7", status=7), b"buffered\nthe job's handler\n")
        self.warm("leave", "0", "out")
        with open(self.path("out")) as file:
            self.assertEqual(file.read(), "buffered\n")
        self.assertTrue(os.path.isdir(made))
        self.assertIn(f"the preload made {made}; so that it lasts", self.daemon.log())


if __name__ == "__main__":
    main()
