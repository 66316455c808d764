"""`simulate`: one control over recorded profiles."""

import numpy as np
import pandas as pd

from vvc_fast import _core
from vvc_fast.common import checks
from vvc_fast.common.arrays import Floats
from vvc_fast.common.clock import HOUR_MS, MILLISECOND, Duration, first_step_from, show
from vvc_fast.common.progress import progress_bar
from vvc_fast.control.base import Control, checked_control
from vvc_fast.control.protection import Imperfections, Protection
from vvc_fast.control.schedule import Schedule
from vvc_fast.exceptions import DivergenceError
from vvc_fast.network.feeder import Feeder, grid_of
from vvc_fast.profiles.matching import match
from vvc_fast.profiles.profiles import Profiles
from vvc_fast.profiles.signals import Signals
from vvc_fast.profiles.timeline import edges_ms, moments
from vvc_fast.simulation.artefacts import warn_of_cold_start, warn_of_held_rows, warn_of_unsettled_start
from vvc_fast.simulation.forecast_mismatch import warn_of_forecast_mismatch
from vvc_fast.simulation.loading import KINDS, loading_table, peak_row, warn_of_overloads
from vvc_fast.simulation.metrics import METRICS, inverter_table, regulator_table
from vvc_fast.simulation.quasi_static import DYNAMIC, QUASI_STATIC, warn_of_counted_trips
from vvc_fast.simulation.result import SimulationResult
from vvc_fast.simulation.setup import DEFAULT, LoopOptions, Setup, prepare
from vvc_fast.simulation.traces import Trace, TracePlan
from vvc_fast.simulation.weeks import FIELDS, failed_weeks, warn_of_short_week

_BINS, _FIRST_EDGE_PU, _BIN_WIDTH_PU = 800, 0.8, 0.0005


def simulate(
    feeder: Feeder,
    profiles: Profiles,
    control: Control,
    *,
    protection: Protection | None = DEFAULT.protection,
    imperfections: Imperfections | None = DEFAULT.imperfections,
    trace: Trace | None = None,
    criterion: str | None = DEFAULT.criterion,
    vm_min_pu: float | None = DEFAULT.vm_min_pu,
    vm_max_pu: float | None = DEFAULT.vm_max_pu,
    interval: Duration | None = DEFAULT.interval,
    step_s: float | None = DEFAULT.step_s,
    seed: int = DEFAULT.seed,
    settled: bool = DEFAULT.settled,
    tolerance_pu: float | None = DEFAULT.tolerance_pu,
    mode: str = DEFAULT.mode,
    progress: bool = False,
) -> SimulationResult:
    """Simulate one control in the closed loop over a time series.

    At each step the inverters respond to the voltages of the step before, the protection acts, and the AC power flow
    is solved.

    Parameters
    ----------
    feeder : Feeder
        The network and its inverters.
    profiles : Profiles
        Load and available PV over time. The run spans them.
    control : Schedule or baseline
        A designed `Schedule`, or a fixed control such as `VoltVarCurve` or `NoControl`.
    protection : Protection or None
        Voltage protection of the inverters; None disables tripping. By default that of the feeder's grid code, or
        else the paper's.
    imperfections : Imperfections, optional
        Measurement errors, delay and ramp limit. By default the inverters are ideal.
    trace : Trace, optional
        The voltages and powers to keep over time. By default only statistics are kept.
    criterion : str, optional
        "en50160", "ansi_c84_1" or "as_61000_3_100" judges the ten-minute means of each bus and week by that standard.
        By default it is the grid code's, or else "chance_constraint", which limits the share of each `interval`.
    vm_min_pu, vm_max_pu : float, optional
        The voltage limits. By default the standard's. Under the chance constraint they are those that the schedule was
        designed for, or else those of the feeder's grid code, or else 0.95 and 1.05.
    interval : str, float or timedelta, optional
        The period over which the share of time in violation is counted. By default the schedule's, or else "30min".
    step_s : float, optional
        The time step of the controllers. By default the schedule's, or else 0.1.
    seed : int
        Seeds the measurement errors of `imperfections`.
    settled : bool
        Starts from the steady state of the first row, not from q = 0.
    tolerance_pu : float, optional
        How far each voltage may be from the exact one. 1e-5 is up to twice as fast as the default, about 1e-7.
    mode : {"dynamic", "quasi_static"}
        "quasi_static" solves the steady state of each row in place of the closed loop, which is far quicker. It sees
        neither oscillation nor trips at cloud edges, and its protection counts trips without stopping an inverter.
    progress : bool
        Shows a progress bar on standard error.

    Returns
    -------
    SimulationResult
        The metrics of the run, by interval, bus and inverter, and any traces.

    Raises
    ------
    DivergenceError
        If the power flow has no solution at some step, or a quasi-static run finds no steady state.

    Examples
    --------
    >>> import pandapower.networks
    >>> import pandas as pd
    >>> import vvc_fast as vvc
    >>> net = pandapower.networks.create_kerber_landnetz_freileitung_1()
    >>> feeder = vvc.Feeder.from_pandapower(net).with_pv(kw=13, rating_factor=1.1)
    >>> one = pd.Series(1.0, pd.date_range("2025-06-21 12:00", periods=2, freq="5min"))
    >>> profiles = vvc.Profiles(sgen_p_pu=0.8 * one, load_p_pu=0.1 * one)
    >>> curve = vvc.VoltVarCurve(v_pu=[1.03, 1.05], q_pu=[0, -0.6], response_time_s=10)
    >>> for control in (vvc.NoControl(), curve):
    ...     result = vvc.simulate(feeder, profiles, control, protection=None, settled=True)
    ...     print(f"{result.summary['vm_max_pu']:.3f} pu, {result.summary['violation_share']:.0%} of the time too high")
    1.057 pu, 100% of the time too high
    1.045 pu, 0% of the time too high
    """
    options = LoopOptions.pick(locals(), besides=("feeder", "profiles", "control", "trace", "progress"))
    grid, control = grid_of(feeder), checked_control("control", control)
    signals = match(grid, profiles)
    setup = prepare(grid, signals, [control], options)
    result = run_loop(setup, signals, control, trace, progress)
    warn_of_short_week(criterion, result.weeks)
    return result


def run_loop(
    setup: Setup, signals: Signals, control: Control, trace: Trace | None, progress: bool, name: str | None = None
) -> SimulationResult:
    """`name` is what warnings call the control."""
    grid, name = setup.run.grid, name or ("the schedule" if isinstance(control, Schedule) else repr(control))
    law = setup.law(name, control)
    if isinstance(control, Schedule):
        warn_of_forecast_mismatch(control, grid, signals)
    plan = TracePlan(None if trace is None else checks.instance("trace", trace, Trace, "a Trace"), setup)
    step_ms, hours_ms = setup.run.step_ms, edges_ms(signals, HOUR_MS)
    request: _core.Request = {
        **plan.request(),
        "hour_ends": first_step_from(hours_ms[1:], step_ms).tolist(),
        "day": 0,
        "bins": _BINS,
        "first_edge_pu": _FIRST_EDGE_PU,
        "bin_width_pu": _BIN_WIDTH_PU,
    }
    with progress_bar("simulate", setup.steps, progress) as report:
        native = _core.simulate(setup.native(), signals, law, request, report)
    if native["totals"]["diverged_step"] is not None:
        raise DivergenceError(_divergence(setup, signals, native["totals"]["diverged_step"] * step_ms))
    if native["totals"]["unsettled"]:
        warn_of_unsettled_start(f"the run with {name}")
    peaks = {kind: peak for kind, peak in zip(KINDS, native["totals"]["peaks"], strict=True) if peak["loading"]}
    rows = (peak_row(setup.run, 100 * peak["loading"], peak["branch"], peak["step"]) for peak in peaks.values())
    loading = loading_table(rows).set_axis(list(peaks))
    warn_of_overloads(name, grid, loading)
    inverters = inverter_table(grid, setup.units.inverter_metrics(native["inverters"])).astype({"trips": int})
    if setup.is_quasi_static:
        if inverters["disconnected_s"].any():
            warn_of_counted_trips(name)
    elif native["totals"]["trips"] and not setup.oscillates(control):
        warn_of_cold_start(name, setup, signals, law)
        warn_of_held_rows(name, setup, signals, law, native["totals"], day=0)

    starts = moments(signals, setup.edges_ms[:-1]).rename("start")
    # Each of the core's large arrays is let go once it is converted, which keeps the peak of memory low.
    breaches = np.maximum(native["breaches"][0::2], native["breaches"][1::2])
    native["breaches"] = breaches[:0].copy()
    breaches = breaches.reshape(len(starts), -1) / setup.interval_steps[:, None]
    shares = native["counts"].reshape(len(starts), -1, 2) / setup.interval_steps[:, None, None]
    native["counts"] = native["counts"][:0].copy()
    energies = np.diff(native["energies"].reshape(-1, 3), axis=0, prepend=0) * setup.units.kwh
    seconds = native["histograms"].reshape(-1, 2, _BINS) * float(step_ms)
    seconds /= 1000
    hours = moments(signals, hours_ms[:-1]).rename("start")
    bins = pd.Index((_FIRST_EDGE_PU + _BIN_WIDTH_PU * np.arange(_BINS)).round(4), name="vm_pu")
    weeks = weeks_table(setup, signals, native["means"])
    return SimulationResult(
        summary=setup.units.metrics(native["totals"], native["means"]) | failed_weeks(weeks),
        intervals=pd.DataFrame(energies, starts, list(METRICS[:3])),
        overvoltage_share=pd.DataFrame(shares[:, :, 0], starts, grid.watched.rename("bus")),
        undervoltage_share=pd.DataFrame(shares[:, :, 1], starts, grid.watched.rename("bus")),
        violation_durations_s=native["violation_steps"] * step_ms / 1000,
        vm_min_histogram=pd.DataFrame(seconds[:, 0], hours, bins),
        vm_max_histogram=pd.DataFrame(seconds[:, 1], hours, bins),
        start=signals.start,
        end=signals.end,
        limits_pu=(setup.settings["vm_min"], setup.settings["vm_max"]),
        bus_limits_pu=pd.DataFrame(setup.limits_pu, grid.watched.rename("bus"), ["vm_min_pu", "vm_max_pu"]),
        breach_share=pd.DataFrame(breaches, starts, setup.places),
        inverters=inverters,
        mode=QUASI_STATIC if setup.is_quasi_static else DYNAMIC,
        loading=loading,
        regulators=regulator_table(grid, native["regulators"].astype(np.int64)),
        weeks=weeks,
        criterion=setup.criterion_name,
        **plan.frames(native["traces"]),
    )


def weeks_table(setup: Setup, signals: Signals, means: Floats) -> pd.DataFrame:
    """`means` is the core's array of ten-minute means."""
    calendar, judge = setup.calendar, setup.week_judge
    by_week = calendar.weeks_of(means.reshape(-1, len(judge.buses), len(FIELDS)))
    return judge.table(judge.rows(by_week)).set_axis(moments(signals, calendar.starts_ms).rename("start"))


def _divergence(setup: Setup, signals: Signals, time_ms: int) -> str:
    grid = setup.run.grid
    topology = next(topology for _, end_ms, topology in setup.run.topologies if time_ms < end_ms)
    channels = signals.at(np.array([time_ms]))
    load_mw, pv_mw = (channels[0] @ grid.power_weights(kind) for kind in ("load", "sgen"))
    if np.isnan(topology.voltages(np.minimum(channels, grid.ceilings()))).all():
        cause = (
            f"{load_mw:.4g} MW of load and {pv_mw:.4g} MW of generation are more than the network can carry; "
            "check the profiles at that time, and their unit"
        )
    elif setup.is_quasi_static:
        return (
            f"no steady state was found at {show(signals.start + time_ms * MILLISECOND)}, though the power flow solves "
            f'without control; make the curves less steep or lower their Q, or use mode="{DYNAMIC}"'
        )
    else:
        cause = "it solves without control, so the likely cause is gains that oscillate, or inverters that tripped"
    return f"the power flow diverges at {show(signals.start + time_ms * MILLISECOND)}: {cause}"
