#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""zygote batch: its two formats, its limits and its progress bar."""
import json
import os
import random
import resource
import signal
import sys

sys.path.insert(0, sys.path[0] + "/../lib")
import zygotetest
from fixture import SHELL, Case, read_until
from zygotetest import IN_GUEST, PATIENCE, SEED, eventually

KEYS = {"id", "pid", "exit", "signal", "error", "warm", "wall_ns", "cpu_ns", "max_rss_kb"}


def job(name, script, **keys):
    return json.dumps({"id": name, "template": "sh", "args": ["-c", script], **keys}).encode()


def parse(line):
    """Stricter than json.loads(), which takes NaN and, in bytes, surrogates."""
    def refuse(word):
        raise ValueError(word)
    return json.loads(line.decode(), parse_constant=refuse)


class Batch(Case):
    def batch(self, lines, *args, status=0, **options):
        data = lines if isinstance(lines, bytes) else b"\n".join(lines) + b"\n"
        done = self.zygote("batch", *args, input=data, **options)
        self.assertEqual(done.returncode, status, (done.stderr, done.stdout[:2000]))
        self.stderr = done.stderr
        return [parse(line) for line in done.stdout.splitlines()]

    def by_id(self, *args, **options):
        return {result["id"]: result for result in self.batch(*args, **options)}

    def test_result_tells_how_each_job_ended(self):
        results = self.by_id([job("ok", "read line || echo out; echo err >&2"), job(7, "exit 3"),
                              job("killed", "kill -USR1 $$"),
                              job("slow", "while :; do :; done", timeout=0.05)], status=1)
        self.assertEqual({name: (result["exit"], result["signal"], result.get("timed_out"))
                          for name, result in results.items()},
                         {"ok": (0, None, None), 7: (3, None, None),
                          "killed": (None, signal.SIGUSR1, None), "slow": (None, 9, True)})
        fine = results["ok"]
        self.assertEqual((set(fine), fine["error"], fine["warm"]), (KEYS, None, True))
        self.assertGreater(min(fine["pid"], fine["wall_ns"], fine["max_rss_kb"]), 0)
        self.assertEqual(self.stderr, b"out\nerr\n")

    def test_files_are_in_the_jobs_directory_and_share_an_offset(self):
        os.mkdir(self.path("sub"))
        self.write("sub/in", "input\n")
        self.write("sub/log", "old contents that are longer")
        self.batch([job(1, "read line; echo $line; echo err >&2; echo end", cwd="sub", stdin="in",
                        stdout="log", stderr="../sub/log")])
        self.assertEqual(self.contents("sub/log"), "input\nerr\nend\n")

    def test_options_are_defaults_for_every_line(self):
        script = "echo ${A-none} ${B-none} $(ulimit -n)"
        self.batch([job(1, script), job(2, script, env={"B": 2}, rlimit={"nofile": 30}),
                    job(3, script, env=["B=3"], clear_env=True),
                    job(4, script, unset_env="A", rlimit=None)],
                   "-j1", "--env", "A=1", "--rlimit", "nofile=40", "--stdout", "log")
        self.assertEqual(self.contents("log"), "1 none 40\n1 2 30\nnone 3 40\nnone none 40\n")

    def test_failed_step_is_named_and_the_rest_go_on(self):
        results = self.by_id([job(1, "", cwd="gone"), job(2, "", cwd="gone", stdout="out"),
                              job(3, "", stdin="gone"), job(4, "", rlimit="nofile=unlimited"),
                              job(5, "", template="gone"), job(6, "")], status=1)
        self.assertEqual([(results[n].get("step"), results[n].get("errno"), results[n].get("line"))
                          for n in range(1, 7)],
                         [("directory", 2, 1), ("directory", 2, 2), ("descriptors", 2, 3),
                          ("limits", 1, 4), (None, 2, 5), (None, None, None)])
        self.assertEqual(results[6]["exit"], 0)

    def test_bad_line_says_why_and_touches_no_file(self):
        cases = [
            (b'{"template": "sh"', "cut short"),
            (b'{"template": sh}', "bad JSON at byte"),
            (b'{"template": "sh"} {}', "text follows"),
            (b'["sh"]', "expected an object"),
            (b"null", "expected an object"),
            (b'{"args": []}', "'template' is missing"),
            (job(1, "", stdout="out", stdot="x"), "unknown key 'stdot'; did you mean 'stdout'?"),
            (job(1, "", timout=1), "did you mean 'timeout'?"),
            (job(1, "", args="-c"), "'args' takes an array of strings, not a string"),
            (job(1, "", args=[1]), "not a number"),
            (job(1, "", umask=22), "'umask' takes a string"),
            (job(1, "", nice=99), "bad nice '99'"),
            (job(1, "", env={"A=B": "c"}), "holds a '='"),
            (job(1, "", cwd=".", chdir="."), "repeats"),
            (job(1, "a\0b"), "NUL"),
            (job(1, "", **{"nice\0x": 1}), "NUL"),
            (b'{"template": "sh"}\0', "NUL"),
            (job(1, "\udce9"), "surrogate"),
            (b'{"id": "caf\xe9", "template": "sh"}', "not UTF-8"),
            (b'{"id": NaN, "template": "sh"}', "'id' takes"),
            (job(10 ** 30, ""), "'id' takes"),
            (b"[" * 1000, "nested over 8 deep"),
            (job(1, "x" * (5 << 20)), "over the limit of 4 MiB"),
        ]
        results = self.batch([line for line, _ in cases] + [job("last", r": \\u0000")], status=1)
        self.assertEqual(len(results), len(cases) + 1)
        for number, (result, (_, message)) in enumerate(zip(results, cases), 1):
            self.assertIn(message, result["error"])
            self.assertEqual((result["line"], result["pid"]), (number, None))
        self.assertEqual((results[6]["id"], results[-1]["exit"]), (1, 0))
        self.assertEqual(os.listdir(self.directory), [])

    def test_spelling_of_the_file_makes_no_difference(self):
        data = (b"\xef\xbb\xbf" + job("a", "exit 1") + b"\r\n\r\n \t\n"
                b'  { " ID" : "b", "Template":"sh" , "ARGS": ["-c", "exit 2"] }  \r\n'
                + job("c", "exit 3"))
        self.assertEqual([(result["id"], result["exit"])
                          for result in self.batch(data, "-j1", status=1)],
                         [("a", 1), ("b", 2), ("c", 3)])
        self.assertEqual(self.batch(b""), [])
        self.batch(job("a", "").decode().encode("utf-16"), status=125)
        self.assertIn(b"UTF-16", self.stderr)

    def test_spelling_of_a_number_makes_no_difference(self):
        start = job(1, "read -r stat </proc/self/stat; set -- $stat; exit ${19}")[:-1]
        results = self.batch([start + b', "timeout": 1.005e2, "nice": %s}' % nice
                              for nice in (b"10", b"10.0", b"1e1", b'"10"')], status=1)
        self.assertEqual([result["exit"] for result in results], 4 * [10])

    def test_any_line_gets_one_valid_result(self):
        """Whole lines give their text back exactly; damaged ones disturb nothing."""
        rng = random.Random(SEED)
        alphabet = "ab \t\n\"'\\/$*\x01\x7f\x85é\u2028€😀u0"
        junk = [b'"', b"\\", b"{", b"]", b",", b"\0", b"\xff", b"\xc3", b"\\ud800", b"1e999", b"\r"]
        lines, texts = [], {}
        for number in range(1, 201 if IN_GUEST else 2001):
            text = "".join(rng.choices(alphabet, k=rng.randrange(12)))
            if number % 10 == 0:
                texts[number] = text
                keys = [("id", f"{number}:{text}"), ("template", "sh"), ("stdout", str(number)),
                        ("args", ["-c", 'printf %s "$1$V"', "sh", text]), ("env", {"V": text})]
                rng.shuffle(keys)
                lines.append(json.dumps({rng.choice([key, key.upper()]): value
                                         for key, value in keys},
                                        ensure_ascii=rng.random() < 0.5).encode())
                continue
            # No damage can make this name a template that exists, or a file.
            line = json.dumps({"id": text, "template": "QQQQQQQQ", "args": [text], "nice": 1,
                               "env": {"V": text}, "groups": [1]}, ensure_ascii=False).encode()
            for _ in range(rng.randrange(1, 4)):
                at = rng.randrange(len(line))
                line = line[:at] + rng.choice(junk + [b""] * 4) + line[at + rng.randrange(3):]
            lines.append(line)

        results = self.batch(lines, status=1)
        self.assertEqual(sorted(result["line"] for result in results if result["error"]),
                         [n for n in range(1, len(lines) + 1) if n not in texts], f"seed {SEED}")
        self.assertCountEqual([result["id"] for result in results if result["exit"] == 0],
                              [f"{number}:{text}" for number, text in texts.items()])
        for number, text in texts.items():
            self.assertEqual(self.contents(str(number)), 2 * text, f"seed {SEED}")

    def test_results_do_not_wait_for_input(self):
        process = self.begin("batch")
        process.stdin.write(job(1, "") + b"\n" + job(2, "")[:20])
        self.assertEqual(parse(read_until(process.stdout.fileno()))["id"], 1)
        output, _ = process.communicate(job(2, "")[20:], PATIENCE)
        self.assertEqual((parse(output)["id"], process.returncode), (2, 0))

    def test_j_is_how_many_run_at_once(self):
        def running():
            return json.loads(self.output("ps", "--json"))["jobs"]

        lines = b"\n".join(job(n, "kill -STOP $$") for n in range(4))
        process = self.begin("batch", "-j", "3", self.write("jobs", lines.decode()))
        eventually(lambda: len(running()) >= 3, "three jobs")
        pids = [str(entry["pid"]) for entry in running()]
        self.assertEqual(len(pids), 3)
        self.output("kill", "-KILL", pids[0])
        self.assertEqual(parse(read_until(process.stdout.fileno()))["pid"], int(pids[0]))
        eventually(lambda: len(running()) == 3, "the fourth job")
        process.kill()
        eventually(lambda: not running(), "the jobs to die with the batch")

    def test_many_jobs_need_few_descriptors(self):
        def limit():
            resource.setrlimit(resource.RLIMIT_NOFILE, (20, 20))

        count = 60 if IN_GUEST else 1000
        results = self.by_id([job(n, f"echo {n}; exit {n % 200}", cwd=".", stdout=str(n))
                              for n in range(count)], "-j", "5000", status=1, preexec_fn=limit)
        self.assertEqual([(results[n]["exit"], self.contents(str(n))) for n in range(count)],
                         [(n % 200, f"{n}\n") for n in range(count)])

    def test_progress_bar_is_drawn_on_a_terminal(self):
        outer, inner = self.open_terminal()
        os.mkfifo(self.path("fifo"))
        lines = [job(1, "exit 1        "), job(2, "read line<fifo")]
        process = self.begin("batch", "-j1", self.write("jobs", b"\n".join(lines).decode()),
                             stderr=inner, env=dict(self.daemon.env, TERM="xterm"))
        os.close(inner)
        self.assertTrue(read_until(outer, b"1 done, 1 failed, 1 running").endswith(
            b"\r[############------------]  50%  1 done, 1 failed, 1 running"))
        self.write("fifo", "\n")
        self.assertTrue(read_until(outer, None).endswith(
            b"\r[########################] 100%  2 done, 1 failed, 0 running\x1b[K\r\n"))
        output, _ = process.communicate(timeout=PATIENCE)
        self.assertEqual([parse(line)["exit"] for line in output.splitlines()], [1, 0])

    def test_results_that_cannot_be_written_fail_the_batch(self):
        with open("/dev/full", "w") as full:
            result = self.zygote("batch", input=job(1, ""), stdout=full)
        self.assertEqual(result.returncode, 125)
        self.assertIn(b"cannot write the results: No space left", result.stderr)

    def test_lost_daemon_fails_open_jobs_and_stops_the_batch(self):
        with zygotetest.Daemon(SHELL) as daemon:
            reader, writer = os.pipe()
            self.addCleanup(os.close, writer)
            lines = b"\n".join(job(n, "echo up; read line") for n in (1, 2))
            process = self.begin("batch", "-j1", "--stdin", "/dev/stdin",
                                 self.write("jobs", lines.decode()), env=daemon.env, stdin=reader)
            os.close(reader)
            self.assertEqual(read_until(process.stderr.fileno()), b"up\n")
            daemon.status()
            daemon.process.kill()
            daemon.process.wait()
            self.assertEqual(process.wait(PATIENCE), 125)
        self.assertIn("lost the daemon", parse(process.stdout.read())["error"])
        self.assertIn(b"nothing after line 1 was run", read_until(process.stderr.fileno()))

    def test_daemon_that_leaves_after_the_last_job_costs_nothing(self):
        with zygotetest.Daemon(SHELL) as daemon:
            process = self.begin("batch", env=daemon.env)
            process.stdin.write(job(1, "") + b"\n")
            self.assertEqual(parse(read_until(process.stdout.fileno()))["exit"], 0)
        self.assertEqual((process.communicate(timeout=PATIENCE), process.returncode),
                         ((b"", b""), 0))


zygotetest.main()
