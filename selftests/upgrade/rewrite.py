# SPDX-License-Identifier: MIT
"""Stands at the daemon's path: changes the image as another release might, and runs zygoted."""
import fcntl
import os
import struct
import sys

HEADER_SIZE = 16


def padded(data):
    return data + bytes(-len(data) % 8)


def pack(items):
    return b"".join(struct.pack("II", len(name) + 1, len(value)) + padded(name.encode() + b"\0") +
                    padded(value) for name, value in items)


def unpack(data):
    """The pairs of a name and a value, or None if `data` is no record."""
    items, rest = [], data
    while len(rest) >= 16:
        name_size, size = struct.unpack_from("II", rest)
        start = 8 + name_size + -name_size % 8
        items.append((rest[8:7 + name_size].decode("latin-1"), rest[start:][:size]))
        rest = rest[start + size + -size % 8:]
    is_record = items and all(name and name.isprintable() for name, _ in items)
    return items if is_record and pack(items) == data else None


def add_fields(items):
    return [("from-the-future", b"x"), *((name, pack(add_fields(inner)) if (inner := unpack(value))
                                          else value) for name, value in items)]


def add_descriptor(items):
    os.set_inheritable(fd := os.open("/dev/null", os.O_RDONLY), True)
    return [(name, value + struct.pack("i", fd) if name == "descriptors" else value)
            for name, value in items]


def paths(items, above=""):
    for name, value in items:
        yield above + name
        yield from paths(unpack(value) or [], f"{above}{name}/")


def main(change, daemon, argument):
    fd = int(os.environ["ZYGOTED_IMAGE"])
    image = os.pread(fd, 1 << 24, 0)
    header, items = image[:HEADER_SIZE], unpack(image[HEADER_SIZE:])
    if change == "version":
        header = header[:8] + struct.pack("II", 1000, 0)
    elif change == "fields":
        items = add_fields(items)
    elif change == "descriptor":
        items = add_descriptor(items)
    elif change == "list":
        with open(argument, "w") as file:
            print(*sorted(set(paths(items))), sep="\n", file=file)
    image = header + pack(items)
    if change == "key":
        image = image.replace(b"pool-max\0", b"pool-new\0")
    elif change == "cut":
        image = image[:-12]

    new = os.memfd_create("image", os.MFD_ALLOW_SEALING | os.MFD_CLOEXEC)
    os.write(new, image)
    fcntl.fcntl(new, fcntl.F_ADD_SEALS, fcntl.F_SEAL_SEAL | fcntl.F_SEAL_SHRINK |
                fcntl.F_SEAL_GROW | fcntl.F_SEAL_WRITE)
    os.dup2(new, fd)
    os.execv(daemon, sys.argv)
