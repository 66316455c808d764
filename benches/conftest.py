"""Times work with pytest-benchmark, and ends the run with a table of ratios against the targets."""

import platform

import pytest

from vvc_fast import _core
from vvc_fast.study.example.files import example_study

SECONDS = {}
NOTES = []

# Work, our figure, the peer's, and the least ratio wanted.
RATIOS = [
    ("closed-loop day at 1e-5", "day 1e-5", "OpenDSS day", 250),
    ("closed-loop day, exact", "day exact", "OpenDSS day", None),
    ("Monte Carlo day on one core at 1e-5", "mc 1e-5", "OpenDSS day", 800),
    ("Monte Carlo day on one core, exact", "mc exact", "OpenDSS day", None),
    ("closed-loop day at 1e-5", "day 1e-5", "pandapower day", None),
    ("closed-loop day of Volt/Var alone", "day without Volt/Watt", "day with Volt/Watt", None),
    ("quasi-static day of minutes on ckt5 at 1e-4", "quasi-static day", "OpenDSS quasi-static day", 200),
    ("the reference hosting study, processor time", "hosting on one core", "OpenDSS hosting", 200),
    ("batch power flow, a case", "batch", "power-grid-model", 15),
    ("q, h, g and gradients", "g", "NumPy g", 5),
    ("valid M", "valid M", "NumPy valid M", 5),
    ("valid M", "valid M", "NumPy valid M, termwise", None),
    ("paper's M", "paper M", "NumPy paper M", 5),
    ("a window's design", "window", "paper as written", 100),
]


@pytest.fixture(scope="session")
def demo():
    return example_study()


@pytest.fixture
def timed(benchmark):
    """Runs `work`, keeps its median time times `scale` under `name`, and returns its result."""

    def run(name, work, *, rounds=3, scale=1.0, warm=True):
        result = benchmark.pedantic(work, rounds=rounds, warmup_rounds=int(warm))
        SECONDS[name] = benchmark.stats.stats.median * scale
        return result

    return run


@pytest.fixture
def note():
    return NOTES.append


@pytest.fixture
def seconds():
    return SECONDS


def pytest_terminal_summary(terminalreporter):
    write = terminalreporter.write_line
    write(f"\n{platform.machine()}, {_core.simd_lanes()} lanes\n")
    write("| Work | vvc-fast | Peer | Peer's time | Ratio | Target |\n|---|---|---|---|---|---|")
    for work, ours, peer, target in RATIOS:
        if ours in SECONDS and peer in SECONDS:
            ratio = SECONDS[peer] / SECONDS[ours]
            verdict = "" if target is None else f"{target}x" + (" MISSED" if ratio < target else "")
            write(f"| {work} | {SECONDS[ours]:.3g} s | {peer} | {SECONDS[peer]:.3g} s | {ratio:,.1f}x | {verdict} |")
    write("")
    for line in NOTES:
        write(line)
