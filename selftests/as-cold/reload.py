#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Replacing a template on request, or by its age or use, fails no job."""
import json
import signal

from fixture import SUBJECTS, Case, for_both_runtimes, read_line
from zygotetest import IN_GUEST, PATIENCE, ZYGOTE, eventually, main

REPLACEMENTS = 2 if IN_GUEST else 5
AT_ONCE = 8


def section(name, text, runtime="program"):
    return (f"[template {name}]\n{runtime} = {SUBJECTS[runtime]}\npool = 1\n"
            f"env = PRELOAD=read_variable\nenv = WITH=TEXT\nenv = TEXT={text}\n"
            "ignore-env = LD_*, MALLOC_*, OMP_*, GLIBC_*\n")


@for_both_runtimes
class Stream:
    def check_stream(self, settings="", replace=lambda: None):
        """Keep jobs in flight until the template has had several processes."""
        self.use_own_daemon(section("subject", "a", self.runtime) + settings)
        batch = self.begin(ZYGOTE, "batch", f"-j{AT_ONCE}", bufsize=0)
        line = json.dumps({"template": "subject", "args": ["status", "3"]}).encode() + b"\n"
        pids, results = set(), []

        def turn():
            pid = self.status()["pid"]
            batch.stdin.write(line * 4 * AT_ONCE)
            if pid and pid not in pids:
                pids.add(pid)
                replace()
            results.extend(json.loads(read_line(batch)) for _ in range(4 * AT_ONCE))
            return len(pids) > REPLACEMENTS

        eventually(turn, "the replacements")
        self.assertEqual({(each["exit"], each["error"], each["warm"]) for each in results},
                         {(3, None, True)})
        self.assertEqual(self.status()["restarts"], 0)

    def test_reload(self):
        reloads = []
        self.check_stream(replace=lambda: reloads.append(self.begin(ZYGOTE, "reload")))
        self.assertEqual({each.wait(PATIENCE) for each in reloads}, {0})

    def test_sighup(self):
        self.check_stream(replace=lambda: self.daemon.process.send_signal(signal.SIGHUP))

    def test_max_age(self):
        self.check_stream("max-age = 50ms\n")

    def test_max_spawns(self):
        self.check_stream("max-spawns = 20\n")


class Configuration(Case):
    def rewrite(self, config):
        with open(self.daemon.path("zygote.conf"), "w") as file:
            file.write(config)

    def test_reload_adds_changes_and_removes(self):
        self.use_own_daemon(section("changed", "old") + section("removed", "old"))
        self.start()
        running = self.begin(ZYGOTE, "run", "removed", "hold")
        read_line(running)
        self.rewrite(section("changed", "new", "library") + section("added", "new"))
        self.assertEqual(self.zygote("reload").returncode, 0)
        for name in "changed", "added":
            self.assertEqual(self.warm("text", template=name), b"new")
        self.assertEqual(self.status("changed")["runtime"], "library")
        self.assertEqual(self.zygote("run", "removed", "text").returncode, 127)
        self.assertEqual(running.communicate(timeout=PATIENCE)[0], b"version=0000")
        self.warm("version")

    def test_reload_of_one_leaves_the_others(self):
        self.use_own_daemon(section("one", "old") + section("other", "old"))
        self.rewrite(section("one", "new") + section("other", "new"))
        self.assertEqual(self.zygote("reload", "one").returncode, 0)
        self.assertEqual([self.warm("text", template=name) for name in ("one", "other")],
                         [b"new", b"old"])

    def test_bad_file_keeps_the_old_configuration(self):
        self.use_own_daemon(section("subject", "old"))
        self.rewrite(section("subject", "new") + "prelaod = x\n")
        result = self.zygote("reload")
        self.assertEqual(result.returncode, 125)
        self.assertIn(b"zygote.conf:8: unknown key 'prelaod'", result.stderr)
        self.daemon.process.send_signal(signal.SIGHUP)
        eventually(lambda: "nothing is reloaded" in self.daemon.log(), "the complaint")
        self.assertEqual(self.warm("text"), b"old")

    def test_failed_reload_shows_its_error_and_keeps_serving(self):
        self.use_own_daemon(section("subject", "old"))
        self.warm("text")
        self.rewrite(section("subject", "old").replace("/subject\n", "/missing\n"))
        result = self.zygote("reload")
        self.assertEqual(result.returncode, 125)
        self.assertIn(b"missing: No such file", result.stderr)
        self.assertIn("missing: No such file", self.status()["error"])
        self.assertEqual(self.warm("text"), b"old")


if __name__ == "__main__":
    main()
