#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""`syscalls`, capabilities and no_new_privs."""
import os
import shutil
import socket

from fixture import ATTEMPT, HERE, SHELL, Case, Unprivileged, template
from zygotecase import status_of
from zygotetest import main, needs_root

NEW_USER = 0x10000000
FORBIDDEN = "peek", f"clone:{NEW_USER}", f"unshare:{NEW_USER}"
INTERNET = f"family:{socket.AF_INET}"
ORDINARY = dict.fromkeys(("thread", "clone:0", "parent", INTERNET), "ok")


class Calls(Case):
    config = (template("open", ATTEMPT) + template("default", ATTEMPT, "syscalls = default") +
              template("narrow", f"library = {HERE}/attempt32.so", "sandbox = yes") +
              template("changed", ATTEMPT, "syscalls = +process_vm_readv, -GetPPid, -sendmsg") +
              template("any", ATTEMPT, "syscalls = any") +
              template("only", ATTEMPT, "syscalls = write, lseek, exit_group, brk, getppid") +
              template("box", SHELL, "sandbox = yes"))

    def test_the_default_profile(self):
        self.check("open", {**ORDINARY, **dict.fromkeys(FORBIDDEN, "ok"), "typing": "ENOTTY"})
        refused = dict.fromkeys((*FORBIDDEN, "keyring", "typing", f"family:{socket.AF_VSOCK}"),
                                "EPERM")
        self.check("default", {**ORDINARY, **refused})
        self.check("narrow", {**ORDINARY, **refused, INTERNET: "EPERM"})

    def test_changes_to_it(self):
        self.check("changed", {"peek": "ok", "parent": "EPERM", "keyring": "EPERM", "thread": "ok"})

    def test_any_keeps_only_the_guard(self):
        self.check("any", {**dict.fromkeys(FORBIDDEN, "ok"), "typing": "EPERM"})

    def test_a_list_is_all_that_is_allowed(self):
        self.check("only", {"parent": "ok", "read:/dev/null": "ENOSYS", "clone:0": "ENOSYS"})

    def test_no_privilege_is_left_even_after_an_exec(self):
        status = status_of(self.sh("box", "exec cat /proc/self/status"))
        self.assertEqual({status[key] for key in status if key.startswith("Cap")}, {"0" * 16})
        self.assertEqual((status["NoNewPrivs"], status["Seccomp"]), ("1", "2"))


class CallsWithoutRoot(Unprivileged, Calls):
    pass


@needs_root
class Privileges(Case):
    config = (template("open", SHELL) + template("bound", SHELL, "no-new-privs = yes") +
              template("box", SHELL, "syscalls = any"))

    def test_a_set_id_program_gains_nothing(self):
        os.chmod(shutil.copy("/usr/bin/id", self.path("id")), 0o4755)
        for name, uid in ("open", 0), ("bound", 65534), ("box", 65534):
            self.assertEqual(self.sh(name, "./id -u", "--user", "nobody"), f"{uid}\n")

    def test_a_request_for_capabilities_is_refused(self):
        self.sh("open", ":", "--caps", "kill")
        self.fails(126, "has no capabilities", "run", "--caps", "kill", "box", "-c", ":")


main()
