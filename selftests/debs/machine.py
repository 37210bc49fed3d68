# SPDX-License-Identifier: MIT
"""A machine inside the guest, with systemd as pid 1 of its namespaces, and udev.

It has the host's files, under the guest's overlay. None of the host's services starts in it.
"""
import contextlib
import ctypes
import glob
import json
import os
import pwd
import re
import subprocess
import sys
import tempfile
import time
import unittest
import uuid

from fixture import PACKAGES, deb, only, read, run, write
import zygotetest

CLONE_NEWNS, CLONE_NEWPID = 0x20000, 0x20000000
CACHE = os.environ.get("ZYGOTE_CACHE") or os.path.expanduser("~/.cache/zygote")
RELEASE = os.uname().release
MODULES = "/lib/modules/" + RELEASE
ENV = dict(PATH="/usr/sbin:/usr/bin", SYSTEMD_BUS_TIMEOUT="1h")
WANTED_AT_BOOT = {"systemd-journald.service", "systemd-udevd.service"}
# In an emulator on a busy host, anything can take this long.
zygotetest.PATIENCE = 900

INIT = """
echo 0 >"$0/cgroup.procs"
exec unshare --cgroup sh -ec '
    mount -t proc proc /proc
    umount /sys/fs/cgroup
    mount -t cgroup2 cgroup2 /sys/fs/cgroup
    exec /lib/systemd/systemd --unit=basic.target --log-target=journal --show-status=no'
"""

written = None  # a descriptor of the overlay's upper layer


def remove(*paths):
    for path in paths:
        with contextlib.suppress(FileNotFoundError):
            os.unlink(path)


def unpack(name):
    """One of Debian's packages, without its scripts, which are slow here and not under test."""
    run("sh", "-ec", 'dpkg-deb --fsys-tarfile "$0" | tar -x --keep-directory-symlink -C /',
        only(f"{glob.escape(CACHE)}/guest-debs/{name}_*.deb"))


def furnish():
    for directory in "/run", "/etc/systemd/system", "/etc/systemd/user", \
            "/lib/systemd/system-generators", "/lib/systemd/user-generators":
        run("mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", directory)
    unpack("udev")
    # A container's image forbids services, and an index of all man pages would take minutes.
    remove("/usr/sbin/policy-rc.d", "/var/lib/man-db/auto-update")
    write("/etc/machine-id", uuid.uuid4().hex + "\n")
    write("/etc/fstab", "")
    for manager in "system", "user":
        write(f"/run/systemd/{manager}.conf.d/test.conf",
              "[Manager]\nDefaultTimeoutStartSec=1h\nDefaultTimeoutStopSec=1h\n")
    write("/run/systemd/journald.conf.d/test.conf",
          "[Journal]\nStorage=volatile\nReadKMsg=no\nAudit=no\n")
    os.mkdir("/run/systemd/system")
    at_boot = {*os.listdir("/lib/systemd/system/sysinit.target.wants"), "timers.target"}
    for unit in at_boot - WANTED_AT_BOOT:
        os.symlink("/dev/null", "/run/systemd/system/" + unit)


def provide_dkms():
    """And the kernel's headers; but not its modules, which depmod would take minutes to read."""
    linux = f"{CACHE}/linux-{'.'.join(RELEASE.split('.')[:2])}"
    unpack("dkms")
    os.makedirs(MODULES)
    os.symlink(linux + "/build", MODULES + "/build")
    run("cp", *glob.glob(glob.escape(linux + MODULES) + "/modules.builtin*"),
        f"{linux}{MODULES}/modules.order", MODULES)


def start_init():
    write("/sys/fs/cgroup/cgroup.subtree_control", "+cpu +memory +pids")
    cgroup = tempfile.mkdtemp(prefix="machine.", dir="/sys/fs/cgroup")
    os.chmod(cgroup, 0o755)
    unshare(CLONE_NEWPID)
    return subprocess.Popen(["sh", "-ec", INIT, cgroup], env=dict(ENV, container="zygote-test"),
                            stdin=subprocess.DEVNULL, start_new_session=True)


def unshare(flags):
    if ctypes.CDLL(None, use_errno=True).unshare(flags):
        raise OSError(ctypes.get_errno(), "unshare")


def main():
    """Boot, and run the program's cases in the machine."""
    global written
    if not zygotetest.IN_GUEST:
        sys.exit("this installs packages, so it runs only under scripts/vm")
    written = os.open("/proc/1/root/scratch/upper", os.O_RDONLY | os.O_DIRECTORY)
    os.environ.clear()
    os.environ.update(ENV)
    os.chdir("/")
    unshare(CLONE_NEWNS)
    furnish()
    init = start_init()
    tests = os.fork()
    if not tests:
        zygotetest.eventually(lambda: os.path.exists("/run/systemd/private"), "systemd")
        run("systemctl", "start", "basic.target")
        zygotetest.main()
    status = os.waitstatus_to_exitcode(os.waitpid(tests, 0)[1])
    init.kill()
    init.wait()
    sys.exit(status)


def files_under(top, directory=None):
    """The path of each, and whether it is no directory."""
    for path, directories, files, fd in os.fwalk(top, dir_fd=directory):
        for name in directories + files:
            yield os.path.join("/", path, name), name in files


def traces():
    """Of Zygote, in all that the guest has written, but for logs and backups."""
    files = [entry for top in ("etc", "usr", "var") for entry in files_under(top, written)]
    files += [*files_under("/etc/systemd"), *files_under("/run/systemd/system")]
    found = glob.glob("/run/*zygote*") + glob.glob("/dev/zygote*")
    for path, is_file in files:
        if re.search(r"^/var/(log|cache/debconf)/|(-|-old)$", path):
            continue
        if "zygote" in path or is_file and os.path.isfile(path) and "zygote" in read(path):
            found.append(path)
    return found


def wait_until(condition, what):
    """eventually(), for a condition that starts processes."""
    return zygotetest.eventually(lambda: condition() or time.sleep(1), what)


class User:
    def __init__(self, name, *groups):
        run("useradd", "--create-home", "--groups", ",".join(groups), name)
        self.account = pwd.getpwnam(name)
        self.uid = self.account.pw_uid
        self.env = dict(ENV, HOME=self.account.pw_dir, XDG_RUNTIME_DIR=f"/run/user/{self.uid}")

    def run(self, *command, **options):
        account = self.account
        return run(*command, user=self.uid, group=account.pw_gid, cwd=account.pw_dir, env=self.env,
                   extra_groups=os.getgrouplist(account.pw_name, account.pw_gid), **options)

    def status(self):
        return json.loads(self.run("zygote", "status", "--json"))


def install(*names, **variables):
    return run("dpkg", "--ignore-depends=dkms", "--install", *map(deb, names),
               env=dict(ENV, **variables))


def unit(name, key):
    return run("systemctl", "show", "--value", "--property", key, name)


class Story(unittest.TestCase):
    """Its cases are steps: they run in the order of their numbers, on one machine."""

    def tearDown(self):
        if self._outcome.result.problems:
            for line in run("journalctl", "--lines=40", status=None).splitlines():
                print("#", line)

    def assert_runs_warm(self, user, template):
        self.assertRegex(user.run("zygote", "run", "--time", template, "-u"),
                         rf"^{user.uid}\n.*, warm$")

    def purge(self, *names):
        self.assertNotIn("warning", run("dpkg", "--purge", *names))
        self.assertEqual(run("dpkg-query", "--show", *PACKAGES, status=1).count("no packages"),
                         len(PACKAGES))
        self.assertEqual(run("systemctl", "list-units", "--all", "--no-legend", "zygote*"), "")
        for path in glob.glob("/proc/[0-9]*/exe"):
            with contextlib.suppress(OSError):
                self.assertNotIn("zygote", os.readlink(path))
