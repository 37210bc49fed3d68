#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""The binding and its process: signals, forks, exits and the pool."""
import os
import signal
import threading

import fixture
import peer
import zygotetest
from zygote import channel
from zygotetest import PATIENCE, Daemon, eventually

INTERRUPTED = "try:\n {}\nexcept KeyboardInterrupt:\n print('interrupted')\n"
READY = "print(os.getpid(), flush=True)\n"


class Signals(fixture.PeerCase):
    def test_ctrl_c_cancels_a_call(self):
        process = self.start(INTERRUPTED.format("channel.registry.get('peer').call(peer.HOLD)"))
        eventually(lambda: self.peer.call(peer.HELD))
        process.send_signal(signal.SIGINT)
        self.finish(process, "interrupted\n")
        self.assertEqual(self.peer.call(peer.ANSWER), (False,))

    def test_ctrl_c_ends_other_waits(self):
        for wait in "channel.serve()", "channel.registry.wait('nobody')":
            with self.subTest(wait):
                self.finish(self.start(
                    "channel.join()\n" + INTERRUPTED.format(
                        f"threading.Timer(0.2, os.kill, (os.getpid(), 2)).start(); {wait}")),
                    "interrupted\n")

    def test_a_pending_ctrl_c_loses_no_nested_call(self):
        def interrupt_and_call_back(call):
            os.kill(call.pid, signal.SIGINT)
            answers.append(call.values[0].call(1))

        answers = []
        channel.registry.add("interrupter", channel.new_object(interrupt_and_call_back))
        self.finish(self.start(INTERRUPTED.format(
            "channel.registry.get('interrupter').call(1, channel.new_object(lambda call: 5))")),
            "interrupted\n")
        self.assertEqual(answers, [(5,)])


class Process(fixture.PeerCase):
    def test_exit_is_clean_under_a_stream_of_calls(self):
        def hammer(handle):
            try:
                while True:
                    handle.call(1)
                    called.set()
            except channel.DeadError:
                pass

        for cold in False, True, False, True:
            process = self.start("channel.start_pool(4)\n"
                                 "busy = channel.new_object(lambda call: None)\n"
                                 "channel.registry.add(f'busy{os.getpid()}', busy)\n"
                                 f"{READY}sys.stdin.read()\nsys.exit(7)", cold)
            handle = channel.registry.get(f"busy{int(process.stdout.readline())}")
            called = threading.Event()
            callers = [threading.Thread(target=hammer, args=[handle]) for _ in range(2)]
            for caller in callers:
                caller.start()
            self.assertTrue(called.wait(PATIENCE))
            self.finish(process, "", 7)
            for caller in callers:
                caller.join()

    def test_a_call_in_the_last_moment_of_exit_reaches_no_python(self):
        # C's exit handlers run when the interpreter is gone; this one waits for the test.
        process = self.start("import ctypes\nlibc = ctypes.CDLL(None)\n"
                             "libc.on_exit(libc.getchar, None)\n"
                             "libc.__cxa_atexit(libc.perror, ctypes.c_void_p(), None)\n"
                             "channel.registry.add('late', channel.new_object(print))", cold=True)
        process.stderr.readline()
        self.assertRaises(channel.TimedOut, channel.registry.get("late").call, 1, timeout=0.5)
        self.finish(process, "")

    def test_a_job_too_parks_its_pool_and_can_still_call(self):
        process = self.start("""
import atexit
@atexit.register
def late():
    print(channel.registry.get("peer").call(peer.ECHO, "exiting"), flush=True)
    sys.stdin.read()
channel.registry.add("job", channel.new_object(print))
""")
        self.assertEqual(process.stdout.readline(), "('exiting',)\n")
        self.assertRaises(channel.TimedOut, channel.registry.get("job").call, 1, timeout=0.5)
        self.finish(process, "")

    def test_a_forked_copy_starts_afresh(self):
        self.finish(self.start("""
import errno, warnings
warnings.simplefilter("ignore")
old = channel.registry.get("peer")
view, = old.call(peer.SHARE)
if os.fork() == 0:
    try:
        old.ping()
    except OSError as error:
        print(errno.errorcode[error.errno], bytes(view))
    new = channel.registry.get("peer")
    print(new.call(peer.WHO)[0] == os.getpid(), new.call(peer.CALL, channel.new_object(
        lambda call: "nested"), 1))
    sys.exit()
print(os.wait()[1], old.call(peer.ECHO, 1))
"""), "ESTALE b'abc'\nTrue ('nested',)\n0 (1,)\n")

    def test_an_event_loop_serves_without_a_pool(self):
        self.finish(self.start("""
import asyncio
async def main():
    channel.set_pool_limit(0)
    asyncio.get_running_loop().add_reader(channel.fileno(), channel.dispatch)
    future = channel.new_object(lambda call: len(os.listdir("/proc/self/task"))).call_async(1)
    print(await asyncio.wrap_future(future))
asyncio.run(main())
"""), "(1,)\n")

    def test_a_templates_threads_are_the_bindings_pool(self):
        self.zygote("start", "pooled", "--python", "/usr/bin/python3", "--set", "threads=3")
        source = fixture.PRELUDE + ("print(len(os.listdir('/proc/self/task')))\n"
                                    "channel.start_pool(3)\n"
                                    "print(len(os.listdir('/proc/self/task')))\n")
        self.assertEqual(self.zygote("run", "pooled", "-c", source).stdout, "4\n4\n")

    def test_serving_ends_with_the_bus(self):
        with Daemon() as other:
            process = self.start(f"os.environ['ZYGOTE_SOCKET'] = {other.socket!r}\n"
                                 f"channel.join()\n{READY}channel.serve()\n"
                                 "try:\n channel.registry.list()\n"
                                 "except ConnectionError as error:\n print(type(error).__name__)",
                                 cold=True)
            process.stdout.readline()
        self.finish(process, "DaemonError\n")


zygotetest.main()
