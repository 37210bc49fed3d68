#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Preloading, its failures, staleness and --learn."""
import os

import fixture
import zygotetest
from fixture import template, write_file
from zygotetest import PREFIX, eventually

LOADED = "import sys; print(*(name for name in sys.argv[1:] if name in sys.modules))"
LAUNCHER = PREFIX + "/libexec/zygote/zygote-python"


class Case(fixture.Case):
    config = None


class Keys(Case):
    def test_names_list_and_script(self):
        self.start(template(preload="csv", preload_list="list", prepare="prepare.py"), {
            "list": "# comment\n\nxml.dom  # why\n", "own.py": "",
            "prepare.py": "import gc, own; own.value = __name__"})
        self.assertEqual(self.output("-c", LOADED, "csv", "xml.dom", "own", "json"),
                         "csv xml.dom own\n")
        self.assertEqual(self.output("-c", "import gc, own; print(own.value, gc.isenabled(), "
                                           "gc.get_freeze_count() > 1000)"), "__main__ True True\n")
        self.assertRegex(self.daemon.log(), r"preload xml.dom: \d+\.\d ms")

    def test_list_as_people_save_it(self):
        text = " csv\t\r\n\r\n# é\r\nglob\u00a0"
        lists = {"bom": text.encode("utf-8-sig"), "wide": text.encode("utf-16"),
                 "latin": "# é\rcsv\rglob\r".encode("latin-1")}
        self.start("".join(template(name, preload_list=name) for name in lists), lists)
        for self.name in lists:
            self.assertEqual(self.output("-c", LOADED, "csv", "glob"), "csv glob\n")

    def test_output_stays_out_of_jobs(self):
        self.start(template(preload="loud"), {"loud.py": """
            import ctypes, sys
            print("from Python", end=""); sys.stderr.write("unended")
            ctypes.CDLL(None).printf(b"from C")
            file = open(__file__ + ".log", "w"); file.write("once")
            """})
        for _ in range(2):
            self.assertEqual(self.same("-c", "print('job')"), "job\n")
        self.assertEqual(self.contents(self.daemon.path("loud.py.log")), "once")

    def test_lazy_module_stays_asleep(self):
        self.start(template(preload="lazy"), {"lazy.py": """
            import sys
            class Lazy(type(sys)):
                __dict__ = property(lambda self: 1 / 0)
                __getattr__ = lambda self, name: 1 / 0
            sys.modules.update(asleep=Lazy("asleep"), odd=object(), blocked=None)
            """})
        self.assertEqual(self.same("-c", "print(1)"), "1\n")

    def test_thread_that_minds_forks_is_allowed(self):
        self.start(template(preload="polite"), {"polite.py": """
            import os, threading
            stop = threading.Event()
            thread = threading.Thread(target=stop.wait)
            thread.start()
            os.register_at_fork(before=lambda: (stop.set(), thread.join()))
            """})
        self.assertEqual(self.same("-c", "print(1)"), "1\n")

    def test_module_that_used_the_directory_binds_jobs_to_it(self):
        self.write("data", "job's")
        for source in "from os import getcwd; it = getcwd()", "it = open('data').read()":
            self.start(template(preload="own"), {"own.py": source, "data": "template's"})
            self.write("job.py", f"import sys; sys.path += [{self.daemon.directory!r}]\n"
                                 "import own; print(own.it, vars(own).get('getcwd'))")
            self.falls_back("directory", "job.py")
            self.same(self.path("job.py"), cwd=self.daemon.directory)

    def test_prepare_script_binds_no_job_to_its_directory(self):
        self.start(template(prepare="prepare.py"), {"prepare.py": "open('prepare.py').close()"})
        self.assertEqual(self.same("-c", "print(1)"), "1\n")

    def test_module_of_the_templates_directory_hides_no_other(self):
        self.start(template(preload="csv"), {"csv.py": ""})
        self.falls_back("directory has its own module csv", "-c", "import csv; print(csv.__file__)")
        self.same("-c", "import csv; print(csv.__file__)", cwd=self.daemon.directory)


class Failures(fixture.Case):
    config = "".join([
        template("good"), template("absent", preload="no_such_module"),
        template("broken", preload="broken"), template("exits", prepare="exits.py"),
        template("hangs", preload="hangs", preload_timeout="2s"),
        template("thread", preload="starter"), template("socket", preload="connects"),
        template("list", preload_list="list"), template("unlisted", preload_list="nowhere"),
        template("lost", python="/no/python")])
    files = {
        "broken.py": "def f():\n    raise KeyError('cause')\nf()",
        "exits.py": "raise SystemExit('no database')",
        "hangs.py": "import time; time.sleep(600)",
        "starter.py": "import threading as t\n"
                      "t.Thread(target=t.Event().wait, name='poller', daemon=True).start()",
        "connects.py": """
            import socket
            server = socket.socket(socket.AF_UNIX); server.bind(""); server.listen()
            client = socket.socket(socket.AF_UNIX); client.connect(server.getsockname())
            """,
        "list": "csv\nnumpy==1.24\n"}

    def check(self, name, *messages):
        self.name = name
        status, out, err = self.through("-c", "print('ran')")
        self.assertEqual((status, out), (125, ""), err)
        for message in messages:
            self.assertIn(message, err)
        self.assertNotIn("_zygote", err)
        eventually(lambda: messages[-1] in str(self.status()["error"]), "the error in the status")
        self.name = "good"
        self.assertEqual(self.output("-c", "print(1)"), "1\n")

    def test_missing_module(self):
        self.check("absent", "No module named 'no_such_module'")

    def test_traceback_is_the_modules(self):
        self.check("broken", 'broken.py", line 2, in f', "KeyError: 'cause'")

    def test_script_that_exits(self):
        self.check("exits", "no database")

    def test_hang(self):
        self.check("hangs", "longer than 2s")

    def test_thread_is_named(self):
        self.check("thread", "thread 'poller'")

    def test_connected_socket(self):
        self.check("socket", "socket")

    def test_bad_list(self):
        self.check("list", "list:2: 'numpy==1.24' is not a module's name")
        self.check("unlisted", "cannot read preload-list nowhere")

    def test_missing_interpreter(self):
        self.check("lost", "/no/python")


class Stale(Case):
    show = "import own; print(own.value)"

    def check(self, change, **keys):
        self.start(template(**keys), {
            "own.py": "from part import value\nvalue += open(__file__ + '.txt').read()",
            "part.py": "value = 'old '", "own.py.txt": "data", "list": "own",
            "prepare.py": "import own"})
        self.directory = self.daemon.directory
        self.assertEqual(self.same("-c", self.show), "old data\n")
        change()
        expected = self.cold("-c", self.show)
        self.assertEqual(self.through("-c", self.show), expected)
        self.assertEqual(self.becomes_warm("-c", self.show), expected[1])
        return expected[1]

    def test_edited_source(self):
        self.assertEqual(self.check(lambda: self.write("part.py", "value = 'newer '"),
                                    preload="own"), "newer data\n")

    def test_replaced_data(self):
        self.assertEqual(self.check(lambda: os.rename(self.write("new", "news"),
                                                      self.path("own.py.txt")),
                                    preload="own"), "old news\n")

    def test_edited_list(self):
        self.check(lambda: self.write("list", "own\ncsv"), preload_list="list")
        self.assertEqual(self.output("-c", LOADED, "csv"), "csv\n")

    def test_edited_script(self):
        self.check(lambda: self.write("prepare.py", "import own, csv"), prepare="prepare.py")
        self.assertEqual(self.output("-c", LOADED, "csv"), "csv\n")

    def test_installed_package(self):
        self.start("")
        self.assertEqual(self.cold("-m", "venv", "--without-pip", "venv")[0], 0)
        self.python = self.path("venv/bin/python")
        self.start(template(python=self.python))
        site = self.same("-c", "import site; print(site.getsitepackages()[0])").strip()
        write_file(site + "/new.pth", "import csv")
        self.assertEqual(self.through("-c", LOADED, "csv"), (0, "csv\n", ""))


class Learn(Case):
    def learn(self, *args):
        self.start("")
        result = self.launch([LAUNCHER, "--learn", "/dev/fd/7", self.python, *args],
                             shell='exec "$@" 7>names', input=b"in")
        return result, self.contents("names").split()

    def test_names_in_order_that_import_again(self):
        self.write("own.py", "import xml.dom")
        self.write("late.py", "import sys; sys.ready")
        self.write("elsewhere/hidden.py", "")
        self.write("job.py", """
            import sys, own, csv
            print(input(), sys.argv, __name__)
            sys.ready = sys.path.append("elsewhere")
            import hidden, late
            try:
                import absent
            except ImportError:
                sys.exit(3)
            """)
        (status, out, err), names = self.learn("job.py", "x")
        self.assertEqual((status, out), (3, "in ['job.py', 'x'] __main__\n"))
        self.assertEqual(err, "zygote: left to the job: hidden, late\n")
        self.assertEqual(names[:3], ["own", "xml", "xml.dom"])
        self.assertIn("csv", names)
        self.assertFalse({"hidden", "late", "absent", "__main__"} & set(names))

    def test_through_the_command(self):
        self.start("")
        self.write("job.py", "import sys; print('csv' in sys.modules); import csv")
        started = self.daemon.zygote("start", "py", "--python", self.python, "--learn", "job.py",
                                     cwd=self.directory)
        self.assertEqual((started.returncode, started.stdout[:6]), (0, b"False\n"), started.stderr)
        self.assertEqual(self.output("job.py"), "True\n")

    def test_missing_script(self):
        (status, _, err), names = self.learn("absent.py")
        self.assertEqual((status, names), (2, []))
        self.assertIn("can't open file", err)


zygotetest.main()
