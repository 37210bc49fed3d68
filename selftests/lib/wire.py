# SPDX-License-Identifier: MIT
"""The native wire format, for clients that flood, stay connected or pass their socket on."""
import collections
import contextlib
import fcntl
import json
import os
import socket
import struct

from zygotetest import PATIENCE

SPAWN, KILL, WAIT, START, STOP, STATUS, LIST, RELOAD, AWAIT, JOIN = range(1, 11)
DONE, FAILED, STARTED, STOPPED, EXITED = range(0x100, 0x105)
DETACH, PIDFD = 1, 2
HEADER = struct.Struct("IBBHIIQ")
SPEC_SIZE = 168
SECTIONS = "fds", "rlimits", "affinity", "groups", "name", "args", "env", "entry", "notes"

# `number` is a pid, or the errno of a failure.
Reply = collections.namedtuple("Reply", "type number text")


def padded(data):
    return data + bytes(-len(data) % 8)


def frame(kind, body=b"", nr_fds=0):
    return HEADER.pack(len(body), 1, 0, kind, nr_fds, 0, 1) + padded(body)


def spawn(template, entry, *args, flags=0, nr_fds=0, env=()):
    """A request that has descriptors takes them as its 0, 1 and so on."""
    given = dict(entry=entry.encode() + b"\0", args="".join(arg + "\0" for arg in args).encode(),
                 env="".join(pair + "\0" for pair in env).encode(),
                 fds=struct.pack(f"{nr_fds}i", *range(nr_fds)))
    places, data = b"", b""
    for section in (given.get(name, b"") for name in SECTIONS):
        places += struct.pack("II", SPEC_SIZE + len(data) if section else 0, len(section))
        data += padded(section)
    spec = struct.pack("II88x", SPEC_SIZE, SPEC_SIZE + len(data)) + places + data
    return frame(SPAWN, struct.pack("IIQ64sII", 88, flags, 0, template.encode(), 0, 0) + spec,
                 nr_fds)


def spilled(whole):
    """A frame without descriptors as the header and the sealed file that take its place."""
    size, _, _, kind, *_ = HEADER.unpack_from(whole)
    file = open(os.memfd_create("frame", os.MFD_ALLOW_SEALING), "wb", 0)
    file.write(whole[HEADER.size:][:size])
    fcntl.fcntl(file, fcntl.F_ADD_SEALS,
                fcntl.F_SEAL_SHRINK | fcntl.F_SEAL_GROW | fcntl.F_SEAL_WRITE)
    return HEADER.pack(size, 1, 1, kind, 1, 0, 1), file


def decode(kind, body):
    if kind == FAILED:
        return Reply(kind, struct.unpack_from("12xi", body)[0], body[16:-1].decode())
    if kind == DONE:
        return Reply(kind, 0, body[:-1].decode())
    return Reply(kind, struct.unpack_from("4xi" if kind == STARTED else "8xi", body)[0], "")


def lingering_socket(case):
    """And its server. Its last close waits until that, which never reads, goes away."""
    server = case.enterContext(socket.create_server(("127.0.0.1", 0)))
    sender = socket.create_connection(server.getsockname())
    sender.setblocking(False)
    with contextlib.suppress(BlockingIOError):
        while True:
            sender.send(bytes(1 << 16))
    sender.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 1000))
    return sender, server


class Client:
    def __init__(self, kind=socket.SOCK_SEQPACKET):
        self.socket = socket.socket(socket.AF_UNIX, kind)
        self.socket.settimeout(PATIENCE)
        self.replies = collections.deque()

    def close(self):
        self.socket.close()

    def send(self, packet, fds=()):
        socket.send_fds(self.socket, [packet], fds)

    def unpack(self, packet, fds):
        while packet:
            size, _, is_spilled, kind, nr_fds, *_ = HEADER.unpack_from(packet)
            packet = packet[HEADER.size:]
            body = os.pread(fds[nr_fds - 1], size, 0) if is_spilled else packet[:size]
            self.replies.append(decode(kind, body))
            packet, fds = packet[0 if is_spilled else size + -size % 8:], fds[nr_fds:]

    def receive(self):
        """The next reply, or None at the end."""
        while not self.replies:
            try:
                packet, fds, _, _ = socket.recv_fds(self.socket, 1 << 16, 253)
            except ConnectionResetError:
                continue
            if not packet:
                return None
            self.unpack(packet, fds)
            for fd in fds:
                os.close(fd)
        return self.replies.popleft()

    def ask(self, packet):
        try:
            self.send(packet)
        except (BrokenPipeError, ConnectionResetError):
            pass  # A daemon that has hung up may have said why.
        return self.receive()

    def outcomes(self, count):
        """The first reply to each of `count` spawns."""
        found = []
        while len(found) < count:
            if (reply := self.receive()).type != EXITED:
                found.append(reply)
        return found

    def status(self):
        reply = self.ask(frame(STATUS))
        assert reply.type == DONE, reply
        return json.loads(reply.text)
