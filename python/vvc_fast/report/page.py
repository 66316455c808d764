"""Puts text, tables and plots into one HTML file that needs nothing else."""

import base64
import io
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from vvc_fast import _core
from vvc_fast.common.clock import show
from vvc_fast.common.storage import FORMAT_VERSION, write_text
from vvc_fast.control.schedule import Schedule
from vvc_fast.evaluation.rates import interval_rates
from vvc_fast.evaluation.states import State
from vvc_fast.evaluation.verdict.model import Verdict
from vvc_fast.exceptions import counted
from vvc_fast.report import plots
from vvc_fast.report.plots.distributions import week_by_week
from vvc_fast.report.plots.over_time import total_power
from vvc_fast.report.sentences import percent
from vvc_fast.report.tables import loading_cells, metrics_table, regulator_cells, schedule_table, worst_buses_table
from vvc_fast.study.study import Study

_SIZE_INCHES, _DOTS_PER_INCH = (4.9, 3.1), 170
_MAX_MAPS = 4
_MAX_WINDOWS = 200
_CAPTIONS = {
    "reactive_energy_kvarh": "Reactive energy",
    "losses_kwh": "Losses in lines and transformers",
    "curtailed_kwh": "Curtailed PV, trips included",
    "extra_lost_kwh": "Lost energy",
    "trips": "Trips",
    "worst_interval_breach_share": "The worst interval of the worst bus, with tripped time",
    "longest_violation_s": "The longest violation",
    "vm_max_pu": "The highest voltage",
    "vm_min_pu": "The lowest voltage",
    "tap_operations": "Tap operations a day",
    "capacitor_switchings": "Capacitor switchings a day",
}


@dataclass(frozen=True)
class Answer:
    """What a report opens with."""

    state: State
    sentences: list[str]


@dataclass
class Section:
    title: str
    text: str = ""
    figures: list[tuple[str, str]] = field(default_factory=list)
    tables: list[tuple[str, pd.DataFrame, bool]] = field(default_factory=list)
    """A caption, cells of text, and whether it starts folded."""
    items: list[str] = field(default_factory=list)
    """Sentences, as a list."""
    cards: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """The verdict on each control, as `verdict_document` gives it."""
    code: tuple[str, str] | None = None
    """A caption and text to copy; it starts folded."""
    tables_first: bool = False

    def draw(self, caption: str, plot: Callable[..., Any], *arguments: Any, **options: Any) -> None:
        buffer = io.BytesIO()
        # Missing glyphs and repeats of the run's own notices are not worth a warning each.
        with matplotlib.rc_context({"font.size": 9.5}), warnings.catch_warnings(action="ignore"):
            figure = Figure(figsize=_SIZE_INCHES, layout="constrained")
            plot(*arguments, ax=figure.add_subplot(), **options)
            figure.savefig(buffer, format="png", dpi=_DOTS_PER_INCH, pil_kwargs={"compress_level": 3})
        self.figures.append((caption, base64.b64encode(buffer.getvalue()).decode()))

    def draw_metrics(self, plot: Callable[..., Any], results: Any, *metrics: str) -> Self:
        for metric in metrics:
            self.draw(_CAPTIONS[metric], plot, results, metric)
        return self


def comparison(summary: pd.DataFrame, central_kvarh: float | None, text: str) -> Section:
    table = metrics_table(summary, "strategy")
    if central_kvarh is not None:
        table.loc[len(table)] = ["central optimum", f"{central_kvarh:,.1f}", *["-"] * (table.shape[1] - 2)]
    return Section("The strategies side by side", text, tables=[("", table, False)])


def by_week(verdict: Verdict) -> Section:
    """Empty unless a standard is judged over several weeks."""
    setup, weeks = verdict.evidence.setup, verdict.evidence.results.weeks
    section = Section("Week by week", "The extreme ten-minute means of any watched bus. Crosses are weeks that fail.")
    if setup.criterion and weeks["control"].duplicated().any():
        section.draw("The highest mean", week_by_week, weeks, "vm_max_10min_pu", setup.settings["vm_max"])
        section.draw("The lowest mean", week_by_week, weeks, "vm_min_10min_pu", setup.settings["vm_min"])
    return section


def measure_of_violation(verdict: Verdict, of_chance_constraint: str) -> str:
    """Explains the columns by which the table of strategies is judged."""
    if criterion := verdict.evidence.setup.criterion:
        return f"The 10 min columns are the extreme ten-minute means of any bus, by which {criterion.title} judges."
    return of_chance_constraint


def where(study: Study, results: Mapping[str, Any], schedules: Mapping[str, Schedule]) -> Section:
    """`results` gives each strategy's own result, or the Monte Carlo study that holds it."""
    section = Section(
        "Where the limits are violated",
        "Each bus by its worst interval, with the time that its inverters were tripped. Squares are sources.",
    )
    rates = pd.DataFrame(
        {name: interval_rates(result, name, with_trips=True).max() for name, result in results.items()}
    )
    for name in list(dict.fromkeys(["none", *schedules, *results]))[:_MAX_MAPS]:
        top = max(rates.max().max(), 0.01)
        section.draw(name, plots.feeder_map, study.actual, results[name], control=name, top=top, with_trips=True)
    if len(table := worst_buses_table(study.grid, rates)):
        section.tables.append(("The worst buses", table, False))
    if phasing := study.grid.network.phasing:
        conductors = [phasing.conductors[row] for row in study.grid.buses.ids.get_indexer(rates.index)]
        cells = rates.groupby(conductors).max().map(percent)
        cells.insert(0, "conductors", cells.index, allow_duplicates=True)
        section.tables.append(("The worst terminal of each phase", cells, False))
    return section


def burden(study: Study, results: Any, loading: pd.DataFrame) -> Section:
    """`results` as for `plots.inverters`."""
    section = Section("Who bears the cost, and what carries it", "The inverters that bear most.")
    section.draw_metrics(plots.inverters, results, "reactive_energy_kvarh", "curtailed_kwh")
    if len(loading):
        section.tables.append(("Lines and transformers", loading_cells(study.grid, loading), False))
    return section


def regulators(operations: pd.DataFrame) -> Section:
    """`operations` is by strategy and regulator."""
    text = "Each step counts as an operation. In brackets are those that soon undid the one before, which is hunting."
    return Section("Tap changers and capacitors", text, tables=[("Operations", regulator_cells(operations), False)])


def gains(study: Study, schedules: Mapping[str, Schedule], *, forecast: bool) -> Section:
    section = Section("Load, PV and the gains")
    signals = study.forecast_signals if forecast else study.signals
    section.draw("The forecast" if forecast else "Total load and available PV", total_power, study.grid, signals)
    if schedules:
        section.text = (
            "A window's droop is the reactive power that an inverter settles on for each pu of voltage error."
        )
        section.draw("The droop of each window", plots.gains, schedules)
    for name, schedule in schedules.items():
        if len(table := schedule_table(schedule)):
            first = f", the first {_MAX_WINDOWS}" if len(table) > _MAX_WINDOWS else ""
            section.tables.append(
                (f"{name}: {counted('window', len(table))} in need of control{first}", table.head(_MAX_WINDOWS), True)
            )
    return section


def facts_of(study: Study) -> list[str]:
    return [repr(study.actual).removeprefix("Feeder: "), f"{show(study.profiles.start)} to {show(study.profiles.end)}"]


def write_report(
    path: Path,
    study: Study,
    answer: Answer,
    sections: list[Section],
    notices: list[str],
    facts: list[str] | None = None,
) -> None:
    """Sections that hold nothing are left out. The warnings come last. `facts` replace those under the title."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("vvc_fast", "report"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    sections = [*sections, Section("Warnings", items=notices)]
    html = environment.get_template("page.html").render(
        title=study.title,
        facts=facts or facts_of(study),
        answer=answer,
        sections=[
            section for section in sections if section.figures or section.tables or section.items or section.cards
        ],
        version=_core.__version__,
        format_version=FORMAT_VERSION,
    )
    write_text(path, html)
