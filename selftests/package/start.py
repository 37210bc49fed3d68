#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""zygote.start(). The wheel's tests have it start a daemon."""
import os
import pathlib
import sys
from unittest import mock

from fixture import Case
import zygote
from zygotetest import main


def output(template, *args):
    result = zygote.run(template, args, capture_output=True, text=True, check=True)
    return result.stdout, result.cold_reason


class Start(Case):
    def test_default_is_this_interpreter_and_a_child_adds_to_it(self):
        zygote.start("parent", preload=["colorsys", "netrc"], program=None)
        zygote.start("child", from_="parent", preload="sched")
        script = "import sys; print(sys.prefix, {'colorsys', 'netrc', 'sched'} <= {*sys.modules})"
        self.assertEqual(output("parent", "-c", script), (f"{sys.prefix} False\n", None))
        self.assertEqual(output("child", "-c", script), (f"{sys.prefix} True\n", None))

    def test_settings_and_socket(self):
        with mock.patch.dict(os.environ, ZYGOTE_SOCKET=self.path("absent")):
            zygote.start("own", socket=self.daemon.socket, program=pathlib.Path("/bin/sh"),
                         env=["A=x, y", "B=--z"], pool=7, pool_max=7, huge_pages=False)
        self.assertEqual(output("own", "-c", "echo $A $B"), ("x, y --z\n", None))
        self.assertIn(("own", 7), [(each["name"], each["pool"])
                                   for each in self.daemon.status()["templates"]])

    def test_mistakes(self):
        for name, settings, kind, message in [
                ("sh", {}, zygote.Error, "template 'sh' exists"),
                ("--help", {}, zygote.Error, "'--help'"),
                ("bad", {"prelaod": "json"}, zygote.Error, "did you mean 'preload'"),
                ("bad", {"preload": "absent"}, zygote.Error, "No module named 'absent'"),
                ("bad", {"env": {"A": "b"}}, TypeError, "'env' cannot be of type dict")]:
            with self.subTest(message), self.assertRaisesRegex(kind, message):
                zygote.start(name, **settings)


main()
