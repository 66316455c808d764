"""`tune_gains`: a schedule that the closed loop itself has chosen."""

from typing import Literal

from vvc_fast.common.clock import Duration
from vvc_fast.control.protection import Imperfections, Protection
from vvc_fast.control.schedule import Schedule
from vvc_fast.design.tuning.options import DEFAULT, TuningOptions
from vvc_fast.design.tuning.tuner import Tuner
from vvc_fast.network.feeder import Feeder, grid_of
from vvc_fast.profiles.matching import match
from vvc_fast.profiles.profiles import Profiles
from vvc_fast.uncertainty.model import Uncertainty, error_model


def tune_gains(
    feeder: Feeder,
    forecast: Profiles,
    uncertainty: Uncertainty,
    *,
    epsilon: float = DEFAULT.epsilon,
    objective: Literal["reactive", "energy"] = DEFAULT.objective,
    window: Duration = DEFAULT.window,
    standard: Literal["ieee1547"] | None = DEFAULT.standard,
    volt_watt: bool = DEFAULT.volt_watt,
    protection: Protection | None = DEFAULT.protection,
    imperfections: Imperfections | None = DEFAULT.imperfections,
    max_trips: float = DEFAULT.max_trips,
    confidence: float = DEFAULT.confidence,
    installation_share: float = DEFAULT.installation_share,
    n_samples: int = DEFAULT.n_samples,
    seed: int = DEFAULT.seed,
    interval: Duration | None = DEFAULT.interval,
    vm_min_pu: float = DEFAULT.vm_min_pu,
    vm_max_pu: float = DEFAULT.vm_max_pu,
    step_s: float = DEFAULT.step_s,
    progress: bool = False,
) -> Schedule:
    """The cheapest Volt/Var curve for each window that meets the chance constraint in the closed loop.

    A curve is a deadband, a slope, a Q limit and a response time, the same for all inverters in shares of
    their rating. An infeasible window is a result, with a warning: see ``status`` in the schedule's table.

    Parameters
    ----------
    feeder, forecast, uncertainty
        The network with its inverters, the PV and load that are expected, and how they may differ from that.
    epsilon, confidence
        The tolerated share of an interval that a bus is beyond a limit or has an inverter tripped, and how
        surely it must hold. Past days count once each. Where they are too few to show that (93 do for 5 %), the
        curve keeps a margin in volts, which assumes independent days whose worst voltages thin out exponentially
        or faster.
    objective
        The least "reactive" energy, or the least lost "energy": losses and curtailment.
    window
        How long a curve holds. "all" gives one fixed curve, which then serves on any day.
    standard
        "ieee1547" keeps every curve within that standard's ranges, so that it exports. On a feeder with a
        `grid_code` that code's ranges take their place, and its default setting is chosen where nothing beats it.
        None lifts the ranges.
    volt_watt
        Whether a setting within a grid code's ranges may have Volt/Watt. Other curves never have it.
    protection, imperfections
        The inverters' voltage protection, and their measurement errors, delay and ramp limit. `None` disables tripping,
        or makes the inverters ideal.
    max_trips
        The trips a day, of all inverters together, that may be expected.
    installation_share
        The share of installations in which the curve must hold. An installation is one draw of the measurement
        errors, which its inverters keep.
    n_samples, seed
        How many short segments are simulated for each interval, and the seed of their random errors. Each past day
        gets at least one, and a whole one is covered at most once. Other models get enough for the bound: 177 for 5 %.
    interval, vm_min_pu, vm_max_pu, step_s, progress
        As in `design_gains`.

    Returns
    -------
    Schedule
        Its table has each window's curve, with its margin, violation rate, trips and reactive energy.

    Examples
    --------
    >>> import pandapower.networks
    >>> import pandas as pd
    >>> import vvc_fast as vvc
    >>> net = pandapower.networks.four_loads_with_branches_out()
    >>> net.line["length_km"] = 0.25
    >>> feeder = vvc.Feeder.from_pandapower(net, grid_code="ieee1547_b").with_pv(kw=18, rating_factor=1.2)
    >>> times = pd.date_range("2025-06-21 12:00", periods=2, freq="5min")
    >>> forecast = vvc.Profiles(sgen_p_pu=pd.Series(1.0, times), load_p_pu=pd.Series(0.1, times))
    >>> schedule = vvc.tune_gains(feeder, forecast, vvc.Gaussian(pv_common=0.03), n_samples=64)
    >>> schedule.table["status"].tolist()
    ['optimal']
    >>> len(schedule.to_ieee1547(feeder))  # a row for each inverter
    4
    """
    options = TuningOptions.pick(locals(), besides=("feeder", "forecast", "uncertainty", "progress"))
    grid = grid_of(feeder)
    errors = error_model(uncertainty, grid)
    return Tuner(grid, match(grid, forecast, "forecast"), errors, options).build(progress)
