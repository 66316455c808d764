"""A setting as a person would enter it: in the grid code's volts and in per cent."""

import json
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from vvc_fast.common.arrays import Floats
from vvc_fast.control.base import Control
from vvc_fast.control.baselines import NoControl, VoltVarCurve, VoltWatt
from vvc_fast.control.schedule import Schedule, windows_of
from vvc_fast.control.settings import IncrementalLaw, volt_watt_of
from vvc_fast.exceptions import InputError, collected_warnings
from vvc_fast.export.inverter_settings import with_reference
from vvc_fast.export.points import active_share, points_of
from vvc_fast.network.grid import Grid
from vvc_fast.report.page import Section
from vvc_fast.report.plots import style
from vvc_fast.report.tables import IDLE_STATUSES, schedule_table

# North American utilities state voltages on this base, whatever the service.
_BASE_VOLTS = 120.0
_LOW_VOLTAGE_KV = 1.0
_Q_LABEL = "reactive power (%), injected above 0"
_SHOWN_PERCENT = (80, 120)
_MAX_WINDOWS, _MAX_ROWS = 96, 24


def nominal_volts(grid: Grid) -> float:
    """The code's, or else the inverters' own, from a phase to neutral or across their terminals."""
    if grid.grid_code and grid.grid_code.nominal_volts:
        return grid.grid_code.nominal_volts
    network, rows = grid.network, grid.inverters.bus_rows
    volts = network.phasing.base_volts[rows] if network.phasing else 1000 * network.nominal_kv[rows] / np.sqrt(3)
    alike = np.ptp(volts) < 1 and network.nominal_kv[rows].max() < _LOW_VOLTAGE_KV
    return float(round(volts[0])) if alike else _BASE_VOLTS


def _points(grid: Grid, curve: VoltVarCurve | VoltWatt) -> tuple[Floats, Floats]:
    """Voltages and powers in per cent."""
    powers_pu = np.divide(curve.p_pu, active_share(grid)) if isinstance(curve, VoltWatt) else np.array(curve.q_pu)
    return 100 * np.divide(curve.v_pu, grid.code_scale), 100 * powers_pu


def _span(grid: Grid, voltages_percent: Floats) -> str:
    if grid.grid_code and grid.grid_code.nominal_volts:
        return "{:.4g} to {:.4g} V".format(*voltages_percent * grid.grid_code.nominal_volts / 100)
    return "{:.4g} to {:.4g} % of the nominal voltage".format(*voltages_percent)


def setting_in_words(grid: Grid, setting: VoltVarCurve) -> str:
    """Its absorbing side and its Volt/Watt."""
    voltages, q_percent = _points(grid, setting)
    volt_var = f"Volt/Var from {_span(grid, voltages[-2:])}, absorbing up to {abs(q_percent[-1]):.3g} % of the rating"
    if setting.volt_watt is None:
        return f"{volt_var}, and no Volt/Watt"
    voltages, p_percent = _points(grid, setting.volt_watt)
    return f"{volt_var}, and Volt/Watt from {_span(grid, voltages[[0, -1]])}, down to {p_percent[-1]:.3g} %"


def setting_table(grid: Grid, settings: Mapping[str, VoltVarCurve]) -> pd.DataFrame:
    """A row for each point, and a voltage and a power for each setting."""
    volts = nominal_volts(grid)
    rows: dict[str, dict[str, str]] = {}
    for name, setting in settings.items():
        for mode, curve in (("Volt/Var", setting), ("Volt/Watt", setting.volt_watt)):
            if curve is None:
                rows.setdefault(f"{mode} point 1", {})[f"{name}: voltage"] = "off"
                continue
            for number, (voltage, power) in enumerate(zip(*_points(grid, curve), strict=True), 1):
                way = "" if mode == "Volt/Watt" or not power else " injected" if power > 0 else " absorbed"
                rows.setdefault(f"{mode} point {number}", {}).update(
                    {
                        f"{name}: voltage": f"{round(voltage * volts / 100, 1):g} V ({voltage:.1f} %)",
                        f"{name}: power": f"{round(abs(power), 1):g} %{way}",
                    }
                )
            rows.setdefault(f"{mode} response time", {})[f"{name}: voltage"] = f"{round(curve.response_time_s, 1):g} s"
    columns = [f"{name}: {part}" for name in settings for part in ("voltage", "power")]
    table = pd.DataFrame.from_dict(rows, orient="index").reindex(columns=columns).sort_index().fillna("")
    return table.rename_axis("").reset_index()


def curves(
    grid: Grid, settings: Mapping[str, VoltVarCurve], of_p: bool, limit_pu: float, *, ax: Axes | None = None
) -> Axes:
    """The first setting is drawn over the others. One without Volt/Watt is a flat line."""
    ax = style.axes(ax, "active power (%)" if of_p else _Q_LABEL, "voltage (V)")
    to_volts = nominal_volts(grid) / 100
    limit_percent = min(100 * limit_pu / grid.code_scale, 200)
    drawn = {name: volt_watt_of(setting) if of_p else setting for name, setting in settings.items()}
    points = {name: _points(grid, curve) if curve else ([limit_percent], [100.0]) for name, curve in drawn.items()}
    ends = np.concatenate([[limit_percent], *(voltages for voltages, _ in points.values())]).clip(*_SHOWN_PERCENT)
    low, high = ends.min() - 1.5, ends.max() + 1.5
    for number, (name, (voltages, powers)) in enumerate(points.items()):
        look = style.DEFAULT_LINE if number else {"color": style.CHOSEN_COLOUR, "linewidth": 1.8, "zorder": 3}
        ax.plot(
            to_volts * np.array([0, *voltages, 300]),
            [powers[0], *powers, powers[-1]],
            label=style.as_text(name),
            marker="o",
            markersize=4,
            markevery=slice(1, -1 if drawn[name] else 0),
            **look,
        )
    ax.axvline(to_volts * limit_percent, label="upper limit", **style.LIMIT_LINE)
    ax.set_xlim(to_volts * low, to_volts * high)
    style.legend(ax)
    return ax


def _reference_note(grid: Grid, setting: VoltVarCurve) -> str:
    """Some codes reach a late curve only by moving the reference voltage."""
    try:
        with collected_warnings():
            reference_pu = with_reference(setting, grid)[0][0].reference_pu
    except InputError:
        return " It is outside the grid code's ranges, so an inverter may refuse it."
    if abs(reference_pu - 1) < 1e-9:
        return ""
    shift = 100 * (reference_pu - 1)
    return (
        f" To stay within the code's ranges, set the reference voltage to {100 * reference_pu:.4g} % and enter each "
        f"Volt/Var voltage {abs(shift):.3g} % {'lower' if shift > 0 else 'higher'} than here, as the settings files do."
    )


def setting_section(grid: Grid, settings: Mapping[str, VoltVarCurve], limit_pu: float) -> Section:
    """The first of `settings` is the one to order, and the others are for comparison."""
    text = f"Voltages are also in per cent of {nominal_volts(grid):g} V. Powers are in per cent of the rating."
    section = Section("The setting", text + _reference_note(grid, next(iter(settings.values()))), tables_first=True)
    section.tables.append(("", setting_table(grid, settings), False))
    section.draw("Volt/Var", curves, grid, settings, False, limit_pu)
    if any(setting.volt_watt for setting in settings.values()):
        section.draw("Volt/Watt", curves, grid, settings, True, limit_pu)
    return section


def baseline_lines(setting: VoltVarCurve) -> tuple[str, str]:
    """A caption, and the lines of a study file that give this setting."""

    def numbers(values: object) -> str:
        return json.dumps(np.round(np.array(values), 9).tolist())

    lines = ["[baselines.ordered]", 'kind = "volt_var"', f"v_pu = {numbers(setting.v_pu)}"]
    lines += [f"q_pu = {numbers(setting.q_pu)}", f"response_time_s = {setting.response_time_s:g}"]
    lines += [f'priority = "{setting.priority}"']
    if limit := setting.volt_watt:
        keys = (
            f"v_pu = {numbers(limit.v_pu)}, p_pu = {numbers(limit.p_pu)}, response_time_s = {limit.response_time_s:g}"
        )
        lines.append(f"volt_watt = {{ {keys} }}")
    return "To use it in other studies of this feeder", "\n".join(lines)


def _as_curve(grid: Grid, setting: Control) -> VoltVarCurve | None:
    """The paper's law settles on a curve too, which is given for the largest inverter."""
    if isinstance(setting, VoltWatt):
        return VoltVarCurve(v_pu=setting.v_pu[:2], q_pu=[0, 0], volt_watt=setting)
    if not isinstance(setting, IncrementalLaw):
        return setting if isinstance(setting, VoltVarCurve) else None
    largest = grid.inverters.rating_mva.argmax()
    v_pu, q_mvar = points_of(setting, grid.inverters)[:, largest]
    # Without a lag it has no response time to speak of, and without a gain no slope.
    response_s = setting.response_time_s if np.isfinite(setting.response_time_s) else 0.0
    q_pu = (q_mvar / grid.inverters.rating_mva[largest]).clip(-1, 1)
    return VoltVarCurve(v_pu=v_pu.clip(min=0).tolist(), q_pu=q_pu.tolist(), response_time_s=response_s)


def _curves_by_window(grid: Grid, schedule: Schedule, limit_pu: float, *, ax: Axes) -> None:
    style.axes(ax, _Q_LABEL, "voltage (V)")
    windows, to_volts = windows_of(schedule), nominal_volts(grid) / 100
    reach_percent = 100 * (limit_pu / grid.code_scale - 1 if np.isfinite(limit_pu) else 0.05)
    span = 100 + np.array([-1, 1]) * (max(reach_percent, 1) + 2)
    hours = ScalarMappable(Normalize(0, 24), "turbo")
    idle = schedule.table["status"].isin(IDLE_STATUSES).to_numpy()
    for window in np.flatnonzero(~idle | idle.all())[:_MAX_WINDOWS]:
        if curve := _as_curve(grid, windows.settings[window]):
            start = windows.starts[window]
            voltages, powers = _points(grid, curve)
            colour = hours.to_rgba(start.hour + start.minute / 60)
            ax.plot(to_volts * np.array([0, *voltages, 200]), [powers[0], *powers, powers[-1]], color=colour, lw=1.2)
    ax.axvline(to_volts * 100 * limit_pu / grid.code_scale, **style.LIMIT_LINE)
    ax.set_xlim(*to_volts * span)
    ax.figure.colorbar(hours, ax=ax, label="hour of the day", ticks=range(0, 25, 6))


def control_section(grid: Grid, name: str, controls: Mapping[str, Control], limit_pu: float) -> Section:
    """The control of that name: one curve over the default, or a schedule's curve for each window."""
    control, title = controls[name], f'The setting of "{name}"'
    if isinstance(control, Schedule) and len(windows_of(control).settings) > 1:
        text = f"It changes with the window; these need control. In the plot 1 pu is {nominal_volts(grid):g} V."
        section = Section(title, text)
        section.draw("The curve of each window", _curves_by_window, grid, control, limit_pu)
        if len(table := schedule_table(control)):
            brief = table.drop(columns=["stability margin", "curtailed kW", "binding", "AC rate, %"])
            section.tables.append(("", brief.head(_MAX_ROWS), False))
        return section
    if (curve := _as_curve(grid, windows_of(control).settings[0])) is None:
        return Section(title, items=[] if isinstance(control, NoControl) else [repr(control)])
    default = controls.get("grid_code")
    others = {"default": default} if isinstance(default, VoltVarCurve) and default != control else {}
    return replace(setting_section(grid, {name: curve} | others, limit_pu), title=title)
