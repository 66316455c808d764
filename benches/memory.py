"""Runs a function of a benchmark module in a fresh process, to see its peak memory alone."""

import multiprocessing
import re
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path


def _measure(prepare, arguments):
    work = prepare(*arguments)
    start = time.perf_counter()
    result = work()
    seconds = time.perf_counter() - start
    # Not ru_maxrss, which starts at the parent's size.
    peak_kb = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    return seconds, peak_kb / 1024, result


def in_fresh_process(prepare, *arguments):
    """The seconds that `prepare(*arguments)()` takes, the process's peak in MB, and the result. Linux only."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, prepare, arguments).result()
