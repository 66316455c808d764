"""Runs chunks of days on a Dask cluster."""

import pickle
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any, Protocol, TypeVar

from vvc_fast import _core
from vvc_fast.common import checks
from vvc_fast.exceptions import InputError, VvcError

_LEAST_IN_FLIGHT = 64

_Result_co = TypeVar("_Result_co", covariant=True)


class Job(Protocol[_Result_co]):
    def run(self, days: range, threads: int) -> _Result_co: ...


def _distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError('a cluster needs Dask distributed: install vvc-fast with its extra "cluster"') from None
    return distributed


@contextmanager
def connect(address: str) -> Iterator[Any]:
    distributed = _distributed()
    try:
        client = distributed.Client(address, timeout="10s", set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the Dask scheduler at {address}: {error}") from None
    with client:
        yield client


def checked_client(client: object) -> Any:
    return checks.instance("client", client, _distributed().Client, "a distributed.Client")


def _unpack(version: str, packed: bytes) -> Job[Any]:
    if version != _core.__version__:
        raise InputError(f"a worker has vvc-fast {_core.__version__} and the client {version}; install the same")
    job: Job[Any] = pickle.loads(packed)
    return job


def _run(job: Job[_Result_co], days: range) -> _Result_co:
    return job.run(days, _distributed().get_worker().state.nthreads)


def run_chunks(client: Any, job: Job[_Result_co], chunks: list[range]) -> Iterator[_Result_co]:
    """Yields the chunks as they finish. Few are in flight, so memory does not grow with their number."""
    distributed = _distributed()
    # A task, not scattered data: the scheduler can make it again if the worker that held it dies.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        shared = client.submit(_unpack, _core.__version__, distributed.protocol.pickle.dumps(job), pure=False)
    waiting = iter(chunks)
    running = distributed.as_completed(loop=client.loop)
    pending: set[Any] = set()

    def top_up() -> None:
        in_flight = max(_LEAST_IN_FLIGHT, 3 * sum(client.nthreads().values()))
        for days in islice(waiting, max(in_flight - len(pending), 0)):
            future = client.submit(_run, shared, days, pure=False)
            pending.add(future)
            running.add(future)

    try:
        top_up()
        for future in running:
            yield future.result()
            pending.discard(future)
            top_up()
    except (distributed.KilledWorker, distributed.CancelledError) as error:
        raise VvcError(f"the cluster gave up on a chunk of days, but finished ones are kept: {error}") from error
    finally:
        if pending and client.status == "running":
            client.cancel(list(pending))
