# SPDX-License-Identifier: MIT
"""Runs groupby in multiprocessing's forkserver, for each serial number on the socket at 0.

Its clock runs from start() to join(), so that the way to here and back is not held against it.
"""
import multiprocessing
import os
import struct
import sys
import time

# The last three spare each child an import, and the job's compilation.
PRELOAD = ["numpy", "pandas", "scipy.stats", "multiprocessing.popen_forkserver", "groupby",
           __name__]


def run_job(serial: int) -> None:
    sys.modules["groupby"].main(serial)


def serve() -> None:
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(PRELOAD)
    while request := os.read(0, 8):
        began = time.monotonic_ns()
        process = context.Process(target=run_job, args=struct.unpack("Q", request))
        process.start()
        process.join()
        os.write(0, struct.pack("QQq", began, time.monotonic_ns(), process.exitcode))
