"""The loop that all long studies share, and its thread limit. Each cluster is started here, on loopback."""

import os
import subprocess
import sys
import threading
import time
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster
from scenes import ERRORS, STUDY, levels, of_record, recorded, street, write_study
from scipy.linalg import blas
from threadpoolctl import threadpool_info, threadpool_limits

import vvc_fast as vvc
from vvc_fast import _core
from vvc_fast.common.ahead import ahead
from vvc_fast.common.threads import limited_threads, thread_limit
from vvc_fast.evaluation.batches import Batching, run_batches
from vvc_fast.evaluation.checkpoint import Checkpoint
from vvc_fast.evaluation.monte_carlo import run as monte_carlo_run

pytestmark = pytest.mark.filterwarnings("ignore::vvc_fast.exceptions.VvcWarning")
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere psutil and Python number threads differently")
# Without a limit the core takes this many threads, however few cores the machine has.
LARGE_HOST = {"RAYON_NUM_THREADS": "6"}


@dataclass
class Squares:
    computed: list
    fail_from: float

    def run(self, items, report):
        if items.stop > self.fail_from:
            raise KeyboardInterrupt
        self.computed += items
        return {"rows": np.square(items)}


def squares(folder, edges, fail_from=np.inf):
    job, found = Squares([], fail_from), np.zeros(edges[-1], dtype=int)
    store = Checkpoint(folder, {"seed": "0"}, "", item="placement", required=set())
    run_batches(job, edges, store, lambda items, chunk: np.add.at(found, items, chunk["rows"]), Batching(), "")
    return found.tolist(), job.computed


@pytest.mark.parametrize("seed", range(8))
def test_each_item_counts_once_and_only_lost_ones_are_computed_again(tmp_path, seed):
    generator = np.random.default_rng(seed)
    first, second = ([0, *np.unique(generator.integers(1, 40, 9)).tolist(), 40] for _ in range(2))
    with pytest.raises(KeyboardInterrupt):
        squares(tmp_path, first, fail_from=first[-3])
    lost = generator.integers(len(first) - 3)
    sorted(tmp_path.glob("placements_*.npz"))[lost].unlink()
    found, computed = squares(tmp_path, second)
    assert found == [item**2 for item in range(40)]
    assert computed == [*range(*[*pairwise(first)][lost]), *range(first[-3], 40)]


def test_limits_that_overlap_hold_until_the_last_ends():
    first, second = limited_threads(1), limited_threads(3)
    first.__enter__(), second.__enter__()
    assert thread_limit() == 1
    assert list(ahead([threading.get_ident] * 3, 2)) == [threading.get_ident()] * 3
    first.__exit__(None, None, None)
    assert thread_limit() == 3
    second.__exit__(None, None, None)
    assert thread_limit() == 0


def test_blas_gets_its_threads_back():
    with threadpool_limits(2):
        with limited_threads(3):
            with limited_threads(2):
                pass
            assert all(pool["num_threads"] == 1 for pool in threadpool_info())
        assert all(pool["num_threads"] == 2 for pool in threadpool_info())


def native_cpu_s(pid, python_threads):
    """The CPU time of each thread that a library has started."""
    threads = psutil.Process(pid).threads()
    return {one.id: one.user_time + one.system_time for one in threads if one.id not in python_threads}


def backtest(client):
    def linear_algebra(*_):
        matrix = np.ones((1200, 1200))
        return vvc.NoControl() if (matrix @ matrix + blas.dgemm(1, matrix, matrix)).all() else None

    options = {"window": "12h", "interval": "1h", "step_s": 1}
    controls = {
        "own": linear_algebra,
        "tuned": partial(vvc.tune_gains, n_samples=64, **options),
        "paper": partial(vvc.design_gains, n_samples=100, response_time_s=20, **options),
        "ac": partial(vvc.design_gains, n_samples=100, physics="ac", **options),
    }
    vvc.backtest(street(), of_record(recorded(4)), controls, history="2D", step_s=1, interval="1h", client=client)


def monte_carlo(client):
    profiles = levels([0.8] * 2, step="1h")
    vvc.monte_carlo(street(), profiles, ERRORS, {"static": vvc.StaticVoltVar()}, days=64, client=client)


@on_linux
@pytest.mark.parametrize("threads", [1, 2])
def test_a_worker_computes_on_as_many_threads_as_it_was_given(threads):
    options = {"host": "127.0.0.1", "dashboard_address": None, "env": LARGE_HOST}
    with LocalCluster(n_workers=1, threads_per_worker=threads, **options) as cluster, Client(cluster) as client:

        def cpu_s():
            (found,) = client.run(lambda: (os.getpid(), [one.native_id for one in threading.enumerate()])).values()
            return native_cpu_s(*found)

        client.run(exec, "import vvc_fast.study.study", {})
        # Dask's nanny gives BLAS one thread, but a worker without a nanny has as many as the host has cores.
        # It is set from a thread that ends, since threadpoolctl leaves BLAS to the first thread that sets it.
        client.run(lambda: (threading.Thread(target=threadpool_limits, args=[4]).start(), time.sleep(2))[1])
        before = cpu_s()
        backtest(client), monte_carlo(client)
        busy = [thread for thread, seconds in cpu_s().items() if seconds > before.get(thread, -1)]
    assert len(busy) == threads


@on_linux
def test_the_commands_threads_limit_its_designs_too(tmp_path):
    study = write_study(tmp_path, STUDY + '[designs.tuned]\nkind = "tuned"\nn_samples = 64')
    script = """
import sys, psutil, vvc_fast.cli.commands, vvc_fast.cli.main, vvc_fast.report.page
vvc_fast.report.page.Section.draw = lambda *_, **__: None
before = psutil.Process().num_threads()
vvc_fast.cli.main.main(sys.argv[1:])
print(psutil.Process().num_threads() - before)
"""
    command = ["montecarlo", study, "--days", "4", "--threads", "1", "--out", tmp_path / "out"]
    printed = subprocess.check_output([sys.executable, "-c", script, *command], env=os.environ | LARGE_HOST)
    assert printed.split()[-1] == b"1"


def test_a_large_study_takes_fewer_days_at_once(monkeypatch, tmp_path):
    # One interval, seven buses, two limits, with and without trips.
    rates, lanes = 28, _core.simd_lanes()
    monkeypatch.setattr(monte_carlo_run, "_MAX_COUNTS_AT_ONCE", 2 * lanes * rates)
    sun, controls = levels([0.5] * 2, step="5s"), {"none": vvc.NoControl()}
    vvc.monte_carlo(street(), sun, ERRORS, controls, days=4 * lanes, threads=4, checkpoint=tmp_path)
    assert len(list(tmp_path.glob("days_*.npz"))) == 2
