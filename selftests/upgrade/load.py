#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""One upgrade after another: while clients send all the time, and with nothing piling up."""
import collections
import concurrent.futures
import contextlib
import itertools
import os
import signal
import threading

from client import Client
from fixture import (ALICE, PROGRAM, ZYGOTED, Case, children, descriptors, for_alice,
                     install, probe, read, send_signal, wire)
from zygotecase import being, process_status
from zygotetest import IN_GUEST, eventually, main

ROUNDS = 3 if IN_GUEST else 25
WINDOW = 2 if IN_GUEST else 8


class Load(Case):
    """Each job prints a word of its own to one file. A sender yields the words that are done."""

    def request(self, client, word):
        client.send(wire.spawn("p", "zygote_main", word, nr_fds=2), [self.null, self.output])

    def await_exit(self, client):
        while (reply := client.receive()).type == wire.STARTED:
            pass
        self.assertEqual(reply.type, wire.EXITED, reply)

    def pipelined(self, words):
        client = self.connect()
        for _ in range(WINDOW):
            self.request(client, next(words))
        while not self.stop.is_set():
            self.await_exit(client)
            yield
            self.request(client, next(words))
        for _ in range(WINDOW):
            self.await_exit(client)
        self.await_read(client)

    def reconnecting(self, words):
        while not self.stop.is_set():
            with contextlib.closing(wire.Client()) as client:
                client.socket.connect(self.daemon.socket)
                self.request(client, next(words))
                self.await_exit(client)
            yield

    def android(self, words):
        while not self.stop.is_set():
            pid, _ = self.android_client.spawn("--app-data-dir=/usr", "zygote_main", next(words),
                                               fds=[self.null, self.output, self.output])
            self.assertGreater(pid, 0, self.daemon.log())
            yield

    def send(self, sender):
        def words():
            for number in itertools.count():
                self.sent.append(f"{sender.__name__}-{number}")
                yield f"{sender.__name__}-{number}"

        for _ in sender(words()):
            self.progress[sender] += 1

    def await_progress(self, futures):
        def has_advanced():
            for future in futures.values():
                self.assertFalse(future.done() and future.exception(), self.daemon.log())
            return all(self.progress[sender] > before[sender] for sender in futures)

        before = self.progress.copy()
        eventually(has_advanced, "each client to get on")

    def test_every_request_runs_once(self):
        self.boot(probe("p", "android-socket = p.sock").replace("pool-max = 1", ""), for_alice())
        self.null = self.enterContext(open("/dev/null")).fileno()
        self.output = self.enterContext(open(self.daemon.path("output"), "a")).fileno()
        self.stop, self.sent, self.progress = threading.Event(), [], collections.Counter()
        # For another user, a child of the daemon's looks the directory up.
        with being(ALICE) if os.geteuid() == 0 else contextlib.nullcontext():
            self.android_client = self.enterContext(Client(self.daemon.path("p.sock")))
            self.android_client.command("--boot-completed")
        template = self.ready("p")

        with concurrent.futures.ThreadPoolExecutor() as pool:
            futures = {sender: pool.submit(self.send, sender)
                       for sender in (self.pipelined, self.reconnecting, self.android)}
            try:
                for _ in range(ROUNDS):
                    self.await_progress(futures)
                    self.upgrade()
                self.await_progress(futures)
            finally:
                self.stop.set()
        for future in futures.values():
            future.result()

        eventually(lambda: not self.jobs(), "the detached jobs' end")
        printed = [word for word in read(self.daemon.path("output")).split("\0") if "-" in word]
        self.assertEqual(sorted(printed), sorted(self.sent))
        after = self.template("p")
        self.assertEqual((after["pid"], after["warm_starts"] + after["cold_starts"]),
                         (template, len(self.sent)))
        self.assertEqual(self.daemon.status()["reexecs"], ROUNDS)


class Repeats(Case):
    def test_the_new_program_is_the_one_that_serves(self):
        self.boot()
        before = self.daemon.status()
        version = before["version"].encode()
        self.replace(PROGRAM.replace(version, b"9" * len(version)))
        self.zygote("reload", "--daemon")
        after = self.daemon.status()
        self.assertEqual((before["reexecs"], after["reexecs"]), (0, 1))
        self.assertEqual((after["pid"], after["version"]), (self.pid, "9" * len(version)))
        self.assertEqual(process_status(self.pid)["Name"], "zygoted")

    def test_link_on_the_way_to_the_program_is_followed_anew(self):
        self.prepare()
        os.symlink(ZYGOTED, link := self.daemon.path("current"))
        self.daemon.under = ["sh", "-c", f'shift; exec {link} "$@"', "sh"]
        self.daemon.start()
        install(PROGRAM, ZYGOTED + "-next")
        os.unlink(link)
        os.symlink(ZYGOTED + "-next", link)
        self.zygote("reload", "--daemon")
        self.assertEqual(os.readlink(f"/proc/{self.daemon.process.pid}/exe"), ZYGOTED + "-next")

    def holdings(self):
        return len(descriptors(self.pid)), len(children(self.pid))

    def test_descriptors_processes_and_memory_stay_flat(self):
        self.boot(probe("p"))
        self.spawn("--entry", "wait_for_ever", "p")
        client = self.connect()
        eventually(lambda: client.status()["templates"][0]["embryos"] == 1)
        self.upgrade()
        # This may still count the last command's connection, and the last trial.
        before = self.holdings()
        memory = int(process_status(self.pid)["RssAnon"].split()[0])
        for _ in range(ROUNDS):
            self.upgrade()
        eventually(lambda: all(now <= then for now, then in zip(self.holdings(), before)),
                   f"at most {before} descriptors and children")
        self.assertLess(int(process_status(self.pid)["RssAnon"].split()[0]), 1.1 * memory + 256)
        self.assertEqual(client.status()["reexecs"], ROUNDS + 1)

    def test_more_jobs_and_clients_than_the_ring_has_entries(self):
        self.boot(probe("p").replace("pool-max = 1", ""))
        clients = [self.connect() for _ in range(3 if IN_GUEST else 300)]
        for client in clients:
            client.send(wire.spawn("p", "wait_for_ever"))
        pids = [self.end_afterwards(client.receive().number) for client in clients]
        self.upgrade()
        for pid in pids:
            send_signal(pid, signal.SIGTERM)
        self.assertEqual([client.receive()[:2] for client in clients],
                         [(wire.EXITED, pid) for pid in pids])

    def test_all_who_ask_at_once_are_answered(self):
        self.boot()
        for process in [self.begin("reload", "--daemon") for _ in range(4)]:
            self.assertEqual((process.stderr.read(), process.wait()), ("", 0))
        self.assertIn(self.daemon.status()["reexecs"], range(1, 5))


main()
