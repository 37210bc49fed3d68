# SPDX-License-Identifier: MIT
"""Recording what client.c and a daemon say to each other, and playing either side again.

This file reads version 1 of the wire format by itself, and shares no code with the product. A
record has a line for each of these, in their order:

    > HEX DESCRIPTOR...    a packet from the client; < for one from the daemon
    job TEXT               a line that its jobs wrote
    client TEXT            a line that the client printed
"""
import contextlib
import fcntl
import os
import select
import socket
import stat
import struct
import subprocess
import tempfile
import zlib
from typing import NamedTuple

from facts import HERE
from zygotetest import PATIENCE

CONFIG = "[template sh]\nprogram = /bin/sh\n"
HEADER = struct.Struct("IBBHIIQ")
KILL, WAIT = 2, 3
DONE, FAILED, STARTED, STOPPED, EXITED = REPLIES = range(0x100, 0x105)
PID_AT = {KILL: 8, WAIT: 4, STARTED: 4}
# The parts of a reply's body that are the same each time.
STEADY = {FAILED: [(4, 16)], EXITED: [(4, 8), (12, 16)], STOPPED: [(12, 16)]}


class Frame(NamedTuple):
    type: int
    id: int
    nr_fds: int
    body: bytes
    offset: int  # of its header in the packet

    def pid(self):
        return struct.unpack_from("i", self.body, PID_AT[self.type])[0]

    def essence(self):
        """What an old client relies on. The fixed part may have grown."""
        fixed = 0 if self.type == DONE else struct.unpack_from("I", self.body)[0]
        return (hex(self.type), f"{self.nr_fds} descriptors",
                *(self.body[start:end].hex() for start, end in STEADY.get(self.type, ())),
                "text" if self.body[fixed:].endswith(b"\0") else "no text")


def frames(packet):
    offset = 0
    while offset < len(packet):
        size, version, spilled, kind, nr_fds, _, number = HEADER.unpack_from(packet, offset)
        assert version == 1, f"a frame of version {version}"
        start, size = offset + HEADER.size, 0 if spilled else size
        yield Frame(kind, number, nr_fds, packet[start:start + size], offset)
        offset = start + size + -size % 8


def describe(fd):
    target = os.readlink(f"/proc/self/fd/{fd}")
    if target.startswith("/memfd:"):
        return "memfd:" + zlib.compress(os.pread(fd, os.fstat(fd).st_size, 0), 9).hex()
    if "pidfd" in target:
        return "pidfd"
    return {stat.S_IFDIR: "directory", stat.S_IFREG: "output",
            stat.S_IFCHR: "null"}[stat.S_IFMT(os.fstat(fd).st_mode)]


def reopen(description, output):
    kind, _, contents = description.partition(":")
    if kind == "memfd":
        fd = os.memfd_create("spill", os.MFD_ALLOW_SEALING)
        os.write(fd, zlib.decompress(bytes.fromhex(contents)))
        fcntl.fcntl(fd, fcntl.F_ADD_SEALS,
                    fcntl.F_SEAL_SHRINK | fcntl.F_SEAL_GROW | fcntl.F_SEAL_WRITE)
        return fd
    if kind == "pidfd":
        return os.pidfd_open(os.getpid())
    if kind == "output":
        return os.dup(output.fileno())
    return os.open("/", os.O_PATH) if kind == "directory" else os.open(os.devnull, os.O_RDWR)


def send(peer, packet, fds):
    try:
        socket.send_fds(peer, [packet], fds)
    finally:
        for fd in fds:
            os.close(fd)


def receive(peer):
    return socket.recv_fds(peer, 1 << 16, 253)[:2]


def incoming(peer):
    while True:
        packet, fds = receive(peer)
        for fd in fds:
            os.close(fd)
        assert packet, "the other side hung up"
        yield from frames(packet)


def packets(record):
    for kind, *words in (line.split(" ") for line in record):
        if kind in ("<", ">"):
            yield kind, bytearray.fromhex(words[0]), words[1:]


def texts(record, kind):
    return [line.removeprefix(kind + " ") for line in record if line.startswith(kind + " ")]


def lines_in(file):
    file.seek(0)
    return file.read().splitlines()


def new_socket():
    peer = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    peer.settimeout(PATIENCE)
    return peer


def scenarios():
    return subprocess.check_output([HERE / "client"], text=True).split()


@contextlib.contextmanager
def client(scenario, output):
    """Start it, and give its process and the daemon's end of its connection."""
    with tempfile.TemporaryDirectory(dir="/tmp") as directory, new_socket() as listener:
        listener.bind(directory + "/socket")
        listener.listen()
        with subprocess.Popen([HERE / "client", directory + "/socket", scenario], env={}, cwd="/",
                              stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=output,
                              text=True) as process:
            try:
                with listener.accept()[0] as peer:
                    peer.settimeout(PATIENCE)
                    yield process, peer
            finally:
                process.kill()


def make_record(scenario, daemon):
    record = []
    with tempfile.TemporaryFile("w+") as output, client(scenario, output) as (process, near), \
            new_socket() as far:
        far.connect(daemon.socket)
        while True:
            source = select.select([near, far], [], [], PATIENCE)[0][0]
            packet, fds = receive(source)
            if not packet:
                break
            record.append(" ".join([">" if source is near else "<", packet.hex(),
                                    *map(describe, fds)]))
            send(far if source is near else near, packet, fds)
        printed = process.communicate(timeout=PATIENCE)[0]
        assert process.returncode == 0, f"{scenario}: {printed}"
        return [*record, *(f"job {line}" for line in lines_in(output)),
                *(f"client {line}" for line in printed.splitlines())]


def with_pids(packet, pids):
    """The jobs have other pids than when they were recorded."""
    for frame in list(frames(packet)):
        if frame.type in (KILL, WAIT) and frame.pid():
            struct.pack_into("i", packet, frame.offset + HEADER.size + PID_AT[frame.type],
                             pids[frame.pid()])
    return packet


def play_to_daemon(record, daemon):
    pids, early = {}, []
    with tempfile.TemporaryFile("w+") as output, new_socket() as peer:
        peer.connect(daemon.socket)
        replies = (frame for frame in incoming(peer) if frame.type in REPLIES)
        for direction, packet, descriptors in packets(record):
            if direction == ">":
                send(peer, with_pids(packet, pids), [reopen(each, output) for each in descriptors])
                continue
            for then in frames(bytes(packet)):
                # Replies to different requests come in any order, and id 0 ends all.
                while not (now := next((each for each in early if each.id in (0, then.id)), None)):
                    early.append(next(replies))
                early.remove(now)
                assert now.essence() == then.essence(), \
                    f"request {then.id} got {now.essence()}, not {then.essence()}: {now.body}"
                if then.type == STARTED:
                    pids[then.pid()] = now.pid()
        assert lines_in(output) == texts(record, "job"), f"the jobs wrote {lines_in(output)}"


def play_to_library(record, scenario):
    ids = {}
    with tempfile.TemporaryFile("w+") as output, client(scenario, output) as (process, peer):
        requests = incoming(peer)
        for direction, packet, descriptors in packets(record):
            for then in list(frames(packet)):
                if direction == ">":
                    now = next(requests)
                    assert now.type == then.type, f"it sent request {now.type}, not {then.type}"
                    ids[then.id] = now.id
                else:
                    struct.pack_into("Q", packet, then.offset + HEADER.size - 8, ids[then.id])
            if direction == "<":
                send(peer, packet, [reopen(each, output) for each in descriptors])
        printed = process.communicate(timeout=PATIENCE)[0].splitlines()
    assert printed == texts(record, "client"), f"the client printed {printed}"
