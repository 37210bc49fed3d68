# SPDX-License-Identifier: MIT
"""peer.py NAME: the service that the cases call."""
import errno
import os
import sys

from zygote import channel

(ECHO, WHO, RAISE, CALL, HOLD, HELD, ANSWER, DROP, NOTE, NOTES, WRITE, PIPE, SHARE, READ,
 EXIT) = range(1, 16)

ERRORS = {
    "os": OSError(errno.ENOENT, "no such thing"),
    "value": ValueError("bad\0value"),
    "key": KeyError("k"),
    "exit": SystemExit(3),
}


def serve(name):
    held, notes, buffers = [], [], []

    def fail(call):
        if call.values[0] == "result":
            return 1, object()
        if call.values[0] == "deferred":
            call.defer()
        raise ERRORS.get(call.values[0], ERRORS["os"])

    def hold(call):
        call.defer()
        held.append(call)

    def pipe(call):
        reader, writer = os.pipe()
        os.write(writer, b"piped")
        os.close(writer)
        return open(reader, "rb")

    def share(call):
        buffers.append(channel.Buffer(10000))
        buffers[-1].view[5000:5003] = b"abc"
        return buffers[-1].range(5000, 3)

    handlers = {
        ECHO: lambda call: call.values,
        WHO: lambda call: (call.pid, call.uid, call.gid, call.time_left or -1.0),
        RAISE: fail,
        CALL: lambda call: call.values[0].call(*call.values[1:]),
        HOLD: hold,
        HELD: lambda call: tuple(each.cancelled for each in held),
        ANSWER: lambda call: held.pop().reply(*call.values),
        DROP: lambda call: call.defer(),
        NOTE: lambda call: notes.append((*call.values, call.oneway)),
        NOTES: lambda call: sum(notes, ()),
        WRITE: lambda call: os.write(call.values[0].fileno(), b"written\n"),
        PIPE: pipe,
        SHARE: share,
        READ: lambda call: (bytes(call.values[0]), call.values[0].readonly),
        EXIT: lambda call: os._exit(0),
    }
    channel.registry.add(name, channel.new_object(lambda call: handlers[call.code](call),
                                                  accept_fds=True))
    channel.serve()


if __name__ == "__main__":
    serve(sys.argv[1])
