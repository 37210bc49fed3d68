#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""The limits of a batch line, in 96 MiB; and that the number of lines has none."""
import json
import subprocess
import threading

from fixture import KIB, MIB, Case, capped
from zygoteload import memory_kb
from zygotetest import PATIENCE, ZYGOTE, main

GOOD = '{"template": "lib", "entry": "exit_with", "args": ["0"]'


def line(more=""):
    return GOOD + more + "}"


class Batch(Case):
    def errors(self, *lines):
        """Of each line. One after them must still run."""
        result = self.daemon.zygote("batch", "-j1", input="\n".join([*lines, line()]), text=True,
                                    preexec_fn=capped(96 * MIB))
        *results, last = map(json.loads, result.stdout.splitlines())
        self.assertEqual(last["exit"], 0, result.stderr)
        return [each["error"] for each in results]

    def check_edge(self, make, most, far, error, at_edge=None):
        self.assertEqual(self.errors(make(most), make(most + 1), make(far)),
                         [at_edge and "line 1: " + at_edge, "line 2: " + error, "line 3: " + error])

    def test_length(self):
        self.check_edge(lambda n: GOOD.ljust(n - 1) + "}", 4 * MIB, 100 * MIB,
                        "it is over the limit of 4 MiB")

    def test_nesting(self):
        """No key takes more than two levels, so the deepest line is parsed and then refused."""
        self.check_edge(lambda n: "[" * n + "]" * n, 8, 1000, "it is nested over 8 deep",
                        'expected an object, such as {"template": "fmt"}')

    def test_values(self):
        self.check_edge(lambda n: GOOD[:-1] + ',""' * (n - 5) + "]}", 256 * KIB, MIB,
                        "it has over 262144 values")

    def test_values_that_cost_the_most(self):
        keys = ",".join(f'"{n}":1.0' for n in range(256 * KIB - 6))
        self.assertEqual(self.errors(line(', "env": {%s}' % keys)),
                         ["line 1: 'env' has over 4096 items"])

    def test_arrays_and_objects(self):
        self.check_edge(lambda n: '{"args": [{}' + ",{}" * (n - 3) + "]}", 1024, MIB,
                        "it has over 1024 arrays and objects",
                        "'args' takes strings, not an object")

    def test_only_brackets_outside_strings_count(self):
        many = "{}," * 2000
        self.assertEqual(self.errors(line(r', "tag": "\\\"%s\\"' % many), "{'\"': [%s0]}" % many),
                         [None, "line 2: it has over 1024 arrays and objects"])

    def test_items_of_an_option(self):
        self.check_edge(lambda n: line(', "env": ' + json.dumps([f"V{i}=" for i in range(n)])),
                        4096, 100000, "'env' has over 4096 items")

    def test_jobs_at_once(self):
        self.zygote("batch", "-j", str(MIB), input=line())
        self.fails(125, "from 1 to 1048576", "batch", "-j", str(MIB + 1))

    def test_a_million_lines_in_constant_memory(self):
        """Most are bad, in several ways. One in 50 goes to the daemon, and one in 2000 runs."""
        kinds = ['{"id": 1}', "{", '{"id": "a", "template": "lib", "args": ["x", 2]}',
                 '{"template": "lib", "env": {"A": "b"}, "nice": 99}', "[]"] * 10
        kinds[0] = '{"id": "b", "template": "none"}'
        block = "\n".join([*kinds * 39, *kinds[:-1], line(), ""]).encode()
        process = self.enterContext(subprocess.Popen(
            [ZYGOTE, "batch", "-j64"], env=self.daemon.env, stdin=subprocess.PIPE,
            stdout=subprocess.PIPE, preexec_fn=capped(32 * MIB)))
        self.addCleanup(process.kill)

        def feed(count):
            process.stdin.writelines([block] * count)
            process.stdin.flush()

        def run(nr_blocks):
            feeder = threading.Thread(target=feed, args=[nr_blocks], daemon=True)
            feeder.start()
            left = 2000 * nr_blocks
            while left > 0:
                data = process.stdout.read1(MIB)
                self.assertTrue(data)
                left -= data.count(b"\n")
            feeder.join()
            self.assertEqual(left, 0)
            return [memory_kb(pid, "VmData") for pid in (process.pid, self.pid)]

        early, late = run(25), run(475)
        for before_kb, after_kb in zip(early, late):
            self.assertLess(after_kb - before_kb, 512, (early, late))
        last, _ = process.communicate(b"{", PATIENCE)
        self.assertEqual(json.loads(last)["line"], 1000001)


main()
