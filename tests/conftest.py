import html
import os

import pytest

# The tests run side by side, and idle BLAS threads would spin on the cores that the others need.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture
def no_plots(monkeypatch):
    """Drawing takes most of a small run's time, and tests/report covers it."""
    monkeypatch.setattr("vvc_fast.report.page.Section.draw", lambda *_, **__: None)


@pytest.fixture
def short_search(monkeypatch):
    """On six houses, a few generations and a small sample of the rows find the setting."""
    monkeypatch.setattr("vvc_fast.planning.recommend.choice._GENERATIONS", 4)
    monkeypatch.setattr("vvc_fast.planning.recommend.choice._RESTARTS", 1)
    monkeypatch.setattr("vvc_fast.planning.recommend.choice._LATER_GENERATIONS", 1)
    monkeypatch.setattr("vvc_fast.planning.recommend.weeks._SAMPLE_ROWS", (150, 150))


@pytest.fixture
def reported(tmp_path):
    """The words of a report. The terminal shows only as many as fit on one screen."""
    return lambda out="out": html.unescape((tmp_path / out / "report.html").read_text(encoding="utf-8"))


@pytest.fixture
def command(tmp_path, capsys, no_plots):
    """Runs a command on the small study, and returns its exit code, output and errors."""
    from scenes import STUDY, write_study

    from vvc_fast.cli.main import main

    def run(name, *more, text=STUDY, out="out", net=None):
        folder = [] if name == "check" else ["--out", str(tmp_path / out), "--quiet"]
        code = main([name, str(write_study(tmp_path, text, net)), *folder, *map(str, more)])
        printed = capsys.readouterr()
        return code, printed.out, printed.err

    return run
