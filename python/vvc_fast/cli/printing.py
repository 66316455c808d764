"""What the commands print."""

import os
import re
import shlex
import subprocess
import textwrap
from bisect import bisect_right
from collections.abc import Iterable
from itertools import accumulate

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table

from vvc_fast.common.clock import show
from vvc_fast.control.schedule import Schedule, headline
from vvc_fast.evaluation.verdict.model import Verdict
from vvc_fast.exceptions import counted
from vvc_fast.report import answer as wording
from vvc_fast.report.sentences import verdict_document
from vvc_fast.report.tables import metrics_table, schedule_table
from vvc_fast.study.designs import described
from vvc_fast.study.study import Study
from vvc_fast.study.survey import Survey

_MAX_WIDTH, _SCREEN_LINES, _FEW_COLUMNS = 120, 24, 6
_BRIEF = (
    "strategy", "reactive kvarh", "losses kWh", "curtailed kWh", "worst rate", "worst interval", "with trips", "trips",
    "tap moves", "highest 10 min", "failed weeks",
)  # fmt: skip


def _console() -> Console:
    # Users' names are text, not markup.
    return Console(markup=False, highlight=False, emoji=False)


def line(text: str) -> None:
    _console().print(text, soft_wrap=True)


def command_line(words: Iterable[object]) -> str:
    """Quoted for the shell of this system."""
    parts = ["vvc-fast", *map(str, words)]
    return subprocess.list2cmdline(parts) if os.name == "nt" else shlex.join(parts)


def _wrapped(text: str, mark: str = "") -> list[str]:
    """At whole words. A number stays on one line with its unit."""
    width = min(console.width, _MAX_WIDTH) if (console := _console()).is_terminal else _MAX_WIDTH
    wrapper = textwrap.TextWrapper(width, mark, " " * len(mark), break_long_words=False, break_on_hyphens=False)
    lines = wrapper.wrap(re.sub(r"(?<=\d) (?=%|V\b|pu\b|[kM]Wh?\b)", "\0", text))
    return [one.replace("\0", " ") for one in lines]


def paragraphs(texts: Iterable[str], mark: str = "") -> None:
    """In a file or a pipe each stays on one line, where it can be searched for."""
    for text in texts:
        line("\n".join(_wrapped(text, mark)) if _console().is_terminal else mark + text)


def _drawn(frame: pd.DataFrame) -> Table:
    drawn = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for position, (heading, cells) in enumerate(frame.items()):
        # A heading takes about two lines where there is room, and a line for each word where there is none.
        roomy = (len(str(heading)) + 3) // 2 if frame.shape[1] <= _FEW_COLUMNS else 0
        width = max(roomy, *map(len, [*cells, *str(heading).split()]))
        drawn.add_column(str(heading), justify="right" if position else "left", width=width)
    for row in frame.itertuples(index=False):
        drawn.add_row(*row)
    return drawn


def table(frame: pd.DataFrame) -> None:
    """Never cuts a cell, however narrow the terminal."""
    console, drawn = _console(), _drawn(frame)
    console.width = max(console.width, sum((column.width or 0) + 3 for column in drawn.columns))
    console.print(drawn)


def metrics(summary: pd.DataFrame, heading: str) -> None:
    table(metrics_table(summary, heading))


def schedule(designed: Schedule) -> None:
    line(headline(designed))
    if len(active := schedule_table(designed)):
        table(active)


def one_screen(opening: list[str], cells: pd.DataFrame, caveats: list[str], closing: list[str]) -> None:
    """As many of the caveats as there is room for; the report has all."""
    console = _console()
    with console.capture() as captured:
        console.print(_drawn(cells))
    height = max(console.height - 1 if console.is_terminal else 0, _SCREEN_LINES)
    room = height - len(captured.get().splitlines()) - sum(len(_wrapped(text)) for text in opening + closing)
    ends = list(accumulate(len(_wrapped(text, "- ")) for text in caveats))
    shown = len(caveats) if max(ends, default=0) <= room else max(bisect_right(ends, room - 1), 1)
    paragraphs(opening)
    table(cells)
    paragraphs(caveats[:shown] + [f"The report has {len(caveats) - shown} more."] * (shown < len(caveats)), "- ")
    for text in closing:
        line(text)


def answer(verdict: Verdict, closing: list[str], one_day: pd.DataFrame | None = None) -> None:
    """`one_day` has more controls than were judged, and then gives the table."""
    cells = metrics_table(verdict.evidence.results.summary if one_day is None else one_day, "strategy")
    cells = cells[[title for title in cells if title in _BRIEF]]
    cells = cells.rename(columns={"strategy": "strategy" if one_day is None else "on one day"})
    headlines = {name: words["headline"] for name, words in verdict_document(verdict)["verdicts"].items()}
    others = [f"{name}: {headline}" for name, headline in headlines.items() if name != verdict.best]
    others = [wording.ONE_DAY] * (one_day is not None) + others
    one_screen(wording.answer(verdict), cells, others + wording.caveats(verdict), closing)


def understood(study: Study, found: Survey) -> None:
    options, profiles = study.options, study.profiles
    facts = {
        "network": repr(study.actual).removeprefix("Feeder: "),
        "time span": f"{show(profiles.start)} to {show(profiles.end)} ({profiles.end - profiles.start})",
        "peak load": f"{found.peak_load_kw:,.1f} kW",
        "peak PV": f"{found.peak_pv_kw:,.1f} kW",
        "forecast": "the profiles themselves" if study.forecast is profiles else "separate from the profiles",
        "uncertainty": repr(study.uncertainty),
        "design": (
            f"epsilon {', '.join(f'{epsilon:g}' for epsilon in study.epsilons)}; " * bool(study.epsilons)
            + f"{options.vm_min_pu:g} to {options.vm_max_pu:g} pu; "
            + f"windows of {options.window_ms / 60_000:g} min, " * bool(study.epsilons)
            + f"intervals of {options.interval_ms / 60_000:g} min"
        ),
        **{f"design {name}": described(design) for name, design in study.designs.items()},
        "criterion": f"{study.standard.title}, on ten-minute means" if study.standard else "the chance constraint",
        "baselines": ", ".join(study.baselines),
        "protection": "on" if study.protection else "off",
    }
    if study.uncertainty is None and not study.backtest:
        # A planning study has none of these.
        facts = {name: fact for name, fact in facts.items() if name not in ("forecast", "uncertainty", "design")}
        facts["limits"] = f"{options.vm_min_pu:.4g} to {options.vm_max_pu:.4g} pu"
    if study.backtest:
        days = study.backtest_plan.job.days
        facts["backtest"] = f"{counted('day', len(days))}, {days[0].date} to {days[-1].date}"
        if study.uncertainty is None:
            facts["uncertainty"] = "learned from the history before each day"
            facts["forecast"] = facts["forecast"].replace("the profiles themselves", "the mean of that history")
    for name, extreme in (("lowest voltage", found.lowest), ("highest voltage", found.highest)):
        if extreme:
            facts[name] = f"{extreme[0]:.4f} pu without control, at bus {extreme[1]}, {show(extreme[2])}"
    named_facts(facts)


def named_facts(facts: dict[str, str]) -> None:
    for name, fact in facts.items():
        line(f"{name:<16} {fact}")
