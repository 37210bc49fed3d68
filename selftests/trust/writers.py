#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Root refuses code and a configuration that another user could have written."""
import errno
import os
import random
import shutil
import struct
import subprocess

from fixture import (ALICE, BOB, JOBS, NOBODY, PREFIX, PYTHON, RUNTIMES, ZYGOTED, Case, as_user,
                     put, zygotetest)

CONFIG = "[template a]\nprogram = true\n"
ALICES = f"belongs to uid {ALICE}; chown it to root"


def allow_by_acl(path, tag, permissions):
    """The owner, the group, the mask and others, around an entry for Alice."""
    entries = sorted([(1, 6, 0), (4, 4, 0), (16, 6, 0), (32, 4, 0), (tag, permissions, ALICE)])
    os.setxattr(path, "system.posix_acl_access",
                struct.pack("<I", 2) + b"".join(struct.pack("<HHI", *each) for each in entries))


class Configuration(Case):
    def check(self, path, daemon=ZYGOTED, **options):
        result = subprocess.run([daemon, "--check", "--config", path], text=True,
                                capture_output=True, **options)
        return result.stderr if result.returncode else None

    def test_each_way_to_write_is_named(self):
        for change, message in (
                (lambda path: os.chown(path, ALICE, 0), f"/conf {ALICES}"),
                (lambda path: os.chmod(path, 0o646), "/conf has mode 0646, so anyone can"),
                (lambda path: os.chmod(path, 0o664), "/conf has mode 0664, so group 0 can"),
                (lambda path: os.chown(os.path.dirname(path), ALICE, 0), ALICES),
                (lambda path: os.chmod(os.path.dirname(path), 0o777), "has mode 0777")):
            path = put(self.make() + "/conf", CONFIG)
            self.assertIsNone(self.check(path))
            change(path)
            self.assertIn(message, self.check(path))
            self.assertIn(message, self.check("conf", cwd=os.path.dirname(path)))
            self.assertIsNone(self.check(path, **as_user(BOB)))

    def test_relative_path_from_a_directory_that_has_none(self):
        path, gone = put(self.make() + "/conf", CONFIG, owner=ALICE), self.make()
        self.assertIn("does not lead to the working directory",
                      self.check(os.path.relpath(path, gone), cwd=gone,
                                 preexec_fn=lambda: os.rmdir(gone)))

    def test_acl(self):
        path = put(self.make() + "/conf", CONFIG)
        try:
            allow_by_acl(path, 2, 4)
        except OSError as error:
            if error.errno != errno.EOPNOTSUPP:
                raise
            self.skipTest("/tmp has no ACLs")
        self.assertIsNone(self.check(path))
        for tag, who in (2, "uid"), (8, "group"):
            allow_by_acl(path, tag, 6)
            self.assertIn(f"has an ACL that lets {who} {ALICE} write it", self.check(path))

    def test_links_and_sticky_directories(self):
        sticky, hers = self.make(0o1777), self.make(owner=ALICE)
        real = put(sticky + "/conf", CONFIG)
        os.symlink("conf", sticky + "/link")
        self.assertIsNone(self.check(sticky + "/link"))
        os.lchown(sticky + "/link", ALICE, ALICE)
        with open("/proc/sys/fs/protected_symlinks") as setting:
            cause = ": cannot read it: Permission denied" if int(setting.read()) else f" {ALICES}"
        self.assertIn(f"{sticky}/link{cause}", self.check(sticky + "/link"))
        os.symlink(real, hers + "/hop")
        os.symlink(hers + "/hop", sticky + "/far")
        self.assertIn(f"{hers} {ALICES}", self.check(sticky + "/far"))

    def test_random_ways_agree_with_a_model(self):
        chance = random.Random(zygotetest.SEED)
        for _ in range(10 if zygotetest.IN_GUEST else 60):
            way = here = self.make()
            safe = True
            for _ in range(chance.randrange(1, 4)):
                mode, owner = chance.choices([(0o755, 0), (0o1777, 0), (0o775, 0), (0o757, 0),
                                              (0o755, ALICE), (0o1777, ALICE)],
                                             [8, 4, 1, 1, 1, 1])[0]
                os.symlink(chance.choice(["d", here + "/d", "./d/../d"]), here + "/l")
                here += "/d"
                os.mkdir(here)
                os.chown(here, owner, 0)
                os.chmod(here, mode)
                way += chance.choice(["/d", "/l", "//l/.", "/l/../d"])
                safe &= owner == 0 and mode in (0o755, 0o1777)
            put(here + "/conf", CONFIG)
            self.assertEqual(self.check(way + "/conf") is None, safe, way)

    def test_start_and_reload_refuse_it_too(self):
        path = self.daemon.path("zygote.conf")
        self.zygote("reload")
        self.addCleanup(os.chown, path, 0, 0)
        os.chown(path, ALICE, 0)
        self.fails(125, f"{path} {ALICES}", "reload")
        result = subprocess.run([ZYGOTED, "--config", path, "--socket", self.make() + "/socket"],
                                capture_output=True, text=True, timeout=zygotetest.PATIENCE)
        self.assertIn(f"{path} {ALICES}", result.stderr)

    def test_whoever_could_replace_the_daemon_is_trusted(self):
        checkout = self.make(0o775, ALICE)
        daemon = shutil.copy(PREFIX + "/bin/zygoted", checkout)
        hers = put(self.make() + "/conf", CONFIG, 0o664, ALICE)
        self.assertIn(ALICES, self.check(hers))
        self.assertIsNone(self.check(hers, daemon))
        self.assertIn(f"uid {BOB}", self.check(put(hers, CONFIG, owner=BOB), daemon))


class Code(Case):
    def check_before(self, culprit, *settings, **options):
        """It starts and runs code while @culprit is root's, and runs none once it is Alice's."""
        trace = self.make(0o777) + "/trace"
        settings = *settings, f"env=TRACE={trace}", "reload-on-change=no"
        self.start(*settings, **options)
        os.unlink(trace)
        os.chown(culprit, ALICE, 0)
        self.refused(f"{culprit} {ALICES}", *settings, **options)
        self.assertFalse(os.path.exists(trace))
        os.chown(culprit, 0, 0)

    def copy(self, *names):
        directory = self.make()
        return [shutil.copy(f"{JOBS}/{name}", directory) for name in names]


class Native(Code):
    def test_own_file(self):
        for runtime in RUNTIMES:
            self.check_before(runtime.partition("=")[2], runtime)

    def test_preload_user_is_no_excuse(self):
        self.check_before(f"{JOBS}/witness.so", RUNTIMES[0], f"preload-user={NOBODY}")

    def test_needed_library(self):
        program, library, needed = self.copy("needy", "needy.so", "witness.so")
        self.check_before(needed, f"program={program}")
        self.check_before(needed, f"library={library}")

    def test_needed_library_beside_one_that_is_only_found_as_loaded(self):
        library, needed = self.copy("needier.so", "witness.so")
        self.check_before(needed, f"from={self.start(f'library={JOBS}/apart.so')}",
                          f"library={library}")

    def test_what_the_linker_searches(self):
        library, = self.copy("witness.so")
        directory = os.path.dirname(library)
        for culprit in library, directory:
            self.check_before(culprit, "library=witness.so", f"env=LD_LIBRARY_PATH={directory}")
        self.check_before(library, "program=true", f"env=LD_PRELOAD={library}")

    def test_library_that_the_preload_opens(self):
        late, = self.copy("witness.so")
        settings = f"program={JOBS}/needy", f"env=LATE={late}"
        self.start(*settings)
        os.chmod(late, 0o757)
        self.refused(f"{late} has mode 0757", *settings)

    def test_scripts_interpreter(self):
        interpreter, = self.copy("witness")
        script = put(self.make() + "/script", f"#!{interpreter}\n", 0o755)
        self.start(f"program={script}")
        os.chown(interpreter, ALICE, 0)
        self.refused(f"{interpreter} {ALICES}", f"program={script}")

    def test_child_templates_library(self):
        library, = self.copy("witness.so")
        parent = self.start("library=libm.so.6")
        self.check_before(library, f"from={parent}", f"library={library}")

    def test_code_that_becomes_writable_serves_no_more(self):
        library, = self.copy("witness.so")
        name = self.start(f"library={library}")
        self.warm(name)
        os.chmod(library, 0o757)
        self.fails(125, f"{library} has mode 0757", "run", name)


class Python(Code):
    TRACE = "import os; open(os.environ['TRACE'], 'w').close()\n"
    RUNTIME = f"python={PYTHON}"

    def module(self, name="module.py", mode=0o755):
        return put(f"{self.make(mode)}/{name}", self.TRACE)

    def test_import_that_is_caught(self):
        module = self.module(mode=0o1777)
        script = put(self.make() + "/prepare.py",
                     "try:\n import module\nexcept BaseException:\n pass")
        self.check_before(module, self.RUNTIME, f"prepare={script}", cwd=os.path.dirname(module))

    def test_prepare_warmup_and_list(self):
        module = self.module()
        names = put(self.make() + "/list", "module")
        here = os.path.dirname(module)
        self.check_before(module, self.RUNTIME, f"prepare={module}")
        self.check_before(module, self.RUNTIME, f"warmup={module}")
        self.check_before(names, self.RUNTIME, f"preload-list={names}", cwd=here)

    def test_what_the_warmup_imports(self):
        module, trace = self.module(), self.make() + "/trace"
        os.chown(module, ALICE, 0)
        self.start(self.RUNTIME, "warmup=-m module", f"env=TRACE={trace}",
                   cwd=os.path.dirname(module))
        self.assertIn(f"{module} {ALICES}", self.daemon.log())
        self.assertFalse(os.path.exists(trace))

    def test_search_path(self):
        hook = self.module("sitecustomize.py")
        for culprit in hook, os.path.dirname(hook):
            self.check_before(culprit, self.RUNTIME, f"env=PYTHONPATH={os.path.dirname(hook)}")
        self.refused("is missing, and others can create it", self.RUNTIME,
                     f"env=PYTHONPATH={self.make(0o1777)}/later")

    def test_virtualenv(self):
        venv = self.make()
        subprocess.run([PYTHON, "-m", "venv", "--without-pip", venv], check=True)
        site = f"{venv}/lib/{os.listdir(venv + '/lib')[0]}/site-packages"
        for culprit in put(site + "/start.pth", self.TRACE), site, venv + "/pyvenv.cfg":
            self.check_before(culprit, f"python={venv}/bin/python")

    def test_roots_cache_of_a_strangers_source(self):
        module = self.module()
        subprocess.run([PYTHON, "-m", "compileall", "-q", module], check=True)
        self.check_before(module, self.RUNTIME, "preload=module", cwd=os.path.dirname(module))

    def test_strangers_cache_is_passed_over(self):
        module = put(self.make() + "/module.py", "value = 'cached'")
        here = os.path.dirname(module)
        subprocess.run([PYTHON, "-m", "compileall", "-q", "--invalidation-mode", "unchecked-hash",
                        here], check=True)
        put(module, "value = 'source'")
        for owner, value in (0, "cached"), (ALICE, "source"):
            os.chown(here + "/__pycache__", owner, 0)
            name = self.start(self.RUNTIME, "preload=module", cwd=here)
            self.assertEqual(self.warm(name, "-c", "import module; print(module.value)", cwd=here),
                             value + "\n")

    def test_data_and_jobs_code_may_be_anyones(self):
        hers = self.make(owner=ALICE)
        script = put(self.make() + "/prepare.py", f"open({put(hers + '/data')!r}).close()")
        put(hers + "/mine.py", "print('ran')", owner=ALICE)
        name = self.start(self.RUNTIME, f"prepare={script}", cwd=hers)
        self.assertEqual(self.warm(name, "-m", "mine", cwd=hers), "ran\n")


zygotetest.main()
