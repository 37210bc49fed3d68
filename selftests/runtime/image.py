#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""heap-image = yes: memory behaves as it does without."""
import sys

sys.path.insert(0, sys.path[0] + "/../lib")
import zygotecase
import zygotetest
from zygotecase import HERE

WANTED = {
    "spoil": "0: 7 8 7\n",
    "discard": "0: 7 0 7\n",
    "free_lazily": "0: 7 1 7\n",
    "wipe_on_fork": "0: 7 0 7\n0: 7 7 7\n",
    "keep_protection": "-1: 7 0 7\n",
    "grow": "0: 7 7 0\n",
    "misalign": "-1: 7 7 7\n",
    "reuse": "0 dirty\n",
}


class Image(zygotecase.Case):
    config = f"""
        [template without]
        library = {HERE}/blocks.so
        pool = 1
        [template with]
        library = {HERE}/blocks.so
        heap-image = yes
        pool = 1
        [template child]
        from = with
        heap-image = yes
        pool = 1
    """

    def test_the_heap_is_an_image_only_if_asked(self):
        self.assertIn("[heap]", self.warm("--entry", "where", "without"))
        for name in "with", "child":
            self.assertIn("/memfd:heap", self.warm("--entry", "where", name))

    def test_calls_on_it_act_as_on_anonymous_memory(self):
        for name in "without", "with", "child":
            for entry, wanted in WANTED.items():
                with self.subTest(template=name, entry=entry):
                    self.assertEqual(self.warm("--entry", entry, name), wanted)

    def test_only_the_library_runtime_has_it(self):
        self.assertIn("key 'heap-image' in [template sh] needs 'library'",
                      self.check_config("[template sh]\nprogram = sh\nheap-image = yes\n"))


zygotetest.main()
