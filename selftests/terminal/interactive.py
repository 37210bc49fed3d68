#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""A terminal shows the same, byte for byte, for a cold job and a warm one of each runtime."""
import json
import os
import random
import re
import signal
import sys

sys.path.insert(0, sys.path[0] + "/../lib")
import zygotetest
from console import END_OF_FILE, HERE, INTERRUPT, PROMPT, PYTHON, SUSPEND, Case, as_cold, stat_of
from zygotetest import eventually

READY = "ready\r\n"
STOPPED = "Stopped.*\r\n" + PROMPT


class Interactive(Case):
    config = f"""
        [template program]
        program = {HERE}/actor
        [template library]
        library = {HERE}/actor.so
        [template python]
        python = {PYTHON}
        preload = getpass, threading
    """.replace("        ", "")
    jobs = {"program": (f"{HERE}/actor", ""), "library": (f"{HERE}/actor", ""),
            "python": (f"{PYTHON} {HERE}/actor.py", f"{HERE}/actor.py")}

    @as_cold()
    def test_job_is_in_the_foreground_of_a_terminal(self, console):
        self.assertIn("isatty 1 1 1\r\nsize 24 200\r\nforeground 1\r\nleader 0",
                      console.enter("$JOB facts"))
        self.assertIn("isatty 0 0 1", console.enter("$JOB facts </dev/null >out; cat out"))

    @as_cold()
    def test_lines_are_edited_and_echoed_once(self, console):
        console.enter("$JOB lines", READY)
        console.enter("helx\x7flo", "got 6: hello\r\n")
        console.enter("", "got 1: \r\n")
        console.enter("a\x16\x03\x16\x04\x16\x15b", "got 6: .*\r\n")
        console.enter("x" * 3000, "got 3001: x+\r\n")
        console.enter("in two" + END_OF_FILE + " parts", "got 13: .*\r\n")
        console.type(END_OF_FILE)
        self.assertEqual(console.status(), 0)

    @as_cold("program")
    def test_random_keys_arrive_as_they_would(self, console):
        keys, chance = "ab \t\x7f\x15\x17\x12\x1b\xe9", random.Random(zygotetest.SEED)
        console.enter("$JOB lines", READY)
        for _ in range(40):
            console.enter("".join(chance.choices(keys, k=chance.randrange(30))), "got .*\r\n")
        console.enter("quit")

    @as_cold()
    def test_interrupt_ends_the_job_and_the_script_around_it(self, console):
        console.enter("bash -c '$JOB lines; echo not reached'", READY)
        console.type(INTERRUPT)
        self.assertEqual(console.status(), 128 + signal.SIGINT)

    @as_cold()
    def test_suspend_and_fg(self, console):
        console.enter("$JOB lines", READY)
        for word in "one", "two":
            console.type(SUSPEND, STOPPED)
            self.assertEqual(console.status(), 128 + signal.SIGTSTP)
            console.enter("fg", r"lines\r\n")
            console.enter(word, "got 4: .*\r\n")
        console.enter("quit")

    @as_cold()
    def test_background_job_runs_on(self, console):
        console.enter("$JOB waits", READY)
        console.type(SUSPEND, STOPPED)
        console.enter("bg; wait %1", "&\r\n")
        console.open_gate()
        console.expect(PROMPT)
        self.assertEqual(console.status(), 0)

    @as_cold()
    def test_background_job_stops_when_it_reads_or_sets_modes(self, console):
        for act, stop, keys in ("lines", signal.SIGTTIN, "quit\r"), ("editor", signal.SIGTTOU, "q"):
            console.enter(f"$JOB {act} & wait %1")
            self.assertEqual(console.status(), 128 + stop)
            console.enter("fg", "lines\r\n" if act == "lines" else "editing\n")
            console.type(keys)
            self.assertEqual(console.status(), 0)
        # bash warns if the job has stopped before `wait` begins.
        return re.sub(r"(\[1\] \d+|bash: warning: wait_for_job.*)\r\n", "", console.shown)

    @as_cold()
    def test_running_job_is_brought_to_the_foreground(self, console):
        console.enter("$JOB polls & read <gate; fg", READY)
        console.open_gate()
        console.expect("polls\r\n")
        eventually(lambda: os.tcgetpgrp(console.master) != console.shell.pid)
        result = console.enter("word", "got 5: word\r\n")
        return result + console.enter("quit")

    @as_cold()
    def test_editor_suspends_itself(self, console):
        console.enter("$JOB editor", "editing\n")
        for key in SUSPEND, "z":
            console.type("a", "key 97\n")
            console.type(key, STOPPED)
            console.enter("fg", "editing\n")
        console.type("\r", "key 10\n")
        console.type("q")

    @as_cold()
    def test_editor_suspends_the_script_around_it(self, console):
        console.enter("sh -c '$JOB editor; echo after'", "editing\n")
        console.type("z", STOPPED)
        console.enter("fg", "editing\n")
        console.type("q", "after\r\n" + PROMPT)

    @as_cold()
    def test_resize(self, console):
        console.enter("$JOB resize", READY)
        console.resize(50, 132)
        console.expect("size 50 132\r\n" + PROMPT)

    @as_cold()
    def test_password_with_all_streams_redirected(self, console):
        console.enter("$JOB password </dev/null >out 2>&1; cat out", "Password: ")
        self.assertEqual(console.enter("hunter2"), "\r\nsecret hunter2\r\n" + PROMPT)

    @as_cold()
    def test_password_prompt_discards_what_was_typed_before(self, console):
        console.enter("echo ready; read <gate; $JOB password", "\n" + READY)
        console.enter("early", "early\r\n")
        console.open_gate()
        console.expect("Password: ")
        console.enter("late", "secret late\r\n" + PROMPT)

    @as_cold()
    def test_no_output_is_lost(self, console):
        console.enter("$JOB floods", "line 19999\r\n" + PROMPT)

    @as_cold()
    def test_head_ends_the_job(self, console):
        console.enter("$JOB floods 2>/dev/null | head -1", "line 0\r\n" + PROMPT)

    @as_cold()
    def test_process_left_behind_lives_and_writes(self, console):
        console.enter("$JOB leaves")
        console.open_gate()
        console.expect("left behind\r\n")

    @as_cold()
    def test_typed_ahead_lines_go_to_whoever_reads_next(self, console):
        console.enter("$JOB waits; $JOB lines", READY)
        console.enter("first\rquit\recho $((6 * 7))", r"\)\)\r\n")
        console.open_gate()
        console.expect("got 6: first\r\n(.|\n)*42\r\n" + PROMPT)

    @as_cold("program")
    def test_pipelines_other_reader_gets_the_keys(self, console):
        console.enter("$JOB waits | { read; read -sn1 -p key: key </dev/tty; echo key $key; }",
                      "\nkey:")
        console.type("x", "key x\r\n")
        console.open_gate()
        console.expect(PROMPT)
        return console.status()

    @as_cold("program")
    def test_parallel_jobs_keep_their_lines_whole(self, console):
        shown = console.enter("seq 24 | xargs -P 6 -n 1 $JOB facts; stty -g")
        self.assertEqual(shown.count("isatty 0 1 1\r\n"), 24)
        return sorted(shown.split("\r\n"))

    def test_terminal_is_restored_after_a_kill(self):
        # Under sh, which unlike an interactive bash does not restore it.
        script = "sh -c 'stty -g; $JOB editor; stty -g'"
        for template in self.jobs:
            with self.subTest(template), self.warm(template) as console:
                shown = console.enter(script, "editing\n") + console.type("k")
                before, after = re.findall(r"[0-9a-f:]{60,}", shown)
                self.assertEqual(after, before)

    def test_job_that_starts_cold_has_the_terminal_too(self):
        for template in "program", "python":
            with self.subTest(template), self.warm(template, "--time") as console:
                console.enter("LD_LIBRARY_PATH=/nowhere $JOB editor", "editing\n")
                console.type(SUSPEND, STOPPED)
                console.enter("fg", "editing\n")
                self.assertIn("cold: LD_LIBRARY_PATH", console.type("q"))

    @zygotetest.needs_root
    def test_line_that_was_taken_on_a_guess_is_given_back(self):
        with self.warm("program") as console:
            console.enter("$JOB waits", READY)
            console.enter("echo $((6 * 7))\recho second", "second\r\n")
            eventually(lambda: console.unread() == len("echo second\n"), "the guess")
            console.open_gate()
            console.expect("\n42\r\n(.|\n)*\nsecond\r\n")

    @as_cold("program")
    def test_orphan_in_the_background_gets_no_input(self, console):
        console.enter("( (read <gate; $JOB lines </dev/tty; echo ended $?) & )")
        console.open_gate()
        console.expect("ready\r\nended 0\r\n")

    @zygotetest.needs_root
    def test_job_without_a_leader_has_the_terminal_and_stops(self):
        with self.warm("program", "--user 54321 --chdir / --rlimit nproc=1") as console:
            console.enter("$JOB password", "Password: ")
            console.enter("word", "secret word\r\n" + PROMPT)
            console.enter("$JOB lines", READY)
            console.type(SUSPEND, STOPPED)
            console.enter("fg", "lines\r\n")
            console.enter("word", "got 5: word\r\n")
            job, = json.loads(self.daemon.zygote("ps", "--json").stdout)["jobs"]
            self.assertEqual(int(stat_of(job["pid"])[5]), job["pid"], "the foreground group")
            console.enter("quit")

    def test_no_tty_passes_the_terminal_itself(self):
        with self.warm("program", "--no-tty") as console:
            self.assertIn("isatty 1 1 1\r\nsize 24 200\r\nforeground 0\r\nleader 1",
                          console.enter("$JOB facts"))

    def test_tty_makes_a_terminal_of_pipes(self):
        result = self.daemon.zygote("run", "--tty", "program", "facts")
        self.assertIn(b"isatty 1 1 1\r\nsize 0 0\r\nforeground 1\r\n", result.stdout)
        result = self.daemon.zygote("run", "--tty", "program", "lines", input=b"one\ntwo")
        self.assertRegex(result.stdout, b"(?s)got 4: one\r\n.*got 3: two$")
        self.assertEqual(result.returncode, 0)

    def test_tty_with_a_pipe_for_output(self):
        with self.warm("program", "--tty") as console:
            self.assertIn("isatty 1 1 1", console.enter("$JOB facts | cat"))
            console.enter("yes | $JOB lines | head -5; echo status ${PIPESTATUS[1]}")
            self.assertRegex(console.shown, r"\nstatus 141\r")


zygotetest.main()
