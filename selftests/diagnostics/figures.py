#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""zygote metrics against work that is known."""
import os
import signal

import fixture
import zygotecase
import zygotetest
from fixture import ALICE, nonzero
from zygotetest import needs_root


def section(name, program, *keys):
    return "\n".join([f"[template {name}]", f"program = {program}", "lazy = yes", *keys, ""])


class Figures(fixture.Case):
    config = "".join([
        section("sh", "sh", "pool = 1"),
        section("sleep", "sleep", "pool = 1"),
        section("pooled", "true", "pool = 2", "pool-max = 2"),
        section("bare", "true", "pool = 0", "pool-max = 0"),
        section("strict", "true", "pool = 1", "on-mismatch = refuse"),
        section("cold", "true", "pool = 1"),
        section("shared", "sleep", "pool = 1"),
        section("broken", "/no/such/program"),
    ]) + "[policy alice]\npeer-user = 61001\ntemplates = shared\nmax-children = 1\n" \
         "[policy watcher]\npeer-user = 61002\nsee-status = yes\n"

    def test_spawns_and_how_they_ended(self):
        scripts = 5 * [":"] + 3 * ["exit 3"] + 2 * ["kill -KILL $$"]
        self.batch(*({"template": "sh", "args": ["-c", each]} for each in scripts), status=1)
        self.zygote("run", "--timeout", "10ms", "sh", "-c", "exec sleep 1000", status=124)
        samples = self.metrics()
        self.assertEqual(nonzero(samples, "jobs_ended_total", "sh"),
                         {"success": 5, "error": 3, "signal": 2, "limit": 1})
        for name in "spawns_total", "spawn_duration_seconds_count", "job_duration_seconds_count":
            self.assertEqual(samples[name, "sh"], 11)
        self.assertEqual(nonzero(samples, "spawn_failures_total", "sh"), {})
        self.assertEqual(samples["pool_hits_total", "sh"] + samples["pool_misses_total", "sh"], 11)

    def test_times_are_those_that_the_jobs_were_told(self):
        results = self.batch(*({"template": "sleep", "args": [each]}
                               for each in ("0", "0.003", "0.03", "0.11")))
        walls = [result["wall_ns"] for result in results]
        samples = self.metrics()
        self.assertEqual(samples["job_duration_seconds_sum", "sleep"], sum(walls) / 10**9)
        self.assertEqual(samples["job_cpu_seconds_total", "sleep"],
                         sum(result["cpu_ns"] for result in results) / 10**9)
        buckets = {key[2]: count for key, count in samples.items()
                   if key[:2] == ("job_duration_seconds_bucket", "sleep")}
        self.assertEqual(len(buckets), 20)
        self.assertEqual(buckets, {bound: sum(wall / 10**9 <= float(bound) for wall in walls)
                                   for bound in buckets})
        # They waited for the preload, since the template is lazy.
        self.assertGreater(samples["spawn_duration_seconds_sum", "sleep"],
                           samples["preload_duration_seconds", "sleep"])

    def claims(self, name):
        samples = self.metrics()
        return samples["pool_hits_total", name], samples["pool_misses_total", name]

    def test_no_pool_means_misses(self):
        for _ in range(3):
            self.zygote("run", "bare")
        self.assertEqual(self.claims("bare"), (0, 3))

    def test_a_full_pool_means_hits_and_a_reload_keeps_them(self):
        self.zygote("run", "pooled")
        hits, misses = self.claims("pooled")
        for count in 1, 2:
            self.await_embryos("pooled", 2)
            self.zygote("run", "pooled")
            self.zygote("reload", "pooled")
            self.assertEqual(self.claims("pooled"), (hits + count, misses))
        samples = self.metrics()
        self.assertEqual([samples[name, "pooled"] for name in (
            "template_reloads_total", "spawns_total", "pool_target_embryos", "template_ready")],
            [2, 3, 2, 1])

    def test_failures_by_step(self):
        self.zygote("run", "--rlimit", f"nofile={2**31}", "strict", status=126)
        for _ in range(2):
            self.zygote("run", "--env", "LD_BIND_NOW=1", "strict", status=126)
        self.zygote("run", "broken", status=125)
        samples = self.metrics()
        self.assertEqual(nonzero(samples, "spawn_failures_total", "strict"),
                         {"limits" if os.geteuid() == 0 else "policy": 1, "cold": 2})
        self.assertEqual(nonzero(samples, "spawn_failures_total", "broken"), {"preload": 1})
        self.assertEqual((samples["jobs_running", "strict"], samples["template_ready", "broken"]),
                         (0, 0))

    def test_users_words_make_no_series(self):
        self.zygote("run", "cold")
        before = self.metrics()
        self.batch(*({"template": "cold", "env": {f'LD_"\\{n}': "1"}} for n in range(4)),
                   *({"template": f"absent{n}"} for n in range(3)), status=1)
        after = self.metrics()
        self.assertEqual(after.keys(), before.keys())
        self.assertEqual(nonzero(after, "cold_starts_total", "cold"), {"environment": 4})
        unknown = "unknown_template_requests_total",
        self.assertEqual(after[unknown] - before[unknown], 3)

    @needs_root
    def test_the_policy_decides_what_is_seen_and_its_refusals_count(self):
        refusals = self.metrics()["refusals_total", ]
        pid = self.zygote("spawn", "shared", "1000", **ALICE).stdout.strip()
        self.addCleanup(self.zygote, "kill", f"-{signal.SIGKILL:d}", pid)
        self.zygote("run", "shared", "0", status=126, **ALICE)
        self.zygote("run", "--user", "0", "shared", "0", status=126, **ALICE)
        samples = self.metrics(**ALICE)
        self.assertEqual({key[1] for key in samples if key[0] != "daemon_info"}, {"shared"})
        self.assertEqual(nonzero(samples, "spawn_failures_total", "shared"),
                         {"quota": 1, "policy": 1})
        self.assertEqual(samples["jobs_running", "shared"], 1)
        everything = self.metrics(user=61002, group=61002, extra_groups=[])
        self.assertEqual(everything.keys(), self.metrics().keys())
        self.assertEqual(everything["refusals_total", ] - refusals, 2)
        self.fails(126, "no policy matches uid 65534", "metrics", **zygotecase.NOBODY)


zygotetest.main()
