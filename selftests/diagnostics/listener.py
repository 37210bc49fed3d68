#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""metrics-listen, on loopback."""
import contextlib
import http.client
import os
import random
import re
import select
import signal
import socket
import time

import fixture
import zygotecase
import zygotetest
from fixture import parse
from zygotetest import PATIENCE, Daemon, eventually, needs_root

GET = b"GET /metrics HTTP/1.1\r\n\r\n"
LISTEN = "[daemon]\nmetrics-listen = 127.0.0.1:0\n"
OWN_VIEW = f"metrics-user = {os.geteuid()}\n"
TEMPLATE = "[template yes]\nprogram = true\npool = 1\n"


def address_of(daemon):
    host, port = eventually(lambda: re.search(r"http://\[?(.*?)]?:(\d+)/", daemon.log())).groups()
    assert host in ("127.0.0.1", "::1"), host
    return host, int(port)


def listeners_of(daemon):
    return eventually(lambda: [int(pid) for pid in re.findall(r"metrics: pid (\d+)", daemon.log())])


def scrape(daemon):
    with contextlib.closing(http.client.HTTPConnection(*address_of(daemon), PATIENCE)) as client:
        client.request("GET", "/metrics")
        response = client.getresponse()
        return response.status, response.read().decode()


def read_all(client):
    return b"".join(iter(lambda: client.recv(1 << 16), b""))


def tcp_sockets_of(pid):
    with open("/proc/net/tcp") as table:
        known = {f"socket:[{line.split()[9]}]" for line in table}
    links = set()
    for name in os.listdir(f"/proc/{pid}/fd"):
        with contextlib.suppress(FileNotFoundError):
            links.add(os.readlink(f"/proc/{pid}/fd/{name}"))
    return links & known


class Listener(fixture.Case):
    # So many that the figures do not fit one packet.
    config = LISTEN + OWN_VIEW + TEMPLATE + "".join(
        f"[template idle{n}]\nprogram = true\nlazy = yes\n" for n in range(100))

    def connect(self):
        return self.enterContext(socket.create_connection(address_of(self.daemon), PATIENCE))

    def ask(self, request):
        client = self.connect()
        client.sendall(request)
        return read_all(client)

    def signal(self, number):
        pidfd = os.pidfd_open(listeners_of(self.daemon)[-1])
        self.addCleanup(os.close, pidfd)
        signal.pidfd_send_signal(pidfd, number)
        return pidfd

    def test_it_has_what_the_command_has_and_is_never_behind(self):
        for _ in range(2):
            self.zygote("run", "yes")
            status, text = scrape(self.daemon)
            served, printed = parse(text), self.metrics()
            self.assertEqual((status, served.keys()), (200, printed.keys()))
            self.assertEqual(served["spawns_total", "yes"], printed["spawns_total", "yes"])

    def test_statuses(self):
        filled = b"GET /metrics?a=b HTTP/1.0\nA: %s\n\n"
        room = 8192 - len(filled % b"")
        for request, status in [
            (filled % (room * b"a"), 200), (filled % ((room + 1) * b"a"), 431),
            (20000 * b"a", 431), (b"GET /metrics/../x HTTP/1.1\r\n\r\n", 404),
            (b"POST /metrics HTTP/1.1\r\nContent-Length: 3\r\n\r\nabc", 405),
            (b"GET /metrics HTTP/2.0\r\n\r\n", 400), (b"GET /metrics\r\n", 400), (b"\n", 400),
            (b"GET /metrics HTTP/1.1\0\r\n\r\n", 400),
        ]:
            with self.subTest(request[:40]):
                self.assertEqual(self.ask(request)[:13], b"HTTP/1.1 %d " % status)

    def test_head_has_no_body(self):
        head, _, body = self.ask(b"HEAD" + GET[3:]).partition(b"\r\n\r\n")
        self.assertIn(b"Content-Type: text/plain; version=0.0.4", head)
        self.assertEqual(body, b"")

    def test_a_request_may_come_a_byte_at_a_time(self):
        client = self.connect()
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for byte in GET:
            client.send(bytes([byte]))
        self.assertIn(b"\nzygote_spawns_total", read_all(client))

    def test_a_spoilt_request_line_is_refused_by_the_same_process(self):
        pids, generator = listeners_of(self.daemon), random.Random(zygotetest.SEED)
        for _ in range(200):
            line = bytearray(GET[:-4])
            line[generator.randrange(len(line))] = generator.choice(b"\0\n\r\t%\x7f\xff")
            line[:0] = generator.randbytes(generator.choice([0, 0, 9]))
            with self.connect() as client:
                client.sendall(line + b"\r\n\r\n")
                self.assertRegex(read_all(client), rb"\AHTTP/1.1 40[045] ", line)
        self.assertEqual(listeners_of(self.daemon), pids)

    def test_silent_clients_make_way_and_are_closed_in_time(self):
        began = time.monotonic()
        silent = [self.connect() for _ in range(40)]
        self.assertEqual(scrape(self.daemon)[0], 200)
        # The oldest have gone, and not the others, unless those have had their five seconds.
        closed = select.select(silent, [], [], 0)[0]
        self.assertIn(silent[0], closed)
        self.assertTrue(silent[20] not in closed or time.monotonic() - began >= 5)
        if os.geteuid() == 0:
            self.assertLessEqual(len(tcp_sockets_of(listeners_of(self.daemon)[-1])), 1 + 32)
        self.assertEqual([read_all(client) for client in silent], 40 * [b""])

    def test_a_client_that_does_not_read_holds_nobody_up(self):
        deaf = self.enterContext(socket.socket())
        deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
        deaf.connect(address_of(self.daemon))
        deaf.sendall(GET)
        self.assertEqual(scrape(self.daemon)[0], 200)

    def test_jobs_run_while_it_is_stopped_and_it_comes_back_when_killed(self):
        scrape(self.daemon)
        count = len(listeners_of(self.daemon))
        pidfd = self.signal(signal.SIGSTOP)
        self.zygote("run", "yes")
        signal.pidfd_send_signal(pidfd, signal.SIGKILL)
        eventually(lambda: len(listeners_of(self.daemon)) > count, "another listener")
        self.assertEqual(scrape(self.daemon)[0], 200)

    def test_it_has_no_privilege(self):
        scrape(self.daemon)
        status = zygotecase.process_status(listeners_of(self.daemon)[-1])
        self.assertNotIn("0", status["Uid"].split())
        self.assertEqual((int(status["CapPrm"], 16), status["NoNewPrivs"], status["Seccomp"]),
                         (0, "1", "2"))

    def test_mistakes_in_the_address(self):
        for value in ("localhost:0", "127.0.0.1", "127.0.0.1:65536", ":0", "[::1]", "::1:0", "[:0",
                      "[]:0", "-1", 99 * "1" + ":0"):
            self.assertRegex(self.check_config(f"[daemon]\nmetrics-listen = {value}\n"),
                             r":2: .*metrics-listen.*127.0.0.1:9650")


class Settings(fixture.Checks):
    def test_it_is_off_by_default_and_ends_with_the_daemon(self):
        with Daemon() as daemon:
            self.assertEqual(tcp_sockets_of(daemon.process.pid), set())
            self.assertNotIn("metrics", daemon.log())
        with Daemon(LISTEN) as daemon:
            pid = listeners_of(daemon)[0]
            self.assertEqual(len(tcp_sockets_of(daemon.process.pid)), 1)
        self.assertFalse(os.path.exists(f"/proc/{pid}"))

    def test_a_port_that_is_taken_is_reported_and_tried_again(self):
        holder = self.enterContext(socket.create_server(("127.0.0.1", 0)))
        port = holder.getsockname()[1]
        with Daemon(f"[daemon]\nmetrics-listen = {port}\n" + OWN_VIEW) as daemon:
            self.assertRegex(daemon.log(), f"cannot listen on 127.0.0.1:{port}: .*in use; free")
            self.expect(self.doctor(socket=daemon.socket), "metrics", "warning", "in use",
                        "metrics-listen")
            holder.close()
            self.assertEqual(scrape(daemon)[0], 200)
            self.expect(self.doctor(socket=daemon.socket), "metrics", "ok", f":{port}/metrics")

    def test_ipv6(self):
        try:
            socket.create_server(("::1", 0), family=socket.AF_INET6).close()
        except OSError:
            self.skipTest("needs IPv6 on loopback")
        with Daemon("[daemon]\nmetrics-listen = [::1]:0\n" + OWN_VIEW) as daemon:
            self.assertEqual((address_of(daemon)[0], scrape(daemon)[0]), ("::1", 200))

    @needs_root
    def test_roots_daemon_shows_only_what_a_policy_grants(self):
        with Daemon(LISTEN + TEMPLATE + TEMPLATE.replace("yes]", "secret]")) as daemon:
            status, text = scrape(daemon)
            self.assertEqual(status, 403)
            self.expect(self.doctor(socket=daemon.socket), "metrics", "warning", "no policy")
            advised = re.search(r"peer-user = \d+", text)[0]
            with open(daemon.path("zygote.conf"), "a") as file:
                file.write(f"[policy scraper]\n{advised}\nsee-templates = yes\n")
            daemon.zygote("reload", check=True)
            status, text = scrape(daemon)
        self.assertEqual(status, 200)
        self.assertEqual({key[1] for key in parse(text) if key[0] != "daemon_info"}, {"yes"})


zygotetest.main()
