#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""The binding's looper, which needs no module."""
import os
import select
import signal
import subprocess
import sys
import threading
import unittest
from concurrent.futures import ThreadPoolExecutor

import fixture
import zygotetest


class Looper(unittest.TestCase):
    def setUp(self):
        self.looper = fixture.channel.Looper()
        self.addCleanup(self.looper.close)
        self.seen = []

    def test_posts_run_in_order_and_outlast_an_exception(self):
        with ThreadPoolExecutor(1) as pool, self.assertLogs("zygote.channel") as logs:
            pool.submit(self.looper.post, self.seen.append, 1)
            pool.submit(self.looper.post, lambda: 1 / 0)
            pool.submit(self.looper.post, self.seen.append, 2)
            pool.submit(self.looper.quit)
            self.looper.run()
        self.assertEqual(self.seen, [1, 2])
        self.assertIn("ZeroDivisionError", logs.output[0])

    def test_timers(self):
        def tick():
            self.seen.append("tick")
            if len(self.seen) == 4:
                ticker.cancel()
                self.looper.add_timer(0.01, self.looper.quit)

        self.looper.add_timer(0, lambda: self.seen.append("cancelled")).cancel()
        once = self.looper.add_timer(0, lambda: self.seen.append("once"))
        ticker = self.looper.add_timer(0.001, tick, interval=0.001)
        self.looper.run()
        once.cancel()
        self.assertEqual(self.seen, ["once", "tick", "tick", "tick"])

    def test_a_descriptor(self):
        reader, writer = os.pipe()
        os.close(writer)
        with open(reader) as file:
            self.looper.add_fd(file, lambda events: (self.seen.append(events), self.looper.quit()))
            self.looper.run()
        self.assertEqual(self.seen, [select.POLLHUP])

    def test_ctrl_c_and_exit_leave_the_run(self):
        self.addCleanup(signal.signal, signal.SIGINT,
                        signal.signal(signal.SIGINT, signal.default_int_handler))
        self.looper.post(threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT)).start)
        self.assertRaises(KeyboardInterrupt, self.looper.run)
        self.assertIs(signal.getsignal(signal.SIGINT), signal.default_int_handler)
        self.assertEqual(signal.set_wakeup_fd(-1), -1)
        self.looper.post(sys.exit)
        self.assertRaises(SystemExit, self.looper.run)

    def test_misuse_is_an_exception(self):
        with ThreadPoolExecutor(1) as pool:
            self.assertRaises(RuntimeError, pool.submit(self.looper.add_timer, 1, print).result)
        with self.assertLogs("zygote.channel") as logs:
            for callback in self.looper.run, self.looper.close, self.looper.quit:
                self.looper.post(callback)
            self.looper.run()
        self.assertEqual([record.exc_info[0] for record in logs.records], [RuntimeError] * 2)
        self.looper.close()
        self.assertRaises(ValueError, self.looper.post, print)

    def test_the_package_alone_does_not_import_the_channel(self):
        source = "import sys, zygote; print('zygote.channel' in sys.modules)"
        self.assertEqual(subprocess.check_output([sys.executable, "-c", source]), b"False\n")


zygotetest.main()
