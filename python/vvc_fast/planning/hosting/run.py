"""`hosting_capacity` and `nodal_hosting_capacity`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from vvc_fast.common.storage import PathLike
from vvc_fast.control.base import Control
from vvc_fast.control.protection import Imperfections, Protection
from vvc_fast.evaluation.batches import Batching
from vvc_fast.exceptions import name_some, warn
from vvc_fast.network.feeder import Feeder
from vvc_fast.planning.hosting.criteria import CRITERIA, NO_STEADY_STATE
from vvc_fast.planning.hosting.options import BusOptions, HomeOptions, HostingOptions
from vvc_fast.planning.hosting.plan import HostingPlan
from vvc_fast.planning.hosting.result import HostingResult
from vvc_fast.profiles.profiles import Profiles
from vvc_fast.simulation.setup import DEFAULT, LoopOptions

_RUNNING = ("checkpoint", "threads", "client", "progress")


def hosting_capacity(
    feeder: Feeder,
    profiles: Profiles | None,
    controls: Mapping[str, Control | str],
    *,
    kw: float | Sequence[float] = HomeOptions.kw,
    placements: int = HomeOptions.placements,
    seed: int = HomeOptions.seed,
    step_homes: int | None = HomeOptions.step_homes,
    rating_factor: float = HostingOptions.rating_factor,
    max_curtailment: float = HostingOptions.max_curtailment,
    max_loading_percent: float = HostingOptions.max_loading_percent,
    criterion: str | None = DEFAULT.criterion,
    vm_min_pu: float | None = DEFAULT.vm_min_pu,
    vm_max_pu: float | None = DEFAULT.vm_max_pu,
    snapshot_load_pu: float | None = HostingOptions.snapshot_load_pu,
    protection: Protection | None = DEFAULT.protection,
    imperfections: Imperfections | None = DEFAULT.imperfections,
    confirm: int = HostingOptions.confirm,
    checkpoint: PathLike | None = None,
    threads: int | None = None,
    client: Any = None,
    progress: bool = False,
) -> HostingResult:
    """Find how many more homes can have PV under each control, in random orders of the homes.

    The capacity of a placement is the number of homes before the first that breaks a criterion, in the steady state of
    any row. A violation that exists without new PV only must not get worse.

    Parameters
    ----------
    feeder : Feeder
        Its own PV stays, and its inverters follow each control too. Each load is a home.
    profiles : Profiles or None
        Load and sun over time. With None, one snapshot of full sun and light load stands in for them.
    controls : mapping
        Settings by name. "tuned" in place of one searches the ranges of the feeder's grid code for the setting that
        hosts most, on other placements than those that are judged.
    kw : float or list of float
        The power of each system in full sun, or sizes to draw from.
    placements : int
        The number of orders. All controls see the same.
    seed : int
        Placement k adds homes in the order of ``with_pv(seed=seed + k)``.
    step_homes : int, optional
        The homes that are added at a time; the step that fails is then bisected. By default 1, or 2 % of over 100.
    rating_factor : float
        Each new inverter's rating over its `kw`.
    max_curtailment : float
        The share of its available energy that any one inverter may lose.
    max_loading_percent : float
        Of any line or transformer, in any row. Infinity leaves it out.
    criterion, vm_min_pu, vm_max_pu
        The supply standard and its limits, as in `simulate`. Without one or a grid code, every ten-minute mean must
        keep the limits, which are 0.95 and 1.05 by default.
    snapshot_load_pu : float, optional
        Each load's share of its own power in the snapshot; 0.2 by default.
    protection : Protection or None
        As in `simulate`. It acts only in the closed loop, so it changes no capacity.
    imperfections : Imperfections, optional
        Each placement draws its own measurement errors. Noise, delay and ramp limit act only in the closed loop.
    confirm : int
        So many placements of each control run at their capacity in the closed loop, on their hardest day.
    checkpoint : path, optional
        A folder for finished work, from which the same call resumes.
    threads, client, progress
        As in `monte_carlo`. They change no result.

    Returns
    -------
    HostingResult
        The capacity of each control and placement, and what limits it.

    Examples
    --------
    >>> import pandapower.networks
    >>> import vvc_fast as vvc
    >>> feeder = vvc.Feeder.from_pandapower(pandapower.networks.create_kerber_landnetz_freileitung_1())
    >>> controls = {"none": vvc.NoControl(), "cos_phi": vvc.FixedPowerFactor(power_factor=0.95)}
    >>> study = vvc.hosting_capacity(feeder, None, controls, kw=15, placements=20, vm_max_pu=1.03, protection=None)
    >>> study.summary["homes_median"].to_dict()
    {'none': 5.0, 'cos_phi': 7.0}
    """
    return _run(HomeOptions, locals())


def nodal_hosting_capacity(
    feeder: Feeder,
    profiles: Profiles | None,
    controls: Mapping[str, Control],
    *,
    buses: Iterable[int | str] | None = BusOptions.buses,
    max_kw: float = BusOptions.max_kw,
    rating_factor: float = HostingOptions.rating_factor,
    max_curtailment: float = HostingOptions.max_curtailment,
    max_loading_percent: float = HostingOptions.max_loading_percent,
    criterion: str | None = DEFAULT.criterion,
    vm_min_pu: float | None = DEFAULT.vm_min_pu,
    vm_max_pu: float | None = DEFAULT.vm_max_pu,
    snapshot_load_pu: float | None = HostingOptions.snapshot_load_pu,
    protection: Protection | None = DEFAULT.protection,
    imperfections: Imperfections | None = DEFAULT.imperfections,
    confirm: int = HostingOptions.confirm,
    checkpoint: PathLike | None = None,
    threads: int | None = None,
    client: Any = None,
    progress: bool = False,
) -> HostingResult:
    """Find the kW that one new plant can have at each bus under each control, to 1 %.

    Each bus is studied alone, so the capacities cannot be added up.

    Parameters
    ----------
    feeder, profiles, controls
        As in `hosting_capacity`, but no control can be "tuned".
    buses : list, optional
        Ids, names or voltage levels such as "12.47 kV"; by default the watched buses. On an unbalanced feeder, a plant
        at "34.1" is on that terminal, and one at "34" is on all phases of the bus.
    max_kw : float
        The largest plant that is tried.
    rating_factor, max_curtailment, max_loading_percent, criterion, vm_min_pu, vm_max_pu, snapshot_load_pu, protection
        As in `hosting_capacity`.
    imperfections : Imperfections, optional
        As there, but of the measurement errors that stay, only `offset_pu` counts.
    confirm, checkpoint, threads, client, progress
        As in `hosting_capacity`.

    Returns
    -------
    HostingResult
        The capacity of each control and bus, and what limits it.

    Examples
    --------
    >>> import pandapower.networks
    >>> import vvc_fast as vvc
    >>> feeder = vvc.Feeder.from_pandapower(pandapower.networks.create_kerber_landnetz_freileitung_1())
    >>> study = vvc.nodal_hosting_capacity(feeder, None, {"none": vvc.NoControl()}, buses=[2, 14], protection=None)
    >>> study.table["limited_by"].tolist()
    ['transformer_loading', 'overvoltage']
    """
    return _run(BusOptions, locals())


def _run(kind: type[HomeOptions] | type[BusOptions], arguments: dict[str, Any]) -> HostingResult:
    own = [*kind.names(), *_RUNNING, "feeder", "profiles", "controls"]
    loop = LoopOptions.pick(arguments, besides=own)
    options, batching = kind.pick(arguments, besides=arguments), Batching.pick(arguments, besides=arguments)
    result = HostingPlan(arguments["feeder"], arguments["profiles"], arguments["controls"], options, loop).run(batching)
    _warn_of(result)
    return result


def _warn_of(result: HostingResult) -> None:
    """What a reader of the table alone would miss."""
    for name, own in result.existing_violations.groupby("control", sort=False):
        places = name_some(own["criterion"].str.replace("_", " ") + " at " + own["where"], most=3)
        warn(f"with {name}, limits are broken without new PV, and there they only must not get worse: {places}")
    unsolved = result.table[result.table["limited_by"] == CRITERIA[NO_STEADY_STATE]]
    for name, own in unsolved.groupby("control", sort=False):
        warn(f"with {name}, {len(own)} capacities end where no steady state was found, before any limit was reached")
    for name, own in result.confirmation.groupby("control", sort=False):
        faults = {
            "trip": own["trips"] > 0,
            "oscillate": own["oscillates"],
            "make the power flow diverge": own["diverged"],
        }
        if found := [f"{fault} in {runs.sum()}" for fault, runs in faults.items() if runs.any()]:
            warn(
                f"with {name}, the inverters {' and '.join(found)} of {len(own)} runs in the closed loop at the "
                "capacity, so the real capacity is lower"
            )
        elif own["too_steep"].any():
            warn(f"{name} is steep enough to oscillate at its capacity; lower the slope or lengthen the response time")
