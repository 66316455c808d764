"""A cluster that cannot do the work says so. Each is started here, on the loopback interface."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from distributed import Client, LocalCluster
from scenes import ERRORS, STUDY, levels, recorded, street

import vvc_fast as vvc

BACKTEST = """
network = { file = "net.json" }
backtest = { history = "1D" }
design = { step_s = 10, epsilon = 0.05, n_samples = 50, window = "12h", interval = "12h" }
profiles = { sgen_p = { file = "days.csv", unit = "pu" }, load_p = { file = "days.csv", unit = "pu", scale = 0.1 } }
"""
WITHOUT = "sys.modules['vvc_fast'] = None"
OTHER_VERSION = "sys.modules['vvc_fast'] = types.SimpleNamespace(__version__='0.0.1')"
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def dask(role, preparation, *arguments):
    code = f"import sys, types; {preparation}; from distributed.cli.dask_{role} import main; main()"
    with subprocess.Popen([sys.executable, "-c", code, *LOCAL, *arguments], stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def worker(address, preparation):
    return dask("worker", preparation, address, "--no-nanny", "--nthreads", "1")


@contextmanager
def scheduler(folder, preparation):
    path = folder / "scheduler.json"
    with (
        dask("scheduler", preparation, "--port", "0", "--scheduler-file", str(path)) as process,
        Client(scheduler_file=str(path), timeout="120s", set_as_default=False) as client,
    ):
        yield client, process


@pytest.fixture
def empty():
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=0, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def errors_of_both(command, tmp_path):
    recorded(2).to_csv(tmp_path / "days.csv", index_label="time")

    def run(address):
        for name, text in (("montecarlo", STUDY), ("backtest", BACKTEST)):
            code, _, errors = command(name, "--scheduler", address, text=text, out=name)
            assert code == 2
            yield errors

    return run


def some_days(client):
    profiles = levels([0.5, 0.6], step="1min")
    return vvc.monte_carlo(street(), profiles, ERRORS, {"none": vvc.NoControl()}, days=4, client=client).table


def until_waiting(capsys, running):
    said = ""
    for _ in range(2400):
        said += capsys.readouterr().err
        if "has no workers; waiting for one (dask worker tcp://127.0.0.1:" in said:
            return
        assert not running.done(), running.result()
        time.sleep(0.05)
    pytest.fail("the wait was silent")


@pytest.mark.parametrize(
    ("preparation", "has"), [(WITHOUT, "has none"), (OTHER_VERSION, "has 0.0.1")], ids=["no", "old"]
)
def test_a_worker_without_our_version_is_named(empty, errors_of_both, preparation, has):
    with worker(empty.scheduler.address, preparation):
        empty.wait_for_workers(1, timeout=120)
        (address,) = empty.nthreads()
        for errors in errors_of_both(empty.scheduler.address):
            assert f"needs vvc-fast {vvc.__version__}, as the client has, but {address} {has}" in errors
        with pytest.raises(vvc.InputError, match=has):
            some_days(empty)


def test_a_scheduler_without_the_package_is_named(errors_of_both, tmp_path):
    with scheduler(tmp_path, WITHOUT) as (client, _):
        for errors in errors_of_both(client.scheduler.address):
            assert "the Dask scheduler cannot import vvc-fast" in errors


def test_tls_without_certificates_says_where_they_go(empty, errors_of_both):
    for errors in errors_of_both(empty.scheduler.address.replace("tcp", "tls")):
        assert "cannot reach the Dask scheduler at tls://" in errors
        assert "distributed.comm.tls" in errors


def test_the_wait_for_a_worker_is_visible_and_ends_when_one_comes(empty, capsys):
    with ThreadPoolExecutor() as pool:
        running = pool.submit(some_days, empty)
        try:
            until_waiting(capsys, running)
        finally:
            empty.cluster.scale(1)
        assert running.result(120).equals(some_days(None))


def test_a_late_worker_without_the_package_is_named(empty, capsys):
    with ThreadPoolExecutor() as pool:
        running = pool.submit(some_days, empty)
        try:
            until_waiting(capsys, running)
            with worker(empty.scheduler.address, WITHOUT), pytest.raises(vvc.InputError, match="has none"):
                running.result(120)
        finally:
            empty.close()


def test_the_wait_ends_with_the_scheduler(capsys, tmp_path):
    with ThreadPoolExecutor() as pool, scheduler(tmp_path, "pass") as (client, process):
        running = pool.submit(some_days, client)
        until_waiting(capsys, running)
        process.terminate()
        with pytest.raises(vvc.VvcError, match="the cluster gave up"):
            running.result(120)
