#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Debian's numpy, pandas and scipy."""
import os

import fixture
import zygotetest
from fixture import state_of, template

GROUP_BY = """
import numpy as np, pandas as pd, scipy.stats
frame = pd.DataFrame({"key": np.arange(1000) % 7, "value": np.arange(1000.0)})
print(frame.groupby("key")["value"].mean().to_dict())
"""
MAX_PRIVATE_KB = 10 << 10


def private_kb(pid):
    with open(f"/proc/{pid}/smaps_rollup") as file:
        return sum(int(line.split()[1]) for line in file if line.startswith("Private_"))


class Stack(fixture.Case):
    config = template(preload="numpy, pandas, scipy.stats", warmup="sample.py", pool=2)
    files = {"sample.py": GROUP_BY}

    def test_any_shell_starts_warm(self):
        self.assertIn("0: 497.0", self.same("sample.py", env={
            "PATH": "/bin", "HOME": self.directory, "TERM": "vt100", "TZ": "JST-9", "LANG": None,
            "TMPDIR": self.directory, "COLUMNS": "99", "USER": "other", "DISPLAY": ":9"}))

    def embryos(self):
        pid = self.daemon.process.pid
        with open(f"/proc/{pid}/task/{pid}/children") as file:
            return set(map(int, file.read().split())) - {self.status()["pid"]}

    def test_idle_embryo_is_small(self):
        def are_waiting():
            pids = self.embryos()
            return list(map(state_of, pids)) == ["S", "S"] and pids

        # After these, every embryo in the pool has prefaulted.
        for _ in range(4):
            self.output("sample.py")
        for pid in zygotetest.eventually(are_waiting, "a full pool"):
            print(f"# an idle embryo has {private_kb(pid)} kB of its own")
            self.assertLess(private_kb(pid), MAX_PRIVATE_KB)


class Numpy(fixture.Case):
    config = template(preload="unseeded") + template("seeded", preload="seeded")
    files = {
        "unseeded.py": """
            import numpy as np
            generator, legacy = np.random.default_rng(), np.random.RandomState()
            state = np.random.get_state(); np.random.seed(1); np.random.set_state(state)
            square = np.ones((400, 400)); square @ square
            """,
        "seeded.py": """
            import numpy as np
            from numpy.random import seed
            seed(1)
            generator, legacy = np.random.default_rng(2), np.random.RandomState(3)
            """}
    draw = ("import {} as own, numpy as np; "
            "print(np.random.rand(), own.generator.random(), own.legacy.rand())")

    def test_jobs_differ(self):
        one, other = (self.output("-c", self.draw.format("unseeded")).split() for _ in range(2))
        self.assertEqual(len({*one, *other}), 6)

    def test_seed_holds(self):
        self.name = "seeded"
        self.same("-c", self.draw.format("seeded") + "; print(type(own.seed))")

    def test_thread_pool_works_again(self):
        self.assertEqual(self.same("-c", "from unseeded import square as s; print((s @ s).sum())"),
                         "64000000.0\n")

    def test_number_of_threads_starts_cold(self):
        self.falls_back("OMP_NUM_THREADS", "-c", "import numpy",
                        env={"OMP_NUM_THREADS": str(os.cpu_count() + 1)})


zygotetest.main()
