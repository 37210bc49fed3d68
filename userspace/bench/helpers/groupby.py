# SPDX-License-Identifier: MIT
"""The job of python-job. It takes a serial number, and ends as job.h says."""
import os
import struct
import sys
import time

import numpy as np
import pandas as pd
import scipy.stats  # noqa: F401 (a cold run is to load what the templates do)

ROWS = 1000


def main(serial: int) -> None:
    entry = time.monotonic_ns()
    rows = np.arange(ROWS)
    sales = pd.DataFrame({"shop": rows % 7, "amount": rows + serial})
    digest = int(sales.groupby("shop")["amount"].sum()[0])
    os.write(1, struct.pack("5Q", serial, entry, time.monotonic_ns(), digest, 0))
    sys.exit(2 + serial % 100)


if __name__ == "__main__":
    main(int(sys.argv[1]))
