"""The report of a hosting study."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from vvc_fast.control.baselines import VoltVarCurve
from vvc_fast.planning.hosting.result import ALL_HOMES, MAX_KW
from vvc_fast.report.hosting_sentences import LIMITS, Wording, power
from vvc_fast.report.page import Answer, Section, write_report
from vvc_fast.report.plots import style
from vvc_fast.report.plots.network import network_map
from vvc_fast.report.setting import baseline_lines, setting_section
from vvc_fast.report.words import amount, day, share

_LIMIT_COLOURS = ("#D55E00", "#56B4E9", "#0072B2", "#7A5195", "#E69F00", "#202830", "#CBD0D6", "#CBD0D6")
_MAX_MAPS, _MAX_PLACES, _MAX_ROWS = 4, 3, 12


def capacity_cells(words: Wording, *, brief: bool = False) -> pd.DataFrame:
    summary = words.result.summary
    titles = {"95": "95 % reach", "median": "median"}
    cells = {"control": [words.label(name) for name in summary.index]}
    cells |= {title: [words.capacity(name, key) for name in summary.index] for key, title in titles.items()}
    cells["mostly limited by"] = [LIMITS[limit] for limit in summary["limited_by"]]
    if not brief:
        cells["all, in kW"] = [f"{amount(row.kw_min)} to {amount(row.kw_max)}" for row in summary.itertuples()]
        cells["curtailed"] = [share(value) for value in summary["curtailed_share"]]
        cells["kvarh per kWh"] = [f"{value:.2f}" for value in summary["kvarh_per_kwh"]]
    return pd.DataFrame(cells)


def share_passing(words: Wording, *, ax: Axes) -> None:
    what = "placements that pass" if words.by_home else "buses that take it"
    style.axes(ax, f"{what} (%)", "new PV (kW)" if words.by_home else "the plant (kW)")
    # Later lines are thinner, so that they do not hide one that is the same.
    widths = iter(np.linspace(2.6, 1.2, len(words.result.controls)))
    for (name, own), look in style.each(
        {name: (name, own) for name, own in words.result.table.groupby("control", sort=False)}
    ):
        # Where nothing failed, more PV was not tried, so the line ends in the air.
        limited = np.sort(own["kw"][~own["limited_by"].isin([ALL_HOMES, MAX_KW])])
        percent = 100 * (1 - np.append(np.arange(len(limited) + 1), len(limited)) / len(own))
        look["label"] = style.as_text(words.label(name))
        ax.step([0, *limited, own["kw"].max()], percent, where="post", linewidth=next(widths), **look)
    for level in (95, 50):
        ax.axhline(level, color="#5A6672", linestyle=":", linewidth=0.8)
    ax.set(xlim=(0, None), ylim=(0, 102), yticks=[0, 25, 50, 75, 95])
    style.legend(ax)


def _binding(words: Wording, *, ax: Axes) -> None:
    style.axes(ax, "", f"{'placements' if words.by_home else 'buses'} (%)")
    table, names = words.result.table, list(words.result.controls)[::-1]
    percent, left = 100 * pd.crosstab(table["control"], table["limited_by"], normalize="index").loc[names], 0.0
    for (limit, label), colour in zip(LIMITS.items(), _LIMIT_COLOURS, strict=True):
        if limit in percent:
            ax.barh(range(len(names)), percent[limit], 0.6, left, color=colour, label=label)
            left = left + percent[limit].to_numpy()
    ax.set_yticks(range(len(names)), [style.as_text(words.label(name)) for name in names])
    ax.set_xlim(0, 100)
    ax.grid(False, axis="y")
    ax.figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize="small")


def _capacity(words: Wording) -> Section:
    costs = " The last two columns are medians of the curtailed and the reactive energy at the capacity."
    section = Section("The capacity", words.method() + costs, tables_first=True)
    section.tables.append(("", capacity_cells(words), False))
    section.draw(f"The share of {'placements' if words.by_home else 'buses'} against the PV", share_passing, words)
    section.draw("What fails first", _binding, words)
    return section


def _places(words: Wording) -> Section:
    section = Section("Where it binds", "The places that most often fail first.")
    table, rows = words.result.table, []
    for name, own in table[~table["limited_by"].isin([ALL_HOMES, MAX_KW])].groupby("control", sort=False):
        counts = own.groupby(["limited_by", "where"]).size().nlargest(_MAX_PLACES)
        rows += [
            (words.label(name), LIMITS[limit], where, words.series(count)) for (limit, where), count in counts.items()
        ]
    section.tables += [("", pd.DataFrame(rows, columns=["control", "limit", "at", "for"]), False)] * bool(rows)
    return section


def _map(words: Wording) -> Section:
    table, grid = words.result.table, words.study.with_new_pv.grid
    top_kw = max(min(2.5 * words.result.summary["kw_median"].max(), table["kw"].max()), 0.1)
    section = Section(
        "Bus by bus", f"Darker buses have less room, and yellow ones have {power(top_kw)} or more. Squares are sources."
    )
    by_control = dict(list(table.groupby("control", sort=False)))
    for name in list(dict.fromkeys(["none", words.best, *by_control]))[:_MAX_MAPS]:
        own = by_control[name]
        kw = pd.Series(own["kw"].to_numpy(), grid.buses.ids[grid.inverters.bus_rows[-len(own) :]])
        kw = kw[~kw.index.duplicated()].sort_values(ascending=False)
        section.draw(f"With {words.label(name)}", network_map, grid.network, kw, "kW", top_kw, colormaps["viridis"])
    weakest = by_control["none"].reset_index()["kw"].nsmallest(_MAX_ROWS).index
    buses = by_control["none"]["bus"].iloc[weakest]
    cells = {"bus": [str(bus) if grid.network.phasing else grid.buses.label(bus) for bus in buses]}
    for name, own in by_control.items():
        rows = own.iloc[weakest].itertuples()
        cells[f"with {words.label(name)}"] = [f"{power(row.kw)} ({LIMITS[row.limited_by]})" for row in rows]
    section.tables.append(("The buses with least room; buses.csv has all", pd.DataFrame(cells), False))
    return section


def _setting(words: Wording, name: str) -> Section:
    study, setting = words.study.with_new_pv, words.result.controls[name]
    assert isinstance(setting, VoltVarCurve)
    settings = {name: setting, "the code's default": VoltVarCurve.from_grid_code(study.actual)}
    section = setting_section(study.grid, settings, words.basis.limits_pu[1])
    section.title = f"The setting of {name}"
    section.text = (
        "It was searched for the most homes, whatever its reactive energy, on other placements than those above. "
        + section.text
    )
    section.code = baseline_lines(setting)
    return section


def _existing(words: Wording) -> Section:
    section = Section("Violations without new PV", "At these places, the worst value only must not get worse.")
    shown = words.result.existing_violations.groupby(["control", "criterion"], sort=False).head(_MAX_PLACES)
    rows = [
        (
            words.label(row.control),
            LIMITS[row.criterion],
            row.where,
            *(words.value(row.criterion, one) for one in (row.value, row.limit)),
        )
        for row in shown.itertuples()
    ]
    cells = pd.DataFrame(rows, columns=["control", "violation", "at", "worst value", "limit"])
    section.tables += [("The worst; summary.json has all", cells, False)] * bool(rows)
    return section


def _closed_loop(words: Wording) -> Section:
    runs, key = words.result.confirmation, "placement" if words.by_home else "bus"
    when = "on the day of its highest voltage" if words.basis.snapshot_load_pu is None else "for half an hour"
    protection = "with" if words.basis.has_protection else "without"
    text = (
        "A steady state shows neither trips nor oscillation. "
        f"So each of these ran at its capacity {when}, {protection} protection."
    )
    cells = {
        "control": [words.label(name) for name in runs["control"]],
        key: [str(one) for one in runs[key]],
        "kW": [amount(kw) for kw in runs["kw"]],
        **({"day": [day(start) for start in runs["day"]]} if words.basis.snapshot_load_pu is None else {}),
        "highest voltage": [words.volts(vm_pu) for vm_pu in runs["vm_max_pu"]],
        "highest mean": [words.volts(vm_pu) for vm_pu in runs["vm_max_10min_pu"]],
        **({"trips": [str(trips) for trips in runs["trips"]]} if words.basis.has_protection else {}),
        "oscillates": ["yes" if one else "no" for one in runs["oscillates"] | runs["diverged"]],
    }
    return Section("In the closed loop", text, tables=[("", pd.DataFrame(cells), False)] * bool(len(runs)))


def write_hosting_report(words: Wording, notices: list[str], path: Path) -> None:
    sections = [_capacity(words), *([] if words.by_home else [_map(words)])]
    sections += [Section("Before you act", items=words.caveats())]
    sections += [_setting(words, name) for name in words.basis.tuned]
    sections += [_places(words), _existing(words), _closed_loop(words)]
    answer = Answer(words.state, words.answer())
    write_report(path, words.study.with_new_pv, answer, sections, notices, words.facts())
