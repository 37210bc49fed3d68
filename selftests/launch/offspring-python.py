#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Child templates of the python runtime."""
import random
import sys

sys.path.insert(0, sys.path[0] + "/../lib")
import zygotecase
import zygotetest

NUMPY = "" if zygotetest.IN_GUEST else "numpy.random"  # which takes a minute to load there


class Offspring(zygotecase.Case):
    files = {
        "base.py": "import atexit, os, random\n"
                   "pid, own = os.getpid(), random.Random()\n"
                   "atexit.register(print, 'the parent')\n",
        "extra.py": "import os, random\n"
                    "pid, own, setting = os.getpid(), random.Random(), os.environ['SETTING']\n",
        "seeds.py": "import random\nrandom.seed(5)\n",
        "arrays.py": "import numpy.random\nown = numpy.random.default_rng()\n",
        "more_arrays.py": "import numpy.random\nown = numpy.random.default_rng()\n",
    }
    config = f"""
        [template parent]
        python = {sys.executable}
        preload = base{", arrays" if NUMPY else ""}
        pool = 1
        [template child]
        from = parent
        preload = extra{", more_arrays" if NUMPY else ""}
        env = SETTING=mine
        pool = 1
        [template seeded]
        from = child
        prepare = seeds.py
        pool = 0
        [template still-seeded]
        from = seeded
        pool = 0
    """

    def evaluate(self, template, expression):
        """Only what was preloaded can be named."""
        return self.warm(template, "-c", f"import sys; print(eval({expression!r}, sys.modules))")

    def test_it_has_its_parents_modules_and_its_own(self):
        self.assertEqual(self.evaluate("child", "base.pid"), self.evaluate("parent", "base.pid"))
        self.assertEqual(self.evaluate("child", "extra.setting, extra.pid == base.pid"),
                         "('mine', False)\n")
        self.assertEqual(self.evaluate("parent", "'extra' in sys.modules"), "False\n")

    def test_a_job_is_as_cold(self):
        job = self.write("job.py", "import atexit, os, sys\n"
                                   "atexit.register(print, 'bye')\n"
                                   "print(sys.argv, sys.path, __name__, sorted(os.environ))\n"
                                   "sys.exit(0)\n")
        self.assertEqual(self.warm("child", job, "x"),
                         self.cold("it runs under", "--wrap", "env", "child", job, "x"))

    def test_every_unseeded_generator_differs_between_jobs(self):
        names = ["random", "base.own", "extra.own"]
        names += [NUMPY, "arrays.own", "more_arrays.own"] if NUMPY else []
        draw = ", ".join(name + ".random()" for name in names)
        first, second = (eval(self.evaluate("child", draw)) for _ in range(2))
        self.assertEqual(len({*first, *second}), 2 * len(names))

    def test_an_ancestors_seed_holds(self):
        for template in "seeded", "still-seeded":
            self.assertEqual(self.evaluate(template, "random.random()"),
                             f"{random.Random(5).random()}\n")

    def test_a_variable_that_its_preload_read_binds_its_jobs_only(self):
        self.cold("SETTING differs", "--env", "SETTING=other", "child", "-c", "")
        self.warm("--env", "SETTING=other", "parent", "-c", "")

    def test_a_failed_import_says_why(self):
        self.fails(125, "No module named 'absent'", "start", "bad", "--from", "parent",
                   "--preload", "absent")


zygotetest.main()
