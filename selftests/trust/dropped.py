#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Templates that are one user's for good, and what the daemon does not believe of them."""
import os
import shutil

from fixture import (ALICE, BOB, JOBS, NO_CAPABILITIES, POLICY, PYTHON, RUNTIMES, Case, as_user,
                     put, zygotecase, zygotetest)

status_of = zygotecase.status_of
DROPPED = f"user={ALICE}", f"preload-user={ALICE}"
HERS = as_user(ALICE, [7, 9])


class Dropped(Case):
    def check_hers(self, text, groups=""):
        status = status_of(text)
        self.assertEqual({status["Uid"], status["Gid"]}, {" ".join([str(ALICE)] * 4)})
        self.assertEqual(status["Groups"], groups)
        for key in "CapInh", "CapPrm", "CapEff", "CapAmb":
            self.assertEqual(status[key], NO_CAPABILITIES, key)

    def test_configured(self):
        for runtime in RUNTIMES:
            name = self.start(runtime, *DROPPED)
            self.check_hers(self.warm(name, "preloaded"))
            self.check_hers(self.warm(name, "status"))
            self.check_hers(self.cold("", "--env", "LD_BIND_NOW=1", name, "status"))

    def test_started_by_a_user(self):
        name = self.start(RUNTIMES[0], **HERS)
        child = self.start(f"from={name}", **HERS)
        for args in (name, "preloaded"), (name, "status"), (child, "status"):
            self.check_hers(self.warm(*args, **HERS), "7 9")

    def test_code_may_be_the_users(self):
        library = shutil.copy(f"{JOBS}/witness.so", self.make(owner=ALICE))
        self.refused(f"belongs to uid {ALICE}", f"library={library}", DROPPED[1])
        self.warm(self.start(f"library={library}", *DROPPED))

    def test_warmup_runs_as_the_user_in_the_directory(self):
        hers = self.make(0o700, ALICE)
        self.start(RUNTIMES[0], f"directory={hers}", "warmup=touch made", *DROPPED)
        self.assertEqual(os.stat(hers + "/made").st_uid, ALICE)

    def test_child_template_preloads_in_the_directory(self):
        hers = self.make(0o700, ALICE)
        put(hers + "/prepare.py", "open('made', 'w').close()", owner=ALICE)
        parent = self.start(f"python={PYTHON}", f"directory={hers}", *DROPPED)
        self.start(f"from={parent}", "prepare=prepare.py", *DROPPED)
        self.assertTrue(os.path.exists(hers + "/made"))

    def test_sandbox(self):
        pid = self.park(self.start(RUNTIMES[0], "network=none", **HERS), "wait", **HERS)
        self.assertNotEqual(os.readlink(f"/proc/{pid}/ns/net"), os.readlink("/proc/self/ns/net"))

    def test_changed_file_replaces_it(self):
        watched = put(self.make() + "/watched")
        name = self.start(RUNTIMES[0], f"watch={watched}", *DROPPED)
        old = self.ready(name)
        put(watched, "new")
        self.ready(name, other_than=old)

    def test_jobs_have_no_other_identity(self):
        name = self.start(RUNTIMES[0], *DROPPED)
        self.fails(126, "", "run", "--user", str(BOB), name)
        self.fails(126, "no capabilities", "run", "--caps", "net_raw", name)
        name = self.start(RUNTIMES[0], **HERS)
        self.fails(126, "its groups for good", "run", name, **as_user(ALICE))

    def test_no_request_of_anothers_enters_a_users_template(self):
        name = self.start(RUNTIMES[0], **as_user(ALICE))
        self.warm(name, **as_user(ALICE))
        self.fails(126, "could read the request", "run", "--user", str(ALICE), f"{name}@{ALICE}")

    def test_from_joins_no_two_owners(self):
        roots, hers = self.start(RUNTIMES[0]), self.start(RUNTIMES[0], *DROPPED)
        self.check_hers(self.warm(self.start(f"from={hers}", *DROPPED), "status"))
        self.refused("need the same user", f"from={hers}")
        self.refused("need the same user", f"from={roots}", *DROPPED)
        for parent in roots, hers:
            self.refused("", f"from={parent}", **as_user(ALICE))

    def test_secondary_joins_no_two_owners(self):
        other = "[template b]\nprogram = true\n" + "\n".join(DROPPED)
        self.assertIn("need the same user",
                      self.check_config(f"[template a]\nprogram = true\nsecondary = b\n{other}"))
        for settings, message in ([], "built without that ABI"), (DROPPED, "no secondary for"):
            secondary = self.start(RUNTIMES[0], "abi=s390x", "lazy=yes", *settings)
            name = self.start(RUNTIMES[0], f"secondary={secondary}")
            self.assertIn(message, self.daemon.zygote("run", "--abi", "s390x", name,
                                                      text=True).stderr)

    def test_reload_to_another_owner_leaves_no_process_of_the_old(self):
        section = f"{POLICY}[template moved]\n{RUNTIMES[0]}\n"
        self.write("zygote.conf", section + "\n".join(DROPPED))
        self.zygote("reload", "moved")
        self.check_hers(self.warm("moved", "status"))
        self.write("zygote.conf", section + "watch = /nowhere")
        self.zygote("reload", "moved", status=125)
        self.fails(125, "/nowhere", "run", "moved")


class Lies(Case):
    """The mock names a job of root's, which must not notice."""

    def setUp(self):
        self.honest = self.start(RUNTIMES[0])
        self.bystander = self.park(self.honest, "wait")

    def tearDown(self):
        self.cold("LD_BIND_NOW", "--env", "LD_BIND_NOW=1", self.honest)
        self.assertEqual(zygotecase.process_status(self.bystander)["State"][0], "S")

    def liar(self, lie):
        return f"command={PYTHON} {JOBS}/liar.py {lie} {self.bystander}", *DROPPED

    def test_pid_of_the_template(self):
        self.refused("without leaving a template", *self.liar("ready"))

    def test_watches(self):
        self.refused("without leaving a template", *self.liar("watches"))

    def test_report_socket_that_is_shut_down(self):
        self.start(*self.liar("reports"))

    def test_process_that_it_leaves_in_its_old_group_delays_no_shutdown(self):
        with zygotetest.Daemon() as daemon:
            daemon.zygote("start", "liar", *(f"--set={key}" for key in self.liar("group")),
                          "--pool=0", cwd="/", check=True)

    # The module makes embryos itself, so only the plain engine hears of them.
    if zygotetest.ENGINE == "plain":
        def test_no_lie(self):
            self.zygote("run", self.start(*self.liar("none")), status=7)

        def test_pid_of_an_embryo(self):
            name = self.start(*self.liar("embryo"))
            self.fails(125, "copies keep dying", "run", name)
            self.zygote("stop", name)

        def test_pidfd_of_an_embryo(self):
            name = self.start(*self.liar("pidfd"))
            self.zygote("run", name, status=7)
            self.zygote("stop", name)

        def test_socket_of_an_embryo(self):
            self.fails(125, "Protocol error", "run", self.start(*self.liar("socket")))


zygotetest.main()
