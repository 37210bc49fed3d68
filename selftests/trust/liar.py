# SPDX-License-Identifier: MIT
"""A mock template that tells the daemon one lie: liar.py LIE PID.

It speaks lib/template/protocol.h by itself. Its embryos only report success, and exit.
"""
import os
import select
import socket
import struct
import sys

READY, EMBRYO, RESULT = 0x201, 0x281, 0x283
lie, other = sys.argv[1], int(sys.argv[2])
control = socket.socket(fileno=63)
version = control.recv(1 << 16, socket.MSG_PEEK)[4]
setup_fds = socket.recv_fds(control, 1 << 16, 2)[1]


def send(to, kind, body, fds=()):
    socket.send_fds(to, [struct.pack("<IBBHIIQ", len(body), version, 0, kind, len(fds), 0, 0)
                         + body], fds)


def give_embryo():
    """As an orphan, it is the daemon's child."""
    ours, theirs = socket.socketpair(type=socket.SOCK_STREAM if lie == "socket" else
                                     socket.SOCK_SEQPACKET)
    if not (go_between := os.fork()):
        if pid := os.fork():
            os.write(ours.fileno(), struct.pack("i", pid))
            os._exit(0)
        theirs.close()
        control.close()
        if ours.recv(1 << 16):
            send(ours, RESULT, struct.pack("<IIiI", 16, 0, 0, 0))
        os._exit(7)
    os.waitpid(go_between, 0)
    pid = other if lie == "embryo" else struct.unpack("i", theirs.recv(4))[0]
    if lie == "embryo":
        theirs.recv(4)
    send(control, EMBRYO, struct.pack("<IiQ", 16, pid, 0),
         [theirs.fileno(), os.pidfd_open(other if lie == "pidfd" else pid)])


if lie == "group" and not os.fork():
    control.close()
    select.select([os.pidfd_open(other)], [], [])
    os._exit(0)
if os.fork():
    os._exit(0)
if lie == "group":
    os.setpgid(0, 0)
if lie == "reports":
    socket.socket(fileno=os.dup(setup_fds[0])).shutdown(socket.SHUT_RDWR)
send(control, READY, struct.pack("<IiII", 16, other if lie == "ready" else os.getpid(), 0, 0),
     os.pipe() if lie == "watches" else ())
while order := control.recv(64):
    for _ in range(struct.unpack_from("<I", order, 28)[0]):
        give_embryo()
