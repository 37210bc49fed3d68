#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""pytest and Django, with the recipes of Documentation/python.rst."""
import re

import fixture
import zygotetest
from fixture import template

SHELL = {"TERM": "xterm", "COLUMNS": "90", "PATH": "/bin:/usr/bin", "LANG": "C.utf8"}


def without_times(result):
    return [re.sub(r"\d+\.\d+s", "", str(part)) for part in result]


class Pytest(fixture.Case):
    config = template(preload="pytest")

    def test_same_report(self):
        self.write("test_own.py", """
            def test_captures(capfd, tmp_path):
                print("x")
                assert capfd.readouterr().out == "x\\n"
            def test_fails():
                assert [1, 2] == [1, 3]
            """)
        for args in ["-m", "pytest"], ["/usr/bin/pytest-3", "-q"]:
            cold = self.cold(*args, env=SHELL)
            self.assertIn("1 failed, 1 passed", cold[1])
            self.assertEqual(without_times(self.warm(*args, env=SHELL)), without_times(cold))


class Django(fixture.Case):
    config = None

    def test_manage(self):
        self.start("")
        self.assertEqual(self.cold("-m", "django", "startproject", "shop", ".")[0], 0)
        self.write("prepare.py", """
            import os
            import django

            os.environ.setdefault("DJANGO_SETTINGS_MODULE", "shop.settings")
            django.setup()
            """)
        self.write("shop/tests.py", """
            from django.contrib.auth.models import Group
            from django.test import TestCase
            class Own(TestCase):
                def test_database(self):
                    self.assertEqual(Group.objects.create(name="a").pk, 1)
            """)
        self.start(template(directory=self.directory, preload="django.core.management",
                            prepare="prepare.py"))
        self.assertIn("no issues", self.same("manage.py", "check", env=SHELL))
        self.assertIn("Applying auth.0001", self.output("manage.py", "migrate", env=SHELL))
        self.assertIn("[X] 0001_initial", self.same("manage.py", "showmigrations", env=SHELL))
        cold = self.cold("manage.py", "test", env=SHELL)
        self.assertIn("Ran 1 test", cold[2])
        self.assertEqual(without_times(self.warm("manage.py", "test", env=SHELL)),
                         without_times(cold))


zygotetest.main()
