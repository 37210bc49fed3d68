#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Jobs that start cold under a wrapper."""
import json
import sys

sys.path.insert(0, sys.path[0] + "/../lib")
import zygotecase
import zygotetest
from zygotecase import HERE

WRAPPED = "it runs under a wrapper"
HOSTILE = ["", "a b", "$(touch injected)", "`touch injected`", "'; touch injected; '", '"', "*",
           "\n"]


class Wrap(zygotecase.Case):
    config = zygotetest.EVERYONE + f"""
        [template lib]
        library = {HERE}/base.so
        on-mismatch = refuse
        [template sh]
        program = /bin/sh
        [template own]
        command = {HERE}/own-template
        [template own-with-arguments]
        command = {HERE}/own-template x
        [template marked]
        program = /bin/sh
        wrap = env "MARK=the template's" OUTER=yes
        [template py]
        python = {sys.executable}
        lazy = yes
    """

    def contents(self, name):
        with open(self.daemon.path(name)) as file:
            return file.read()

    def test_strace_sees_the_preload_and_the_job(self):
        output = self.cold(WRAPPED, "--wrap", "strace -f -o 'the trace'", "lib", "x")
        self.assertEqual(output, "base 64 [lib] [x]\n")
        self.assertRegex(self.contents("the trace"),
                         r'(?s)execve\(.*open.*base\.so.*write\(1, "base 64')

    def test_valgrind_finds_the_jobs_leak(self):
        result = self.zygote("run", "--wrap", "valgrind -q --leak-check=full --error-exitcode=9",
                             "--entry", "leak", "lib", status=9)
        # "possibly" when some random word happens to point into so large a block.
        self.assertRegex(result.stderr,
                         "4,194,304 bytes in 1 blocks are (definitely|possibly) lost")

    def test_each_runtime(self):
        for args in (["sh", "-c", "echo $MARK"],
                     ["py", "-c", "import os; print(os.environ['MARK'])"]):
            with self.subTest(args[0]):
                self.assertEqual(self.cold(WRAPPED, "--wrap", "env MARK=1", *args), "1\n")
        self.assertEqual(self.cold(WRAPPED, "--wrap", "echo", "own", "a"),
                         f"{HERE}/own-template a\n")

    def test_no_shell_reads_the_jobs_arguments(self):
        wanted = "base 64 [lib]" + "".join(f" [{arg}]" for arg in HOSTILE) + "\n"
        for option in "--wrap", "--invoke-with":
            with self.subTest(option):
                self.assertEqual(self.cold(WRAPPED, option, "env", "lib", *HOSTILE), wanted)
        self.assertRaises(FileNotFoundError, self.contents, "injected")

    def test_only_invoke_with_is_read_by_a_shell(self):
        job = "sh", "-c", 'echo "$MARK"'
        self.assertEqual(self.cold(WRAPPED, "--invoke-with", "MARK=$((6 * 7))", *job), "42\n")
        self.assertEqual(self.cold(WRAPPED, "--wrap", "env MARK=$HOME;x", *job), "$HOME;x\n")

    def test_a_templates_wrapper_is_outside_the_requests(self):
        job = "marked", "-c", "echo $MARK $OUTER"
        self.assertEqual(self.cold(WRAPPED, *job), "the template's yes\n")
        self.assertEqual(self.cold(WRAPPED, "--wrap", "env MARK=mine", *job), "mine yes\n")

    def test_the_status_is_the_wrappers(self):
        self.zygote("run", "--wrap", "env", "sh", "-c", "exit 7", status=7)
        self.zygote("run", "--wrap", "false", "sh", "-c", "exit 7", status=1)

    def test_in_a_batch(self):
        line = json.dumps({"template": "sh", "wrap": "env MARK=3", "args": ["-c", "exit $MARK"]})
        result = json.loads(self.zygote("batch", input=line, status=1).stdout)
        self.assertEqual((result["exit"], result["warm"], result["cold_reason"]),
                         (3, False, WRAPPED))

    def test_bad_wrappers_are_named(self):
        self.fails(127, "cannot run no-such-wrapper", "run", "--wrap", "no-such-wrapper", "sh")
        self.fails(125, "each quote to be closed", "run", "--wrap", "env 'A=", "sh")
        self.fails(125, "expected COMMAND", "run", "--wrap", "", "sh")
        self.fails(126, WRAPPED, "run", "--wrap", "env", "own-with-arguments")

    def test_the_limits(self):
        self.zygote("run", "--wrap", "true" + " x" * 4094, "sh")
        self.fails(125, "at most 4095 words", "run", "--wrap", "true" + " x" * 4095, "sh")
        self.fails(125, "64 KiB", "run", "--wrap", "x" * 65536, "sh")

    @zygotetest.needs_root
    def test_another_user_may_name_none(self):
        for option in "--wrap", "--invoke-with":
            self.fails(126, "wrapper", "run", option, "env", "sh", "-c", ":", **zygotecase.NOBODY)
        self.cold(WRAPPED, "marked", "-c", ":", **zygotecase.NOBODY)


zygotetest.main()
