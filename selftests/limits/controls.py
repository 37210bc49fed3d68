#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Each limit that has a cgroup: a job without it and with it, as a key and as an option."""
import os
import signal
import subprocess
import sys

import fixture
import zygotetest
from fixture import KILLED, cgroup_of, has_ended, read, section, write
from zygotetest import PATIENCE, eventually

RAISE = "echo max >/sys/fs/cgroup$(sed -n s/^0:://p /proc/self/cgroup)/memory.max"
LEAVE = "echo 0 >/sys/fs/cgroup/cgroup.procs"


@fixture.only_in_guest
class Controls(fixture.CgroupCase):
    config = (section("free", "cgroup = yes") + section("small", "memory-max = 16MiB") +
              section("few", "pids-max = 4") + section("slow", "cpu-max = 10%") +
              section("frugal", "cgroup = yes", "cpu-time = 500ms") +
              section("sh", "memory-max = 64M", program="sh") +
              section("boxed", "memory-max = 64M", "network = none", program="sh") +
              section("lowered", "pids-max = 4", "preload-user = daemon", "user = nobody") +
              section("cold", "pids-max = 4", "wrap = env") +
              f"[template parent]\npython = {sys.executable}\nlazy = yes\n"
              "[template child]\nfrom = parent\nmemory-max = 32M\nlazy = yes\n"
              f"[template heap]\npython = {sys.executable}\nenv = PYTHONPATH=/run/limits\n"
              "preload = big\nmemory-max = 32M\nhuge-pages = no\npool = 1\nlazy = yes\n")

    @classmethod
    def setUpClass(cls):
        super().setUpClass()
        os.makedirs("/run/limits", exist_ok=True)
        write("/run/limits/big.py", "blocks = [bytearray(b'x') * (2 << 20) for _ in range(20)]\n"
              "def touch():\n"
              "    for block in blocks[::2]:\n"
              "        block[::4096] = bytes(512)\n")

    def test_memory_max(self):
        free, small, *_ = self.expect(
            (("free", "allocate 24"), None),
            (("small", "allocate 24"), "memory-max"),
            (("small", "allocate 8"), None),
            (("small", "allocate 24", {"memory-max": "1G"}), "memory-max"),
            (("small", "allocate 8", {"memory-max": "6M"}), "memory-max"),
            (("free", "allocate 24", {"memory-max": 16 << 20}), "memory-max"))
        self.assertGreaterEqual(free["max_rss_kb"], 24 << 10)
        self.assertAlmostEqual(small["max_rss_kb"], 16 << 10, delta=1 << 10)

    def test_the_whole_job_dies_when_one_process_runs_out(self):
        self.expect((("small", "hand-over 1 allocate -1"), "memory-max"),
                    (("free", "hand-over 1 allocate -1", {"memory-max": "8M"}), "memory-max"))

    def test_swap_is_no_way_out(self):
        cache = f"{os.environ['ZYGOTE_CACHE']}/linux-" + ".".join(os.uname().release.split(".")[:2])
        subprocess.run(["/sbin/modprobe", "-C", "/dev/null", "-d", cache, "-a", "lz4", "zram"],
                       check=True)
        write("/sys/block/zram0/disksize", "128M")
        self.addCleanup(write, "/sys/block/zram0/reset", "1")
        subprocess.run("/sbin/mkswap -q /dev/zram0 && /sbin/swapon /dev/zram0", shell=True,
                       check=True)
        self.addCleanup(subprocess.run, ["/sbin/swapoff", "/dev/zram0"], check=True)
        with fixture.new_cgroup() as plain:
            write(plain + "/memory.max", "16M")
            subprocess.run([*fixture.inside(plain), fixture.GREEDY, "allocate", "24"], check=True)
        self.expect((("small", "allocate 24"), "memory-max"),
                    (("free", "allocate 24", {"memory-max": "16M"}), "memory-max"))

    def test_pids_max(self):
        self.expect((("free", "children 4"), None),
                    (("few", "children 3"), None),
                    (("few", "children 4"), "pids-max"),
                    (("few", "threads 4"), "pids-max"),
                    (("few", "children 4", {"pids-max": 100}), "pids-max"),
                    (("few", "children 3", {"pids-max": 2}), "pids-max"),
                    (("free", "hand-over 1 children 4", {"pids-max": 4}), "pids-max"))

    def test_a_limit_further_up_is_not_taken_for_the_jobs(self):
        process = self.begin_job("--pids-max", "100", "sh", "-c",
                                 "echo 1; kill -STOP $$; /bin/true; exit 0")
        job = cgroup_of(self.only_job())
        eventually(lambda: "(stopped)" in read(f"/proc/{process.pid}/status"), "the stop")
        write(os.path.dirname(job) + "/pids.max", "1")
        self.addCleanup(write, os.path.dirname(job) + "/pids.max", "max")
        process.send_signal(signal.SIGCONT)
        self.assertEqual(process.wait(PATIENCE), 2)
        self.assertIn("Cannot fork", process.stderr.read())

    def test_cpu_max(self):
        for options, quota in (["free"], "max"), (["slow"], "10000"), \
                (["--cpu-max", "2", "slow"], "10000"), (["--cpu-max", "0.2", "free"], "20000"):
            process = self.begin_job(*options, "spin", "100", "say", "1", "sleep", "0")
            pid = self.only_job()
            self.assertEqual(read(cgroup_of(pid) + "/cpu.max"), f"{quota} 100000\n")
            self.assertEqual("nr_throttled 0\n" in read(cgroup_of(pid) + "/cpu.stat"),
                             quota == "max")
            self.zygote("kill", "-KILL", "--group", str(pid))
            self.assertEqual(process.wait(PATIENCE), KILLED)

    def test_cpu_time_is_the_whole_jobs(self):
        free, frugal, *_ = self.expect((("free", "relay 8"), None),
                                       (("frugal", "relay 20"), "cpu-time"),
                                       (("frugal", "relay 1"), None),
                                       (("free", "relay 20", {"cpu-time": 0.3}), "cpu-time"))
        self.assertGreaterEqual(free["cpu_ns"], 0.79e9)
        self.assertGreaterEqual(frugal["cpu_ns"], 0.499e9)

    def test_usage_counts_processes_that_nobody_waited_for(self):
        result, = self.expect((("free", "hand-over 1 allocate 8 spin 200 children 9",
                                {"pids-max": 4}), "pids-max"))
        self.assertGreaterEqual(result["cpu_ns"], 0.199e9)
        self.assertGreaterEqual(result["max_rss_kb"], 8 << 10)

    def test_every_end_takes_even_an_orphan_in_its_own_session(self):
        self.check_every_end_takes_all("free", "leave 2")

    def test_the_result_comes_after_the_last_process_has_gone(self):
        process = self.begin_job("free", "allocate", "64", "leave", "2", "say", "1")
        self.assertEqual(process.wait(PATIENCE), 0)
        self.assertTrue(has_ended(process.stdout))

    def test_wrapped_and_cold_jobs_have_the_same_limits(self):
        wrapped = {"wrap": "env"}
        results = self.expect((("small", "allocate 24", wrapped), "memory-max"),
                              (("free", "children 4", {**wrapped, "pids-max": 4}), "pids-max"),
                              (("few", "children 4", {"env": "LD_BIND_NOW=1"}), "pids-max"),
                              (("cold", "children 4"), "pids-max"))
        self.assertEqual([result["warm"] for result in results], [False] * 4)

    def test_a_template_that_only_preloads_as_another_user_can_have_them(self):
        self.expect((("lowered", "children 3"), None), (("lowered", "children 4"), "pids-max"))

    def test_a_child_template_can_have_them(self):
        self.assertEqual(self.warm("child", "-c", "print(len(b'x' * (1 << 20)))"), "1048576\n")
        self.fails(KILLED, "'child' was ended by memory-max", "run", "child", "-c",
                   "import sys; b'x' * int(sys.argv[1])", str(64 << 20))

    def test_what_earlier_jobs_wrote_leaves_room_for_the_next(self):
        for _ in range(5):
            self.warm("heap", "-c", "import big; big.touch()")
        self.warm("heap", "-c", "import sys; b'x' * int(sys.argv[1])", str(16 << 20))
        self.fails(126, "MiB to start, which is above 'memory-max'", "run", "--memory-max", "1M",
                   "heap", "-c", "pass")

    def start_python(self, name, prepare, limit, status=0):
        return self.zygote("start", name, "--python", sys.executable, "--set", limit, "--set",
                           "prepare=" + self.write(name + ".py", prepare), status=status)

    def test_a_limit_that_holds_no_embryo_is_explained_once(self):
        self.start_python("fat", "import os; size = 8 << 20\n"
                          "os.register_at_fork(after_in_child=lambda n=size: b'x' * n)",
                          "memory-max=4M")
        self.fails(125, "copies keep dying; see the daemon's log", "run", "fat", "-c", "pass")
        eventually(lambda: "an embryo ran out of memory" in self.daemon.log(), "the log's line")
        self.zygote("stop", "fat")
        self.assertEqual(self.daemon.log().count("is 'memory-max' too low?"), 1)

    def test_a_template_that_has_become_another_user_can_have_none(self):
        result = self.start_python("dropped", "import os; os.setuid(65534)", "pids-max=4", 125)
        self.assertIn("runs as uid 65534, and not as the daemon's user, can have no cgroups",
                      result.stderr)

    def test_only_root_outside_a_sandbox_can_undo_them(self):
        for script in RAISE, LEAVE:
            self.warm("sh", "-c", script)
            self.fails(2, "Permission denied", "run", "--user", "nobody", "sh", "-c", script)
            self.fails(2, "Read-only file system", "run", "boxed", "-c", script)


zygotetest.main()
