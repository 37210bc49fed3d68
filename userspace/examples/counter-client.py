# SPDX-License-Identifier: MIT
"""counter-client.py NAME AMOUNT: add to a counter service, and print its total."""
import sys

import zygote
from zygote import channel

ADD = 1  # as in counter.h
TIMEOUT = 30


def main() -> int:
    try:
        name, text = sys.argv[1:]
        amount = channel.I64(int(text))
    except (ValueError, OverflowError):
        print("usage: counter-client.py NAME AMOUNT", file=sys.stderr)
        return 2
    try:
        total, = channel.registry.wait(name, TIMEOUT).call(ADD, amount, timeout=TIMEOUT)
    except zygote.Error as error:
        sys.exit(f"counter-client: {error.strerror}")
    print(total)
    return 0


if __name__ == "__main__":
    sys.exit(main())
