#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""The interpreter's command line and start-up settings, warm against cold."""
import os
import py_compile
import random
import subprocess
import zipfile

import fixture
import zygotetest
from fixture import SELF_PORTRAIT


class Names(fixture.Case):
    config = fixture.template()

    def test_script(self):
        self.assertIn(self.path("job.py"), self.script(SELF_PORTRAIT, "-c", "--"))

    def test_command(self):
        self.same("-c", SELF_PORTRAIT, "x")
        self.assertEqual(self.same("-c# coding: latin-1\nprint('é')"), "é\n")

    def test_module(self):
        self.write("package/__init__.py", "import sys; print(sys.argv)")
        self.write("package/__main__.py", SELF_PORTRAIT)
        self.same("-m", "package", "x")
        self.assertIn("No module named absent", self.same("-mabsent", status=1))

    def test_standard_input(self):
        for args in (), ("-", "x"), ("/dev/stdin",):
            self.assertIn("__main__", self.same(*args, input=SELF_PORTRAIT.encode()))

    def test_directory_and_archive(self):
        self.write("app/__main__.py", SELF_PORTRAIT)
        with zipfile.ZipFile(self.path("app.zip"), "w") as archive:
            archive.writestr("__main__.py", SELF_PORTRAIT)
        for name in "app", "./app/", "app.zip":
            self.same(name)
        self.assertIn("can't find '__main__'", self.same(".", status=1))

    def test_compiled_file(self):
        source = self.write("source.py", SELF_PORTRAIT + "raise SystemExit(4)")
        for name in "job.pyc", "job":
            py_compile.compile(source, self.path(name))
            self.same(name, status=4)

    def test_link_is_resolved_for_the_path(self):
        self.write("real/job.py", SELF_PORTRAIT)
        os.symlink("real/job.py", self.path("link"))
        self.assertIn(f"'{self.directory}/real'", self.same("real/../link"))

    def test_classes_can_be_pickled(self):
        self.assertEqual(self.script("""
            import pickle
            class Point: pass
            print(type(pickle.loads(pickle.dumps(Point()))))
            """), "<class '__main__.Point'>\n")

    def test_ps_shows_the_job(self):
        self.script("for name in 'cmdline', 'comm': print(open('/proc/self/' + name).read())", "x")

    def test_odd_arguments(self):
        self.script("import sys, zlib; print([zlib.crc32(ascii(a).encode()) for a in sys.argv])",
                    "", b"\xff\xfe", "a\nb", "é", *["x" * 100_000] * 12)
        self.write(os.fsdecode(b"\xff dir/\n.py"), "print(ascii(__file__))")
        self.same(b"\xff dir/\n.py")

    def test_bad_sources(self):
        self.assertIn("can't open file", self.same("absent.py", status=2))
        self.assertIn("SyntaxError", self.same("-c", "def (", status=1))
        for source in b"def (", b"# \xff\nprint('\xff')", b"# coding: nonsense\n":
            self.assertIn("SyntaxError", self.script(source, status=1))

    def test_warning_finds_no_caller(self):
        self.assertIn("sys:1", self.script("import warnings; warnings.warn('w', stacklevel=2)"))

    def test_cheap_options_are_warm(self):
        self.same("-uBq", "-c", SELF_PORTRAIT)
        self.assertEqual(self.same("-u", "-c", "import os; print(1); os.write(1, b'2')"), "1\n2")

    def test_other_options_start_cold(self):
        for option in "-O", "-I", "-uS", "-Werror", "-Xdev", "-V", "--version", "-c":
            with self.subTest(option):
                self.falls_back("the interpreter's option -", option, input=b"print(__debug__)")

    def test_random_command_lines(self):
        self.write("job.py", "import sys; print(sys.argv, sys.flags, sys.stdout.write_through)")
        words = ["-u", "-B", "-qq", "-uc", "-c", "-m", "-mjob", "-Bm", "--", "-", "job", "job.py",
                 "", "import job"]
        generator = random.Random(zygotetest.SEED)
        for _ in range(40):
            args = generator.choices(words, k=generator.randint(1, 4))
            options = dict(input=b"import job")
            self.assertEqual(self.through(*args, **options), self.cold(*args, **options), args)

    def prompt(self, warm):
        outer, inner = os.openpty()
        self.addCleanup(os.close, outer)
        job = self.begin(warm=warm, stdin=inner, stderr=subprocess.STDOUT)
        os.close(inner)
        os.write(outer, b"import sys\nprint(sys.argv, sys.path[0], 'readline' in sys.modules, "
                        b"globals().get('started'))\n1/0\nexit(5)\n")
        return job.communicate(timeout=zygotetest.PATIENCE)[0].decode(), job.returncode

    def test_prompt(self):
        startup = self.write("startup.py", "started = 'yes'")
        self.start(self.config, PYTHONSTARTUP=startup, HOME=self.directory)
        self.daemon.env.update(PYTHONSTARTUP=startup, HOME=self.directory)
        text, status = self.prompt(True)
        self.assertEqual((text, status), self.prompt(False))
        self.assertRegex(text, r"(?s)^Python 3.*True yes\n.*ZeroDivisionError")
        self.assertEqual((status, self.status()["warm_starts"]), (5, 1))


class Settings(fixture.Case):
    config = fixture.template(preload="json, sysconfig, reader")
    files = {"reader.py": """
        import os
        mode = os.environ.get("APP_MODE")
        os.environ.setdefault("APP_DEFAULT", "preload's")
        try:
            import optional
        except ImportError:
            optional = None
        """}

    def test_start_up_variables(self):
        for name, value in (("PYTHONHASHSEED", "7"), ("PYTHONPATH", "/x"), ("PYTHONOPTIMIZE", "1"),
                            ("LD_LIBRARY_PATH", "/x"), ("OMP_NUM_THREADS", "1"),
                            ("PYTHONDONTWRITEBYTECODE", None)):
            with self.subTest(name):
                self.falls_back(name, "-c", "import sys; print(sys.flags, sys.path)",
                                env={name: value})

    def test_variable_that_the_preload_read(self):
        self.assertEqual(self.falls_back("APP_MODE", "-c", "import reader; print(reader.mode)",
                                         env={"APP_MODE": "test"}), "test\n")

    def test_variable_that_the_preload_set(self):
        self.assertEqual(self.script("import reader, os; print(os.environ['APP_DEFAULT'])"),
                         "preload's\n")

    def test_shadowed_module(self):
        self.write("json.py", "print('own')")
        self.write("job.py", "import json")
        self.assertEqual(self.falls_back("own module json", "job.py"), "own\n")
        self.assertEqual(self.falls_back("own module json", "-c", "import json"), "own\n")

    def test_module_that_the_preload_did_not_find(self):
        self.write("optional/__init__.py", "")
        self.assertIn("__init__", self.falls_back(
            "own module optional", "-c", "import reader; print(reader.optional)"))

    def test_data_named_like_a_module_is_no_shadow(self):
        self.write("json/data.txt", "")
        self.write("json.txt", "")
        self.script("import json; print(json.__file__)")

    def test_home(self):
        home = {"HOME": self.directory}
        site = self.script("""
            import site, sysconfig
            print(sysconfig.get_config_var("userbase"), site.getusersitepackages())
            """, env=home).split()[1]
        self.assertEqual(self.through("job.py", env={"HOME": None}),
                         self.cold("job.py", env={"HOME": None}))
        fixture.write_file(site + "/mine.py", "print('found')")
        self.assertEqual(self.falls_back("site-packages", "-c", "import mine", env=home), "found\n")


class Locales(fixture.Case):
    config = fixture.template()
    source = """
        import codecs, locale, os, sys
        print(ascii(sys.argv), sys.flags.utf8_mode, locale.setlocale(locale.LC_ALL),
              os.environ.get("LC_CTYPE"), sys.getfilesystemencoding(), sys.stdout.encoding,
              sys.stdout.errors, codecs.lookup(open(__file__).encoding).name)
        """

    def test_utf8_and_no_locale_are_warm(self):
        for env in ({"LANG": "C.UTF-8"}, {"LANG": "C.utf8"}, {"LANG": None}, {"LANG": "absent"},
                    {"LANG": None, "LC_CTYPE": "C"}, {"LC_ALL": "C.UTF-8"}):
            with self.subTest(env):
                self.script(self.source, "é", b"\xff", env=env)

    def test_c_locale_for_all(self):
        self.write("job.py", self.source)
        self.falls_back("other encodings", "job.py", "é", env={"LC_ALL": "C"})


class DaemonWithoutLocale(Locales):
    variables = {"LANG": None}

    def test_c_locale_for_all(self):
        self.script(self.source, "é", env={"LC_ALL": "C"})


class DaemonsVariables(fixture.Case):
    config = None

    def check(self, **variables):
        self.start(fixture.template(), **variables)
        self.script(SELF_PORTRAIT, env=variables)

    def test_unbuffered(self):
        self.check(PYTHONUNBUFFERED="1")

    def test_stream_encoding(self):
        self.check(PYTHONIOENCODING="latin-1:replace")

    def test_safe_path(self):
        self.check(PYTHONSAFEPATH="1")

    def test_development_mode(self):
        self.check(PYTHONDEVMODE="1", PYTHONWARNINGS="error")

    def test_bytecode_is_written_unless_forbidden(self):
        self.check(PYTHONDONTWRITEBYTECODE=None)
        self.write("own.py", "")
        for args, written in (["-B"], False), ([], True):
            self.output(*args, "-c", "import own", env={"PYTHONDONTWRITEBYTECODE": None})
            self.assertEqual(os.path.exists(self.path("__pycache__")), written)

    def test_first_package_of_the_users(self):
        home = {"HOME": self.directory}
        self.start(fixture.template(), **home)
        site = self.same("-c", "import site; print(site.USER_SITE, end='')", env=home)
        fixture.write_file(site + "/mine.py", "print('found')")
        self.assertEqual(self.falls_back("reload", "-c", "import mine", env=home), "found\n")

    def test_relative_path(self):
        self.start(fixture.template(), PYTHONPATH="lib")
        self.falls_back("PYTHONPATH is relative", "-c", "import sys; print(sys.path)",
                        env={"PYTHONPATH": "lib"})

    def test_mismatch_can_be_refused(self):
        self.start(fixture.template(on_mismatch="refuse"))
        status, out, err = self.through("-O", "-c", "print('ran')")
        self.assertEqual((status, out), (126, ""))
        self.assertIn("option -O", err)


zygotetest.main()
