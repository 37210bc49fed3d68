#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Tab in bash and in zsh, and `zygote complete`, which both of them ask."""
import os
import random
import re
import signal
import sys
import unittest

sys.path.insert(0, sys.path[0] + "/../lib")
import zygotetest
from shells import Shell

daemon = zygotetest.Daemon("[template nap.v1+x]\nprogram = sleep\n[template yes]\nprogram = true\n")


def setUpModule():
    daemon.start()
    unittest.addModuleCleanup(daemon.stop)
    for name in "jobs file.jsonl", "odd$(touch ran)":
        open(daemon.path(name), "w").close()


def answer(*words):
    def attempt():
        """It gives up after two seconds, which can pass on a busy machine."""
        result = daemon.zygote("complete", *words)
        return result.returncode != 125 and result

    result = zygotetest.eventually(attempt)
    assert (result.returncode, result.stderr) == (0, b""), (words, result)
    return [line.split("\t")[0] for line in result.stdout.decode().splitlines()]


class InShell:
    @classmethod
    def setUpClass(cls):
        cls.shell = Shell(cls.__name__.lower(), daemon.directory, daemon.env)
        cls.addClassCleanup(cls.shell.close)

    def check(self, typed, added):
        self.assertEqual(self.shell.complete(typed).rstrip(), (typed + added).rstrip())

    def test_commands(self):
        self.check("zygote spa", "wn")
        self.check("zygote help bat", "ch")
        self.check("zygote --vers", "ion")

    def test_options_of_the_command_and_of_the_job(self):
        self.check("zygote run --no-t", "ty")
        self.check("zygote run --nice 3 --memory", "-max")
        self.check("zygote start name --prog", "ram")

    def test_values(self):
        self.check("zygote run --dumpable y", "es")
        self.check("zygote run --dumpable=y", "es")
        self.check("zygote run --user nobod", "y")
        self.check("zygote run --group nogrou", "p")
        self.check("zygote kill -s WINC", "H")
        self.check("zygote start name --program zygote-ben", "ch")

    def test_templates_come_from_the_daemon(self):
        self.check("zygote run n", "ap.v1+x")
        self.check("zygote run --env A=b:c --name yes n", "ap.v1+x")
        self.check("zygote stop y", "es")
        self.check("zygote reload y", "es")
        self.check("zygote start child --from=y", "es")
        self.check("zygote start y", "")

    def test_jobs_come_from_the_daemon(self):
        pid = daemon.zygote("spawn", "nap.v1+x", "1000").stdout.decode().strip()
        self.addCleanup(daemon.zygote, "wait", pid)
        self.addCleanup(daemon.zygote, "kill", pid)
        self.check("zygote kill -KILL ", pid)

    def test_all_after_the_template_is_the_jobs(self):
        self.check("zygote run yes jo", r"bs\ file.jsonl")
        self.check("zygote run yes --memory", "")
        self.check("zygote run yes n", "")
        self.check("zygote start py --python python3 --learn a.py jo", r"bs\ file.jsonl")

    def test_files(self):
        self.check("zygote batch -j 2 jo", r"bs\ file.jsonl")
        self.check("zygote spawn --stdin=jo", r"bs\ file.jsonl")

    def test_service_verbs(self):
        self.check("zygote service --json rest", "art")

    def test_other_programs(self):
        self.check("zygoted --eng", "ine")
        self.check("zygote-bench --rou", "nds")

    def test_text_is_not_run(self):
        self.check("zygote run yes od", r"d\$\(touch\ ran\)")
        self.check("zygote run --name '$(touch ran)' y", "es")
        for typed in "zygote '$(touch ran)", "zygote run --user '`touch ran`", "zygote run '*":
            self.shell.complete(typed)
        self.assertFalse(os.path.exists(daemon.path("ran")))


class Bash(InShell, unittest.TestCase):
    pass


class Zsh(InShell, unittest.TestCase):
    pass


class Answers(unittest.TestCase):
    def test_they_have_what_the_help_has(self):
        commands = re.findall(r"^  (\w+)  +\w", daemon.zygote("--help").stdout.decode(), re.M)
        self.assertIn("run", commands)
        self.assertEqual(answer(""), ["words", *commands])
        for command in commands:
            help = daemon.zygote(command, "--help").stdout.decode()
            self.assertCountEqual(answer(command, "--")[1:],
                                  re.findall(r"^  (?:-\w, )?(--[\w-]+)", help, re.M))

    def test_no_daemon_means_no_names_and_no_complaint(self):
        env = dict(daemon.env, ZYGOTE_SOCKET=daemon.path("none"))
        for words in ["run", ""], ["wait", ""], ["service", "ping", ""]:
            result = daemon.zygote("complete", *words, env=env)
            self.assertEqual((result.returncode, result.stdout + result.stderr), (0, b"words\n"))

    def test_stopped_daemon_does_not_hang_the_shell(self):
        daemon.process.send_signal(signal.SIGSTOP)
        self.addCleanup(daemon.process.send_signal, signal.SIGCONT)
        self.assertEqual(daemon.zygote("complete", "run", "").returncode, 125)

    def test_jobs_name_cannot_add_a_line(self):
        result = daemon.zygote("spawn", "--name", "a\n$(b)\x1b", "nap.v1+x", "1000")
        pid = result.stdout.decode().strip()
        self.addCleanup(daemon.zygote, "wait", pid)
        self.addCleanup(daemon.zygote, "kill", pid)
        self.assertEqual(answer("wait", ""), ["words", pid])
        self.assertNotIn(b"\x1b", daemon.zygote("complete", "wait", "").stdout)

    def test_any_words_get_a_known_kind(self):
        chance = random.Random(zygotetest.SEED)
        words = ["", "-", "--", "=", "--=", "--user", "--user=", "--clear-env=", "--learn", "-j",
                 "-s", "-9", "--t", "-h", "yes", "call", "\udcff", "a" * 5000]
        for _ in range(150):
            line = [chance.choice(["run", "start", "kill", "batch", "service", "exec", "ps"]),
                    *chance.choices(words, k=chance.randint(1, 5))]
            self.assertIn(answer(*line)[0], ["words", "files", "programs", "users", "groups"], line)


zygotetest.main()
