# SPDX-License-Identifier: MIT
"""A client of Android's zygote protocol, which knows nothing of Zygote."""
import socket
import struct


def encode(*args):
    if any("\n" in arg or "\r" in arg for arg in args):
        raise ValueError("an argument has a line break")
    return "".join(f"{line}\n" for line in (len(args), *args)).encode()


class Client:
    """`address` is a path, or @NAME for an abstract socket."""

    def __init__(self, address, timeout=30):
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM)
        self.socket.settimeout(timeout)
        try:
            self.socket.connect("\0" + address[1:] if address[0] == "@" else address)
        except OSError:
            self.socket.close()
            raise

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.socket.close()

    def send(self, data, fds=()):
        if fds:
            data = data[socket.send_fds(self.socket, [data], fds):]
        if data:
            self.socket.sendall(data)

    def read(self, size):
        data = b""
        while len(data) < size:
            if not (more := self.socket.recv(size - len(data))):
                raise EOFError("the zygote has closed the connection")
            data += more
        return data

    def read_number(self):
        return struct.unpack(">i", self.read(4))[0]

    def read_text(self):
        return self.read(self.read_number()).decode("ascii")

    def read_pid(self):
        """The pid, and the byte that tells of a wrapper."""
        return struct.unpack(">iB", self.read(5))

    def is_closed(self):
        """Wait for a byte or the end, and tell which came."""
        try:
            return not self.socket.recv(1)
        except ConnectionResetError:
            return True

    def spawn(self, *args, fds=()):
        self.send(encode(*args), fds)
        return self.read_pid()

    def query(self, *args):
        self.send(encode(*args))
        return self.read_text()

    def command(self, *args):
        self.send(encode(*args))
        return self.read_number()
