"""Keep memory cheap for the programs being timed, on a virtual machine under Linux.

Its host may take back pages that lie idle for two seconds, and the next program to touch them pays
up to a hundred times the usual price. So the driver holds a stock of memory, gives it up as fast as
the jobs ask for it, and takes it back when they end.
"""

import re
import sys
import time
from pathlib import Path
from threading import Thread

import numpy as np

# Above 32 MB, a freed block goes straight back to the system.
BLOCK = 34 * 2**20


def bytes_in_use():
    return 1024 * int(re.search(r"AnonPages:\s*(\d+)", Path("/proc/meminfo").read_text())[1])


def keep_memory_warm(gigabytes=3):
    if sys.platform != "linux":
        return
    stock = [np.ones(BLOCK, np.uint8) for _ in range(int(gigabytes * 1e9 / BLOCK))]
    level = bytes_in_use()

    def regulate():
        while True:
            excess = bytes_in_use() - level
            if excess > 0 and stock:
                stock.pop()
            elif excess < -2 * BLOCK:
                stock.append(np.ones(BLOCK, np.uint8))
            else:
                time.sleep(0.01)

    Thread(target=regulate, daemon=True).start()
