"""OpenDSS commands that give each PVSystem its Volt/Var and Volt/Watt curves, through an InvControl.

The scripts are tested in EPRI's engine and in OpenDSSDirect.py. Each distinct curve gets one `XYCurve` and one
`InvControl`, with `RefReactivePower=VARMAX`; Volt/Watt adds `CombiMode=VV_VW` on the kVA. `%PminNoVars` and
`%PminkvarMax` hold the code's rule for low power, and OpenDSS takes them of `Pmpp`. With `lag`, Q starts from zero in
each window, so it stays near zero in a snapshot.
"""

import hashlib
import math
import re
from collections import Counter, defaultdict

import numpy as np
import pandas as pd

from vvc_fast.common.arrays import Floats
from vvc_fast.common.clock import show
from vvc_fast.common.spectrum import Eigenvalues
from vvc_fast.common.storage import FORMAT_VERSION
from vvc_fast.control.baselines import VoltVarCurve, VoltWatt
from vvc_fast.control.exportable import Exportable
from vvc_fast.control.settings import volt_watt_of
from vvc_fast.exceptions import name_some, warn
from vvc_fast.export.opendss_capability import low_power_thresholds
from vvc_fast.export.opendss_phases import phased
from vvc_fast.export.points import exported_windows, points_of
from vvc_fast.network.grid import Grid
from vvc_fast.network.inverters import Inverters
from vvc_fast.network.phases.origin import PhaseOrigin

# OpenDSS has no escapes, so only names that need none reach a script. The fallback's form is reserved.
_PLAIN_NAME = re.compile(r"(?!sgen_-?\d+$)\w[\w-]*", re.ASCII | re.IGNORECASE)

# An XYCurve answers with a point's own Q from this far below its voltage. The tolerances must span
# that jump, or the control iterations may never end, and a ramp must be long beside it.
_SNAP_PU = 1e-5
_MIN_RAMP_PU = 1e-3

# At its rating an inverter gives up P for Q, and moves the voltage several times as far as X says.
_CURTAILMENT_ALLOWANCE = 5
# In each control iteration one regulator goes 70 % of the way to its band.
_ROUNDS_A_REGULATOR = 5


def pvsystem_names(inverters: Inverters) -> dict[int | str, str]:
    """For each inverter its sgen's name if that is plain and unique, or else ``sgen_<id>``."""
    given = {
        sgen: "" if pd.isna(name) else str(name)
        for sgen, name in zip(inverters.ids.tolist(), inverters.names, strict=True)
    }
    uses = Counter(name.lower() for name in given.values())
    return {
        sgen: name if _PLAIN_NAME.fullmatch(name) and uses[name.lower()] == 1 else f"sgen_{sgen}"
        for sgen, name in given.items()
    }


def _elements(grid: Grid) -> list[str]:
    own = phases.names if (phases := phased(grid)) else [None] * len(grid.inverters)
    return [
        f"PVSystem.{name or other}" for name, other in zip(own, pvsystem_names(grid.inverters).values(), strict=True)
    ]


def added_pv(grid: Grid) -> list[str]:
    """The commands that give an unbalanced circuit the PV of `with_pv`. They may run only once."""
    return phases.definitions(_elements(grid)) if (phases := phased(grid)) else []


def _own_controls(grid: Grid) -> list[str]:
    """Commands that make the circuit's own regulators and capacitors do what they do in `simulate`."""
    origin, lines = grid.network.origin, []
    if isinstance(origin, PhaseOrigin) and origin.net.control_commands:
        lines += ["! The circuit's own controls act only where they did in the study.", *origin.net.control_commands]
    if isinstance(origin, PhaseOrigin) and origin.net.added_regulators:
        warn(
            f"OpenDSS knows nothing of the Regulator on {name_some(origin.net.added_regulators)}, so its tap stays "
            "still there and the result differs; give the circuit a RegControl in its place"
        )
    if grid.equipment:
        # `Solve` would move the inverters first, and in a time series would also advance the clock.
        lines.append("! The regulators settle before the inverters act, as with settled=True.")
        lines += (
            ["_SolveNoControl", "_SampleControls", "_DoControlActions"] * _ROUNDS_A_REGULATOR * len(grid.regulators)
        )
    return lines


def window_scripts(control: Exportable, grid: Grid, *, lag: bool) -> dict[pd.Timestamp, str]:
    """The commands that set up each window, by its start."""
    inverters, windows = grid.inverters, exported_windows(control)
    first = windows.volt_var_settings[0]
    watt_priority = "yes" if isinstance(first, VoltVarCurve) and first.priority == "active" else "no"
    limits_mvar = np.column_stack([inverters.q_max_mvar, -inverters.q_min_mvar])
    elements, phases = _elements(grid), phased(grid)
    points = [points_of(setting, inverters) for setting in windows.volt_var_settings]
    all_mvar = np.concatenate([q_mvar for _, q_mvar in points], axis=1)
    thresholds = low_power_thresholds(grid, np.array([all_mvar.min(axis=1), all_mvar.max(axis=1)]))
    nameplates = [
        f"Edit {element} kVA={kva:.12g} kvarMax={injected:.12g} kvarMaxAbs={absorbed:.12g} "
        f"WattPriority={watt_priority} PFPriority=no VarFollowInverter=no %CutIn=0 %CutOut=0 "
        f"%PminNoVars={100 * no_q:g} %PminkvarMax={100 * full_q:g} Enabled=yes"
        for element, kva, (injected, absorbed), (no_q, full_q) in zip(
            elements, 1000 * inverters.rating_mva, 1000 * limits_mvar, thresholds, strict=True
        )
    ]
    monitors = [phases.monitored_voltages(inverter) if phases else "" for inverter in range(len(elements))]
    if phases:
        nameplates = [f"{line} {phases.rated_kv(inverter)}" for inverter, line in enumerate(nameplates)]
    needed = [f"! The circuit needs, once: {line}" for line in added_pv(grid)]
    own_controls = _own_controls(grid)
    # OpenDSS lets the inverters settle anew before each single step of a tap or a capacitor.
    settlings = 1 + sum(len(one.changes) for one in (grid.equipment.elements if grid.equipment else ()))
    scripts, slowed = {}, False
    for start, setting, (v_pu, q_mvar) in zip(windows.starts, windows.volt_var_settings, points, strict=True):
        # With RefReactivePower=VARMAX, Q is a share of the reactive limit on its own side.
        q_shares = q_mvar / np.where(q_mvar > 0, limits_mvar[:, :1], limits_mvar[:, 1:])
        v_pu = _resolvable(v_pu, q_shares)
        slopes_pu, slopes_mvar_per_pu = (_steepest(v_pu, q) for q in (q_shares, q_mvar))
        delta_q_factor = _step_share([one.reactance.eigenvalues(slopes_mvar_per_pu) for one in grid.topologies])
        response_time_s, mode, delta_p_factor = setting.response_time_s, "Mode=VOLTVAR", 1.0
        definitions: list[str] = []
        if volt_watt := volt_watt_of(setting):
            mode, definitions, delta_p_factor = _volt_watt(volt_watt, grid)
            response_time_s = response_time_s if q_mvar.any() else volt_watt.response_time_s
            slowed |= response_time_s != volt_watt.response_time_s
        members = defaultdict(list)
        for element, monitor, own_v_pu, own_shares, slope_pu in zip(
            elements, monitors, v_pu, q_shares, slopes_pu, strict=True
        ):
            options = f"{mode} {_control_options(delta_q_factor, slope_pu, response_time_s if lag else 0.0)}{monitor}"
            members[_xy_curve(own_v_pu, own_shares), options].append(element)
        lines = [
            f"! vvc-fast Volt/Var settings, format_version {FORMAT_VERSION}, "
            + ("for all times" if windows.timeless else f"for the window from {show(start)}"),
            "! This replaces every InvControl, and lets the PV run in weak sun.",
            "! It enables each PVSystem, since a disabled one in a new DERList can crash OpenDSS.",
            *needed,
            # EPRI's engine has no patterns by which to pick only ours.
            "Disable InvControl.*",
            *nameplates,
            *own_controls,
            # A script may run again in the same circuit, and OpenDSS has no way to delete an element.
            "Set AllowDuplicates=yes",
            *definitions,
        ]
        for (curve, options), controlled in members.items():
            # Named by its content, so that a name means the same whichever script defined it first.
            name = f"vvc_{hashlib.sha256(f'{curve} {options} {controlled}'.encode()).hexdigest()[:12]}"
            lines += [
                f"New XYCurve.{name} {curve}",
                f"New InvControl.{name} DERList=[{' '.join(controlled)}] vvc_curve1={name} {options}",
            ]
        lines.append("Set AllowDuplicates=no")
        # The slowest mode loses only that share of its error in each iteration.
        iterations = 100 + math.ceil(30 / min(delta_q_factor, delta_p_factor))
        lines.append(f"Set MaxControlIter={min(settlings * iterations, 2**31 - 1)}")
        scripts[start] = "\n".join(lines) + "\n"
    if watt_priority == "yes" and any(map(volt_watt_of, windows.settings)):
        warn(
            "with active priority OpenDSS gives Q the room that Volt/Watt frees, and simulate does not, so the two "
            "differ near the rating"
        )
    if lag and slowed:
        warn("an InvControl has one lag, so in OpenDSS Volt/Watt takes the response time of Volt/Var")
    return scripts


def _step_share(loop_gains: list[Eigenvalues]) -> float:
    """The share of the way to a curve that a control iteration can go without overshooting."""
    gains = np.concatenate(loop_gains)
    return max(float(np.real(1 / (1 + _CURTAILMENT_ALLOWANCE * gains[gains.real >= 0])).min(initial=1)), 1e-6)


def _volt_watt(volt_watt: VoltWatt, grid: Grid) -> tuple[str, list[str], float]:
    """The InvControl's mode and its options, the definition of the curve, and the step of a control iteration."""
    p_pu, rating_mva = np.array([volt_watt.p_pu]), grid.inverters.rating_mva
    # A ramp that is too steep is lengthened from its start, where the inverter still gives most.
    v_pu = _resolvable(np.array([volt_watt.v_pu]), p_pu - p_pu.max())
    slope_pu, curve = float(_steepest(v_pu, p_pu)[0]), _xy_curve(v_pu[0], p_pu[0])
    delta_p_factor = _step_share(
        [one.reactance.eigenvalues_with_p(0 * rating_mva, slope_pu * rating_mva) for one in grid.topologies]
    )
    name = f"vvc_{hashlib.sha256(curve.encode()).hexdigest()[:12]}"
    mode = (
        f"CombiMode=VV_VW voltwatt_curve={name} VoltwattYAxis=KVARATINGPU deltaP_factor={delta_p_factor:.6g} "
        f"ActivePChangeTolerance={1.5 * _SNAP_PU * max(slope_pu, 1):.3g}"
    )
    return mode, [f"New XYCurve.{name} {curve}"], delta_p_factor


def _resolvable(v_pu: Floats, q_shares: Floats) -> Floats:
    """The voltages of each inverter's points, with ramps that are too steep lengthened away from the deadband."""
    missing_pu = (np.abs(np.diff(q_shares)) * _MIN_RAMP_PU - np.diff(v_pu)).clip(min=0)
    shifts_pu = np.pad(missing_pu.cumsum(axis=1), ((0, 0), (1, 0)))
    return np.asarray(
        v_pu + shifts_pu - np.take_along_axis(shifts_pu, np.abs(q_shares).argmin(axis=1)[:, None], axis=1)
    )


def _steepest(v_pu: Floats, q: Floats) -> Floats:
    return np.asarray((np.abs(np.diff(q)) / np.diff(v_pu).clip(min=1e-12)).max(axis=1))


def _xy_curve(v_pu: Floats, q_shares: Floats) -> str:
    # The flat ends are there because OpenDSS extends the last segment of a curve.
    ends = zip([v_pu[0] - 1, *v_pu, v_pu[-1] + 1], [q_shares[0], *q_shares, q_shares[-1]], strict=True)
    points = {f"{round(x, 12):.12g}": f"{y:.12g}" for x, y in ends}
    return f"npts={len(points)} Xarray=[{' '.join(points)}] Yarray=[{' '.join(points.values())}]"


def _control_options(delta_q_factor: float, slope_pu: float, response_time_s: float) -> str:
    options = (
        f"voltage_curvex_ref=rated RefReactivePower=VARMAX deltaQ_factor={delta_q_factor:.6g} "
        f"VarChangeTolerance={1.5 * _SNAP_PU * max(slope_pu, 1):.3g} VoltageChangeTolerance={_SNAP_PU / 2:g} "
        "EventLog=no"
    )
    if 0 < response_time_s < math.inf:
        # LPFTau is a time constant, and the response time is to 90 %.
        options += f" RateofChangeMode=LPF LPFTau={response_time_s / math.log(10):.12g}"
    return options
