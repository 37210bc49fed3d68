#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""The binding, against a service that is a job."""
import copy
import errno
import os
import queue
import random
import threading
from concurrent.futures import ThreadPoolExecutor, wait

import fixture
import peer
import zygote
import zygotetest
from zygote import channel
from zygote.channel import I32, I64, U32, U64, registry
from zygotetest import PATIENCE, eventually


class Values(fixture.PeerCase):
    def assert_echoed(self, *values):
        self.assertEqual(repr(self.peer.call(peer.ECHO, *values)), repr(values))

    def test_extremes_keep_their_type(self):
        self.assert_echoed()
        self.assert_echoed(True, False, I32(-2**31), U32(2**32 - 1), -2**63, U64(2**64 - 1), -0.0,
                           float("nan"), "", "é\udcff", b"", b"\0" * 100000)
        self.assertEqual(self.peer.call(peer.ECHO, I64(1), bytearray(b"a"), memoryview(b"bc")[1:]),
                         (1, b"a", b"c"))

    def test_random_values_come_back(self):
        rng = random.Random(zygotetest.SEED)
        makers = [lambda: I32(rng.randrange(-2**31, 2**31)), lambda: U64(rng.getrandbits(64)),
                  rng.random, lambda: rng.randbytes(rng.randrange(300)),
                  lambda: chr(rng.randrange(1, 0xd800)) * rng.randrange(20)]
        for _ in range(10):
            self.assert_echoed(*(rng.choice(makers)() for _ in range(rng.randrange(10))))

    def test_what_does_not_fit_is_refused(self):
        for error, value in ((OverflowError, 2**63), (ValueError, "a\0b"), (TypeError, None),
                             (TypeError, [1])):
            self.assertRaises(error, self.peer.call, peer.ECHO, value)
        for kind, value in (I32, 2**31), (U32, -1), (U64, 2**64):
            self.assertRaises(OverflowError, kind, value)
        self.assertRaises(OverflowError, self.peer.call, 2**32 + peer.ECHO)
        self.assertRaises(ValueError, self.peer.call, peer.ECHO, timeout=-1)
        self.assertRaises(TypeError, copy.copy, self.peer)
        with self.assertRaises(zygote.Error) as caught:
            self.peer.call(peer.ECHO, bytes(5 << 20))
        self.assertEqual(caught.exception.errno, errno.EMSGSIZE)

    def test_descriptors_go_both_ways_and_are_closed(self):
        before = os.listdir("/proc/self/fd")
        reader, writer = os.pipe()
        with open(reader) as file:
            self.peer.call(peer.WRITE, channel.Fd(writer))
            os.close(writer)
            self.assertEqual(file.read(), "written\n")
        with open(self.peer.call(peer.PIPE)[0].detach()) as file:
            self.assertEqual(file.read(), "piped")
        self.peer.call(peer.PIPE)
        eventually(lambda: os.listdir("/proc/self/fd") == before, "the descriptors to be closed")

    def test_descriptors_need_the_objects_consent(self):
        with self.assertRaises(zygote.RefusedError):
            channel.new_object(lambda call: None).call(1, channel.Fd(1))

    def test_shared_ranges_are_read_in_place(self):
        with channel.Buffer(9000) as buffer:
            buffer.view[4095:4098] = b"xyz"
            self.assertEqual(self.peer.call(peer.READ, buffer.range(4095, 3)), (b"xyz", True))
            self.assertEqual(self.peer.call(peer.READ, buffer.range(9000, 0)), (b"", True))
            self.assertRaises(ValueError, self.peer.call, peer.READ, buffer.range(8999, 2))
        self.assertRaises(ValueError, self.peer.call, peer.READ, buffer)

    def test_a_mapping_lasts_as_long_as_its_last_view(self):
        def mappings():
            with open("/proc/self/maps") as file:
                return file.read().count("zygote-buffer")

        kept = []
        with channel.Buffer(8192) as buffer:
            mine = buffer.view[5000:]
            channel.new_object(lambda call: kept.append(call.values[0][5000:])).call(1, buffer)
        eventually(lambda: mappings() == 2, "the library's own mappings to go")
        mine[0] = 7
        self.assertEqual(kept[0][0], 7)
        del mine, kept[0]
        eventually(lambda: mappings() == 0, "the views' mappings to go")


class Calls(fixture.PeerCase):
    def await_held(self, *cancelled):
        eventually(lambda: self.peer.call(peer.HELD) == cancelled, f"held calls {cancelled}")

    def test_the_handler_knows_its_caller(self):
        self.assertEqual(self.peer.call(peer.WHO), (os.getpid(), os.geteuid(), os.getegid(), -1))
        self.assertTrue(0 < self.peer.call(peer.WHO, timeout=1000)[3] <= 1000)

    def test_exceptions_become_the_callers_errors(self):
        for what, number, message in (
                ("os", errno.ENOENT, "no such thing"),
                ("deferred", errno.ENOENT, "no such thing"),
                ("value", errno.EINVAL, "ValueError: bad\\x00value"),
                ("key", errno.EIO, "KeyError: 'k'"),
                ("exit", errno.EIO, "SystemExit: 3"),
                ("result", errno.EINVAL, "TypeError: the channel carries no value of type object")):
            with self.subTest(what), self.assertRaises(channel.RemoteError) as caught:
                self.peer.call(peer.RAISE, what)
            self.assertEqual((caught.exception.errno, caught.exception.strerror), (number, message))

    def test_another_thread_runs_during_a_call(self):
        def answer():
            self.await_held(False)
            return self.peer.call(peer.ANSWER, "from the other thread")

        # With an object, the main thread too waits inside the library.
        served = channel.new_object(print)
        with ThreadPoolExecutor(1) as pool:
            answered = pool.submit(answer)
            self.assertEqual(self.peer.call(peer.HOLD, served, timeout=PATIENCE),
                             ("from the other thread",))
            self.assertEqual(answered.result(), (True,))

    def test_nested_calls_come_to_the_waiting_thread(self):
        served = channel.new_object(lambda call: (call.code, threading.get_native_id()))
        self.assertEqual(self.peer.call(peer.CALL, served, 9), (9, os.getpid()))

    def test_a_timeout_ends_the_call(self):
        calls = []
        served = channel.new_object(lambda call: (call.defer(), calls.append(call)))
        self.assertRaises(channel.TimedOut, served.call, 1, timeout=0.05)
        self.assertIsInstance(served.call_async(1, timeout=0).exception(PATIENCE), TimeoutError)

    def test_a_future_is_answered_or_cancelled(self):
        future = self.peer.call_async(peer.HOLD)
        self.await_held(False)
        self.assertFalse(future.done())
        self.peer.call(peer.ANSWER, 1)
        self.assertEqual((future.result(PATIENCE), future.cancel()), ((1,), False))

        future = self.peer.call_async(peer.HOLD)
        self.await_held(False)
        self.assertTrue(future.cancel())
        self.assertEqual((wait([future], PATIENCE).done, future.cancelled()), ({future}, True))
        self.await_held(True)
        self.assertEqual(self.peer.call(peer.ANSWER), (False,))

    def test_a_dropped_deferred_call_fails(self):
        self.assertRaisesRegex(channel.RemoteError, "without answering", self.peer.call, peer.DROP)

    def test_one_way_calls_keep_their_order(self):
        for number in range(5):
            self.peer.send(peer.NOTE, number)
        expected = sum(((number, True) for number in range(5)), ())
        eventually(lambda: self.peer.call(peer.NOTES) == expected, "the notes")

    def test_a_call_that_has_ended_is_harmless(self):
        calls = []
        channel.new_object(calls.append).call(1)
        self.assertTrue(calls[0].cancelled)
        self.assertRaises(RuntimeError, calls[0].defer)
        self.assertRaises(RuntimeError, calls[0].reply)


class Objects(fixture.PeerCase):
    def test_one_object_has_one_handle(self):
        served = channel.new_object(print)
        mine, its = self.peer.call(peer.ECHO, served, self.peer)
        self.assertIs(mine, served)
        self.assertIs(its, self.peer)
        self.assertIs(registry.get("peer"), self.peer)
        self.assertEqual((mine.handler, its.handler), (print, None))

    def test_an_object_lasts_until_nobody_has_it(self):
        released = threading.Event()
        future = self.peer.call_async(peer.HOLD, channel.new_object(print, on_release=released.set))
        eventually(lambda: self.peer.call(peer.HELD))
        self.assertFalse(released.is_set())
        self.peer.call(peer.ANSWER)
        future.result(PATIENCE)
        self.assertTrue(released.wait(PATIENCE))

    def test_a_death_is_noticed(self):
        mortal, _ = fixture.start_peer("mortal")
        notices = queue.SimpleQueue()
        watch = mortal.watch(lambda: notices.put("died"))
        self.assertTrue(mortal.watch(lambda: notices.put("cancelled")).cancel())
        self.assertRaises(channel.DeadError, mortal.call, peer.EXIT)
        self.assertEqual(notices.get(timeout=PATIENCE), "died")
        self.assertFalse(watch.cancel())
        mortal.watch(lambda: notices.put("was dead"))
        self.assertEqual(notices.get(timeout=PATIENCE), "was dead")

    def test_the_registry(self):
        served = channel.new_object(print)
        self.assertRaises(zygote.NotFoundError, registry.get, "mine")
        self.assertRaises(channel.TimedOut, registry.wait, "mine", 0.01)
        registry.add("mine", served)
        self.assertIn(("mine", os.getpid(), os.geteuid()), registry.list())
        self.assertRaisesRegex(zygote.Error, f"Errno {errno.EEXIST}", registry.add, "peer", served)
        registry.handle().ping()
        served.destroy()
        self.assertRaises(channel.DeadError, served.ping)
        eventually(lambda: "mine" not in [service.name for service in registry.list()])

    def test_a_bound_object_runs_on_its_looper(self):
        with channel.Looper() as looper:
            served = channel.new_object(lambda call: threading.get_native_id(), looper=looper)
            future = self.peer.call_async(peer.CALL, served, 1)
            future.add_done_callback(lambda future: looper.quit())
            looper.run()
        self.assertEqual(future.result(), (os.getpid(),))
        self.assertRaisesRegex(channel.RemoteError, "looper is gone", served.call, 1)


zygotetest.main()
