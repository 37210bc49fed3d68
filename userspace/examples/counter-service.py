# SPDX-License-Identifier: MIT
"""counter-service.py NAME: keep a total that others add to, for as long as the bus lasts."""
import errno
import sys

import zygote
from zygote import channel

ADD = 1  # as in counter.h


class Counter:
    total = 0

    def __call__(self, call: channel.Call) -> int:
        if call.code != ADD:
            raise OSError(errno.EOPNOTSUPP, "a counter can only add")
        if not call.values or type(call.values[0]) is not int:
            raise OSError(errno.EINVAL, "the amount must be an i64")
        try:
            self.total = channel.I64(self.total + call.values[0])
        except OverflowError:
            raise OSError(errno.ERANGE, "the total would overflow") from None
        return self.total


def main() -> int:
    if len(sys.argv) != 2:
        print("usage: counter-service.py NAME", file=sys.stderr)
        return 2
    try:
        # With no pool, every call is handled on this thread, and the total needs no lock.
        channel.set_pool_limit(0)
        channel.registry.add(sys.argv[1], channel.new_object(Counter()))
        channel.serve()
    except zygote.Error as error:
        sys.exit(f"counter-service: {error.strerror}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
