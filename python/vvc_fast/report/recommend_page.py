"""The report of a recommendation."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from vvc_fast.control.baselines import default_setting
from vvc_fast.exceptions import counted
from vvc_fast.planning.lattice import require_grid_code
from vvc_fast.planning.recommend.findings import DEFAULT, NO_CONTROL, RECOMMENDED
from vvc_fast.report.page import Answer, Section, write_report
from vvc_fast.report.plots import style
from vvc_fast.report.plots.network import network_map
from vvc_fast.report.recommend_sentences import Wording, yearly_mwh
from vvc_fast.report.setting import baseline_lines, setting_section
from vvc_fast.report.words import amount, day, share
from vvc_fast.study.recommending import loop_options

_BRIEF = ("control", "lost MWh a year", "worst customer", "highest mean", "installations that meet it")
_COLOURS = {NO_CONTROL: "#9AA0A6", DEFAULT: style.DEFAULT_LINE["color"], RECOMMENDED: style.CHOSEN_COLOUR}
_BASELINE_COLOURS = ("#009E73", "#CC79A7", "#7A5195", "#8C6D31", "#000000")
_WORST_CUSTOMERS = 5


def comparison_cells(words: Wording, summary: pd.DataFrame, *, brief: bool = False) -> pd.DataFrame:
    def yearly(daily_kwh: float) -> str:
        return amount(yearly_mwh(daily_kwh))

    columns: dict[str, tuple[str, Callable[[Any], str]]] = {
        "extra_lost_kwh": ("lost MWh a year", yearly),
        "curtailed_kwh": ("of that curtailed", yearly),
        "reactive_energy_kvarh": ("Mvarh a year", yearly),
        "worst_customer_share": ("worst customer", share),
        "vm_max_10min_pu": ("highest mean", words.volts),
        "vm_min_10min_pu": ("lowest mean", words.volts),
        "failed_weeks": ("weeks that fail", str),
        "installations_kept_share": ("installations that meet it", share),
        "max_line_loading_percent": ("line loading", "{:.0f} %".format),
        "max_trafo_loading_percent": ("transformer loading", "{:.0f} %".format),
    }
    cells = {"control": [words.label(name) + " *" * stops for name, stops in summary["reaches_protection"].items()]}
    for name, (title, form) in columns.items():
        if name in summary and (summary[name].any() or "loading" not in name):
            cells[title] = [form(value) for value in summary[name]]
    if brief:
        cells["control"] = [words.label(name) for name in summary.index]
    return pd.DataFrame(cells)[list(_BRIEF) if brief else list(cells)]


def _colour(words: Wording, control: str) -> str:
    others = [name for name in words.advice.summary.index if name not in _COLOURS]
    return str(_COLOURS.get(control) or _BASELINE_COLOURS[others.index(control) % len(_BASELINE_COLOURS)])


def _lost_energy(words: Wording, *, ax: Axes) -> None:
    style.axes(ax, "", "MWh a year")
    summary = words.advice.summary.drop(NO_CONTROL).iloc[::-1]
    lost_mwh = [yearly_mwh(kwh) for kwh in summary["extra_lost_kwh"]]
    labels = [style.as_text(words.label(name)) + "\n(fails)" * (not met) for name, met in summary["met"].items()]
    bars = ax.barh(range(len(labels)), lost_mwh, 0.6, color=[_colour(words, name) for name in summary.index])
    ax.bar_label(bars, [amount(mwh) for mwh in lost_mwh], padding=3)
    ax.set_yticks(range(len(labels)), labels)
    ax.margins(x=0.15)
    ax.grid(False, axis="y")


def _by_week(words: Wording, column: str, unit: str, scale: float, limit_pu: float | None, *, ax: Axes) -> None:
    style.axes(ax, unit)
    weeks = words.advice.weeks
    for name, own in weeks.groupby("control", sort=False):
        starts = style.clock(own["start"])
        look: dict[str, Any] = {"color": _colour(words, name), "linewidth": 1.8 if name == words.chosen else 1.1}
        ax.plot(starts, scale * own[column], marker=".", markersize=3, label=style.as_text(words.label(name)), **look)
    for start in starts[own["held_out"].to_numpy()]:
        ax.axvspan(start - np.timedelta64(84, "h"), start + np.timedelta64(84, "h"), color="#EEF0F3", zorder=0)
    if limit_pu is not None:
        ax.axhline(scale * limit_pu, **style.LIMIT_LINE)
    style.over_time(ax)


def _savings(words: Wording) -> Section:
    advice, options = words.advice, words.study.recommend
    text = (
        "Lost energy is curtailment, plus the losses beyond those without control, so a control that lowers the losses "
        "can come out below zero. An installation is one draw of the "
        f"inverters' measurement errors; the voltages and the worst customer's loss hold for "
        f"{share(options.installation_share)} of them. Means are over ten minutes."
    )
    if advice.summary["reaches_protection"].any():
        text += " With a control marked *, inverters would trip, and what that loses is not counted."
    saves = advice.decision == "new_setting" and advice.saved_mwh_per_year > 0
    section = Section(f"It saves {amount(advice.saved_mwh_per_year)} MWh a year" if saves else "What each loses", text)
    if len(advice.summary) > 1:
        section.draw("Lost energy", _lost_energy, words)
        section.draw("Lost energy in each week", _by_week, words, "extra_lost_kwh", "kWh", 1.0, None)
    section.tables.append(("All weeks", comparison_cells(words, advice.summary), False))
    if len(advice.held_out):
        caption = "The weeks that were held out from the search, scaled to a year"
        section.tables.append((caption, comparison_cells(words, advice.held_out), False))
    return section


def _voltages(words: Wording) -> Section:
    study, volts, criterion = words.study, words.volts, words.study.standard
    text = "Grey weeks were held out from the search."
    if words.chosen:
        text += f" The setting has a margin of {volts(words.advice.margin_pu)} for a year with higher voltages."
    if study.grid.equipment:
        text += " Regulators are taken at the worse edge of their bands."
    section = Section("Each week against the limit", text)
    limits_pu = study.options.vm_max_pu, study.options.vm_min_pu
    tolerated = (criterion.share_above, criterion.share_below) if criterion else (0, 0)
    for word, column, limit_pu, spared in zip(("highest", "lowest"), ("max", "min"), limits_pu, tolerated, strict=True):
        caption = f"The {word} ten-minute mean" + f", but the {share(spared)} that may lie beyond" * bool(spared)
        section.draw(caption, _by_week, words, f"vm_{column}_judged_pu", volts.unit, volts.scale, limit_pu)
    return section


def _customers(words: Wording) -> Section:
    advice, grid = words.advice, words.study.grid
    text = "The share of its PV energy that each customer loses, as a mean over installations. Squares are sources."
    section = Section("Each customer's loss", text)
    names = [name for name in dict.fromkeys([words.chosen, DEFAULT]) if name in advice.summary.index]
    tables = {str(name): advice.inverters[advice.inverters["control"] == name] for name in names}
    top = 100 * max([0.001, *(table["curtailed_share"].max() for table in tables.values())])
    for name, table in tables.items():
        percent = 100 * table.groupby("bus")["curtailed_share"].max().sort_values()
        section.draw(words.label(name).capitalize(), network_map, grid.network, percent, "curtailed (%)", top)
    if words.chosen in tables:
        worst = tables[words.chosen].query("curtailed_share > 0.00005").nlargest(_WORST_CUSTOMERS, "curtailed_share")
        cells = {
            "inverter": [grid.devices.kinds["sgen"].label(sgen) for sgen in worst["sgen"]],
            "at": [grid.buses.label(bus) for bus in worst["bus"]],
            "loses": [share(value) for value in worst["curtailed_share"]],
            "kWh in these profiles": [amount(kwh) for kwh in worst["curtailed_kwh"]],
        }
        section.tables += [("Those who lose most", pd.DataFrame(cells), False)] * bool(len(worst))
    return section


def _closed_loop(words: Wording) -> Section:
    days, options = words.advice.closed_loop, loop_options(words.study)
    protection = "with protection" if words.study.protection else "without protection, as the study says"
    text = f"In steps of {1000 * (options.step_s or 0.1):g} ms {protection}, in a badly placed installation."
    section = Section("In the closed loop", text)
    if len(days):
        cells = {
            "day": [
                day(start) + " (held out)" * held for start, held in zip(days["start"], days["held_out"], strict=True)
            ],
            "chosen for": days["reason"].tolist(),
            "highest voltage": [words.volts(vm_pu) for vm_pu in days["vm_max_pu"]],
            "highest mean": [words.volts(vm_pu) for vm_pu in days["vm_max_10min_pu"]],
            "trips": [str(trips) for trips in days["trips"]],
            "curtailed kWh": [amount(kwh) for kwh in days["curtailed_kwh"]],
        }
        section.tables.append((counted("day", len(days)), pd.DataFrame(cells), False))
    return section


def write_recommend_report(words: Wording, notices: list[str], path: Path) -> None:
    study, advice, sections = words.study, words.advice, []
    if advice.setting:
        default = default_setting(require_grid_code(study.grid), study.grid.code_scale)
        settings = {"recommended": advice.setting} if words.chosen == RECOMMENDED else {}
        sections.append(setting_section(study.grid, settings | {"default": default}, study.options.vm_max_pu))
        sections[0].code = baseline_lines(advice.setting)
    sections.append(Section("Before you act", items=words.caveats()))
    sections += [_savings(words), _voltages(words), _customers(words), _closed_loop(words)]
    write_report(path, study, Answer(advice.state, words.answer()), sections, notices)
