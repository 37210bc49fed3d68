# SPDX-License-Identifier: MIT
"""actor.c, as a script."""
import os
import select
import signal
import sys
import termios


def facts():
    import threading
    print("isatty", *(int(stream.isatty()) for stream in (sys.stdin, sys.stdout, sys.stderr)))
    print("size", *reversed(os.get_terminal_size(2)))
    print("foreground", int(os.tcgetpgrp(2) == os.getpgrp()))
    print("leader", int(os.getsid(0) == os.getpid()), sorted(os.listdir("/proc/self/fd")))
    print("thread", threading.main_thread().native_id == os.getpid())
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
    other = threading.Thread(target=signal.pthread_kill,
                             args=(threading.get_ident(), signal.SIGUSR1))
    other.start()
    other.join()
    print("signal", signal.sigtimedwait([signal.SIGUSR1], 0).si_signo)
    print("after the buffered lines", file=sys.stderr)


def lines():
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    print("ready")
    while (line := sys.stdin.readline()) not in ("", "quit\n"):
        print(f"got {len(line)}: {line}", end="")


def polls():
    print("ready")
    select.select([0], [], [])
    lines()


def waits():
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    print("ready", flush=True)
    os.close(os.open("gate", os.O_RDONLY))


def password():
    import getpass
    print("secret", getpass.getpass())


def resize():
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGWINCH])
    print("ready")
    signal.sigwait([signal.SIGWINCH])
    print("size", *reversed(os.get_terminal_size(1)))


def editor():
    found = termios.tcgetattr(0)

    def take_screen():
        raw = termios.tcgetattr(0)
        raw[1] &= ~termios.OPOST
        raw[3] &= ~(termios.ICANON | termios.ECHO)
        termios.tcsetattr(0, termios.TCSADRAIN, raw)
        os.write(1, b"editing\n")

    def suspend(*_):
        termios.tcsetattr(0, termios.TCSADRAIN, found)
        signal.signal(signal.SIGTSTP, signal.SIG_DFL)
        os.kill(0, signal.SIGTSTP)
        signal.signal(signal.SIGTSTP, suspend)
        take_screen()

    def read_key():
        # A signal that comes just before a read() is not handled until that returns.
        while not select.select([0], [], [], 0.05)[0]:
            pass
        return os.read(0, 1)

    signal.signal(signal.SIGTSTP, suspend)
    take_screen()
    while (key := read_key()) not in (b"", b"q"):
        if key == b"z":
            suspend()
        elif key == b"k":
            signal.raise_signal(signal.SIGKILL)
        else:
            os.write(1, b"key %d\n" % key[0])
    termios.tcsetattr(0, termios.TCSADRAIN, found)


def floods():
    for number in range(20000):
        print("line", number)


def leaves():
    if os.fork() == 0:
        os.close(os.open("gate", os.O_RDONLY))
        print("left behind")


globals()[sys.argv[1]]()
