"""What the commands print."""

import re
import textwrap
from collections.abc import Iterable

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table

from vvc_fast.common.clock import show
from vvc_fast.control.schedule import Schedule, headline
from vvc_fast.evaluation.verdict.model import Verdict
from vvc_fast.report.sentences import sentences, verdict_document
from vvc_fast.report.tables import metrics_table, schedule_table
from vvc_fast.study.designs import described
from vvc_fast.study.study import Study
from vvc_fast.study.survey import Survey

_MAX_WIDTH, _FEW_COLUMNS = 120, 6


def _console() -> Console:
    # Users' names are text, not markup.
    return Console(markup=False, highlight=False, emoji=False)


def line(text: str) -> None:
    _console().print(text, soft_wrap=True)


def paragraphs(texts: Iterable[str], mark: str = "") -> None:
    """Wrapped at whole words."""
    wrapper = textwrap.TextWrapper(min(_console().width, _MAX_WIDTH), mark, " " * len(mark))
    wrapper.break_long_words = wrapper.break_on_hyphens = False
    for text in texts:
        # A number stays on one line with its unit.
        line(wrapper.fill(re.sub(r"(?<=\d) (?=%|V\b|pu\b|[kM]Wh?\b)", "\0", text)).replace("\0", " "))


def table(frame: pd.DataFrame) -> None:
    """Never cuts a cell, however narrow the terminal."""
    drawn = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for position, (heading, cells) in enumerate(frame.items()):
        # A heading takes about two lines where there is room, and a line for each word where there is none.
        roomy = (len(str(heading)) + 3) // 2 if frame.shape[1] <= _FEW_COLUMNS else 0
        width = max(roomy, *map(len, [*cells, *str(heading).split()]))
        drawn.add_column(str(heading), justify="right" if position else "left", width=width)
    for row in frame.itertuples(index=False):
        drawn.add_row(*row)
    console = _console()
    console.width = max(console.width, sum((column.width or 0) + 3 for column in drawn.columns))
    console.print(drawn)


def metrics(summary: pd.DataFrame, heading: str) -> None:
    table(metrics_table(summary, heading))


def schedule(designed: Schedule) -> None:
    line(headline(designed))
    if len(active := schedule_table(designed)):
        table(active)


def answer(summary: pd.DataFrame, verdict: Verdict) -> None:
    metrics(summary, "strategy")
    for name, words in verdict_document(verdict)["verdicts"].items():
        line(f"{name}: {words['headline']}")
        for text in filter(None, [*words["reasons"], words["cost"]]):
            line(f"  - {text}")
    for sentence in sentences(verdict.scope, verdict.evidence):
        line(sentence)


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
        facts["backtest"] = f"{len(days)} day(s), {days[0].date} to {days[-1].date}"
        if study.uncertainty is None:
            facts["uncertainty"] = "learned from the history before each day"
            facts["forecast"] = facts["forecast"].replace("the profiles themselves", "the mean of that history")
    for name, extreme in (("lowest voltage", found.lowest), ("highest voltage", found.highest)):
        if extreme:
            facts[name] = f"{extreme[0]:.4f} pu without control, at bus {extreme[1]}, {show(extreme[2])}"
    for name, fact in facts.items():
        line(f"{name:<16} {fact}")
