"""The public face of a network."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Never

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vvc_fast.common import checks
from vvc_fast.common.arrays import Bools, Floats
from vvc_fast.common.storage import PathLike
from vvc_fast.exceptions import InputError, counted
from vvc_fast.network.changes import Change
from vvc_fast.network.grid import Grid
from vvc_fast.network.grid_codes.record import GridCode
from vvc_fast.network.notices import give_notices, warn_of_small_ratings
from vvc_fast.network.opendss import conversion as opendss
from vvc_fast.network.opendss.notices import warn_of_uncontrolled_q
from vvc_fast.network.opendss.reading import is_opendss, read_circuit
from vvc_fast.network.pandapower.conversion import convert
from vvc_fast.network.pandapower.files.reader import read_network
from vvc_fast.network.phases.origin import PhaseOrigin
from vvc_fast.network.regulators import DELAY_S, RegulatorOption, added_regulators
from vvc_fast.network.selection import BusLimits, PerElement, Selection
from vvc_fast.network.solver.topology import Cases


@dataclass(frozen=True)
class PowerFlowResult:
    """The result of `Feeder.power_flow`.

    Attributes
    ----------
    vm_pu
        Cases by bus ids, or by watched terminals. NaN for a case that diverged and for a bus without supply.
    converged
        A bool for each case.
    losses_mw
        The active losses in lines and transformers of each case.
    tap_positions
        Cases by regulators: where each tap changer and capacitor bank is in the steady state.
    """

    vm_pu: pd.DataFrame
    converged: Bools
    losses_mw: Floats
    tap_positions: pd.DataFrame = field(default_factory=pd.DataFrame)


class Feeder:
    """A distribution network, its controlled inverters and its watched buses.

    Make one with `from_pandapower`, `from_opendss` or `from_file`. The buses of an unbalanced one are terminals:
    "34.1" to earth, "34.1.4" to a neutral, "701.1.2" between phases.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = checks.instance("a Feeder", grid, Grid, "made by Feeder.from_pandapower(net)")

    @classmethod
    def from_pandapower(
        cls,
        net: Any,
        *,
        inverters: Iterable[int | str] | None = None,
        ratings_mva: PerElement = None,
        q_min_mvar: PerElement = None,
        q_max_mvar: PerElement = None,
        watched_buses: Iterable[int | str] | None = None,
        rating_factor: float | None = None,
        vm_limits_pu: BusLimits = None,
        net_limits: bool | None = None,
        category: str | None = None,
        grid_code: str | GridCode | None = None,
        unbalanced: bool = False,
        regulators: RegulatorOption = False,
        regulator_delay_s: float = DELAY_S,
    ) -> "Feeder":
        """Converts a pandapower net, which is left untouched, and checks the result against `runpp`.

        Parameters
        ----------
        net
            A pandapower network.
        inverters
            Ids or names of the sgens to control; all by default.
        ratings_mva
            One rating for all, or a mapping from ids or names; ``sgen.sn_mva`` by default.
        q_min_mvar, q_max_mvar
            Reactive limits, given in the same way. `q_max_mvar` is the rating by default and
            `q_min_mvar` is minus `q_max_mvar`.
        watched_buses
            Ids or names of the buses whose voltage counts; all by default.
        rating_factor
            Rates each inverter that `ratings_mva` leaves out at this multiple of its ``p_mw``.
        vm_limits_pu
            The lower and upper limit by bus or by voltage level, such as ``{"0.4 kV": (0.9, 1.1)}``. The other
            buses have the limits of each design or run.
        net_limits
            Whether to use the net's own ``min_q_mvar``, ``max_q_mvar``, capability curves, ``controllable``,
            ``min_vm_pu`` and ``max_vm_pu``. If it is left out they are not used, and a warning names them.
        category
            "A" or "B": only the reactive capability and the ranges of that category of IEEE 1547-2018.
        grid_code
            A `GridCode`, or the name of one of its presets. It sets the inverters' reactive capability, and the
            default protection, voltage limits and criterion of each run and design. An option that is given wins.
        unbalanced
            Models each phase, as `runpp_3ph` does. Asymmetric loads and sgens then count as loads and sgens, and
            the voltages across the loads and sgens are watched by default.
        regulators
            True lets the net's tap and shunt controllers act. A list of `Regulator` does too, and adds those.
        regulator_delay_s
            The time that those controllers wait before each step, since pandapower gives them none.

        Returns
        -------
        Feeder

        Examples
        --------
        >>> import pandapower.networks as pn
        >>> import vvc_fast as vvc
        >>> feeder = vvc.Feeder.from_pandapower(pn.create_kerber_landnetz_kabel_1()).with_pv(kw=10)
        >>> len(feeder.inverters)
        8
        >>> bool(feeder.power_flow().converged.all())
        True
        """
        selection = Selection.pick(locals(), besides=("cls", "net", "unbalanced", "regulators", "regulator_delay_s"))
        network = convert(
            net,
            unbalanced=checks.flag("unbalanced", unbalanced),
            watched=selection.watched_buses,
            regulators=added_regulators(regulators),
            regulator_delay_s=checks.number("regulator_delay_s", regulator_delay_s, at_least=0),
        )
        grid = Grid(network, selection)
        give_notices(grid)
        return cls(grid)

    @classmethod
    def from_opendss(
        cls,
        path: PathLike,
        *,
        inverters: Iterable[int | str] | None = None,
        ratings_mva: PerElement = None,
        q_min_mvar: PerElement = None,
        q_max_mvar: PerElement = None,
        watched_buses: Iterable[int | str] | None = None,
        rating_factor: float | None = None,
        vm_limits_pu: BusLimits = None,
        net_limits: bool | None = None,
        category: str | None = None,
        grid_code: str | GridCode | None = None,
        unbalanced: bool = True,
        regulators: RegulatorOption = False,
        **unknown: Never,
    ) -> "Feeder":
        """Reads an OpenDSS master file as an unbalanced feeder, and checks the result against the engine.

        The PVSystems are the sgens, and each element's name is its id. The file runs no program and writes nothing.

        Parameters
        ----------
        path
            The master file.
        inverters, ratings_mva, q_min_mvar, q_max_mvar, rating_factor, vm_limits_pu, net_limits, category, grid_code
            As in `from_pandapower`.
        watched_buses
            Buses or terminals; by default the voltages across the loads and PVSystems.
        unbalanced
            Must be true.
        regulators
            Taps and capacitors start where the engine settles them. True lets their RegControls and CapControls act.
            A list of `Regulator` does too, and adds those.
        **unknown
            Any other option is refused, with the nearest known name.

        Returns
        -------
        Feeder
        """
        selection = Selection.pick(locals(), besides=("cls", "path", "unbalanced", "regulators", "unknown"))
        if unbalanced is not True:
            raise InputError("an OpenDSS feeder is always unbalanced")
        if "regulator_delay_s" in unknown:
            raise InputError(
                "regulator_delay_s is for pandapower's controllers; those of OpenDSS have their own delays"
            )
        if name := min(unknown, default=None):
            raise InputError(f"an OpenDSS feeder has no option {name!r}; {checks.suggest(name, Selection.names())}")
        added = added_regulators(regulators)
        net = opendss.convert(read_circuit(path, regulators=added), added)
        grid = Grid(PhaseOrigin(net, selection.watched_buses).network(), selection)
        give_notices(grid)
        warn_of_uncontrolled_q(net, grid.inverters.ids)
        return cls(grid)

    @classmethod
    def from_file(
        cls,
        path: PathLike,
        *,
        inverters: Iterable[int | str] | None = None,
        ratings_mva: PerElement = None,
        q_min_mvar: PerElement = None,
        q_max_mvar: PerElement = None,
        watched_buses: Iterable[int | str] | None = None,
        rating_factor: float | None = None,
        vm_limits_pu: BusLimits = None,
        net_limits: bool | None = None,
        category: str | None = None,
        grid_code: str | GridCode | None = None,
        unbalanced: bool | None = None,
        regulators: RegulatorOption = False,
        regulator_delay_s: float | None = None,
        **unknown: Never,
    ) -> "Feeder":
        """Reads a network from a file, without running code from it.

        Parameters
        ----------
        path
            A pandapower network as JSON or Excel, or an OpenDSS master file.
        inverters, ratings_mva, q_min_mvar, q_max_mvar, watched_buses, rating_factor, vm_limits_pu, net_limits
            As in `from_pandapower`.
        category, grid_code
            As in `from_pandapower`.
        unbalanced, regulators, regulator_delay_s
            As in `from_pandapower` or `from_opendss`, whose defaults apply.
        **unknown
            Any other option is refused.

        Returns
        -------
        Feeder
        """
        given = {name: value for name, value in locals().items() if value is not None}
        options = {name: given[name] for name in given.keys() - {"cls", "path", "unknown"}} | unknown
        if is_opendss(path):
            return cls.from_opendss(path, **options)
        return cls.from_pandapower(read_network(path), **options)

    def with_changes(self, changes: Iterable[Change]) -> "Feeder":
        """This feeder with `changes` added.

        Design and simulate on it for planned changes; only simulate on it for unplanned ones.

        Parameters
        ----------
        changes
            Each `Change` sets one value of the network from a given time on.

        Returns
        -------
        Feeder
            A new one; this one stays as it is.
        """
        listed = list(changes) if isinstance(changes, Iterable) else [changes]
        added = [checks.instance("each change", change, Change, "a Change") for change in listed]
        grid = self._grid
        return Feeder(Grid(grid.network, grid.selection, [*grid.changes, *added])) if added else self

    def with_pv(self, *, kw: float = 5.0, share: float = 1.0, seed: int = 0, rating_factor: float = 1.1) -> "Feeder":
        """This feeder with a controlled PV system of `kw` at a `share` of its loads.

        Parameters
        ----------
        kw
            The power of each system in full sun.
        share
            The share of the supplied loads that get one. The two legs of a 120/240 V service count as one load.
        seed
            Draws the loads. With the same seed, a larger share keeps those of a smaller one.
        rating_factor
            Each inverter's rating over `kw`.

        Returns
        -------
        Feeder
            A new one, with an sgen named "pv at load <id>" for each system ("pv_<name>" in an OpenDSS feeder).
        """
        grid, p_mw = self._grid, checks.number("kw", kw, above=0) / 1000
        rating_mva = p_mw * checks.number("rating_factor", rating_factor, above=0, at_most=10)
        loads = grid.homes
        wanted = checks.number("share", share, above=0, at_most=1) * len(loads)
        count = round(wanted) or int(wanted == 0.5)
        if not count:
            raise InputError(
                f"with_pv would add nothing: a share of {share:g} of {counted('supplied load', len(loads))} is none"
            )
        drawn = np.random.default_rng(checks.whole_number("seed", seed, at_least=0)).permutation(loads)[:count]
        sizes = np.full(count, p_mw), np.full(count, rating_mva)
        larger = grid.grown_to(grid.network.origin.with_pv(np.sort(drawn), *sizes))
        warn_of_small_ratings(larger, added=True)
        return Feeder(larger)

    @property
    def inverters(self) -> pd.DataFrame:
        """The controlled sgens by id: name, bus, rating_mva, q_min_mvar and q_max_mvar."""
        inverters = self._grid.inverters
        columns = {
            "name": inverters.names,
            "bus": self._grid.buses.ids[inverters.bus_rows],
            "rating_mva": inverters.rating_mva,
            "q_min_mvar": inverters.q_min_mvar,
            "q_max_mvar": inverters.q_max_mvar,
        }
        return pd.DataFrame(columns, inverters.ids.rename("sgen"))

    @property
    def grid_code(self) -> GridCode | None:
        """The grid code that the feeder was given, if any."""
        return self._grid.grid_code

    @property
    def watched_buses(self) -> pd.Index:
        """Ids of the buses whose voltage is constrained and counted."""
        return self._grid.watched

    @property
    def base_volts(self) -> pd.Series:
        """The voltage that is 1 pu at each watched bus: between phases if balanced, else across the terminal."""
        network = self._grid.network
        volts = network.phasing.base_volts if network.phasing else 1000 * network.nominal_kv
        return pd.Series(volts[self._grid.watched_rows], self._grid.watched, name="base_volts")

    def _shown(self, by_bus: pd.DataFrame) -> pd.DataFrame:
        """An unbalanced feeder shows only its watched terminals."""
        return by_bus.iloc[:, self._grid.watched_rows] if self._grid.network.phasing else by_bus

    def reactance_pu_per_mvar(self) -> pd.DataFrame:
        """X of the linear model: the sensitivity of the voltages to each inverter's reactive power, before any change.

        Returns
        -------
        pandas.DataFrame
            Buses by inverters, in pu for each Mvar. NaN for a bus without supply.
        """
        grid = self._grid
        return self._shown(
            pd.DataFrame(grid.topologies[0].reactance.of_all_buses().T, grid.inverters.ids, grid.buses.ids)
        ).T

    def power_flow(
        self,
        *,
        sgen_p_mw: ArrayLike | pd.DataFrame | None = None,
        sgen_q_mvar: ArrayLike | pd.DataFrame | None = None,
        load_p_mw: ArrayLike | pd.DataFrame | None = None,
        load_q_mvar: ArrayLike | pd.DataFrame | None = None,
        threads: int | None = None,
    ) -> PowerFlowResult:
        """Solves a batch of AC power flows, before any change and without control. Regulators reach their steady state.

        Parameters
        ----------
        sgen_p_mw, sgen_q_mvar, load_p_mw, load_q_mvar
            Each is (cases, elements): an array in table order, or a DataFrame whose columns are ids or names. What
            is left out keeps the net's own value, and `scaling` applies as in pandapower.
        threads
            All cores by default.

        Returns
        -------
        PowerFlowResult
        """
        grid = self._grid
        given = {
            "sgen_p_mw": sgen_p_mw,
            "sgen_q_mvar": sgen_q_mvar,
            "load_p_mw": load_p_mw,
            "load_q_mvar": load_q_mvar,
        }
        blocks = {name: self._block(name, values) for name, values in given.items() if values is not None}
        counts = {name: len(values) for name, (_, values) in blocks.items()}
        if len(set(counts.values())) > 1:
            raise InputError(f"the inputs differ in their number of cases: {counts}")
        labels = [values.index for values in given.values() if isinstance(values, pd.DataFrame)]
        if not all(labels[0].equals(other) for other in labels):
            raise InputError("the DataFrames must have the same index, one row a case")
        cases = Cases(next(iter(counts.values()), 1), grid.devices.defaults, list(blocks.values()), regulating=True)
        topology = grid.topologies[0]
        solved = topology.solve(cases, checks.thread_count(threads))
        converged = ~np.isnan(solved.losses)
        # A NaN makes its case diverge, so only then is it worth a pass over all the inputs. The
        # exception is an element on a source's bus or without supply, which the solver never reads.
        for name, (first, values) in blocks.items():
            unread = topology.unread_channels[first : first + values.shape[1]]
            if not converged.all() or not np.isfinite(values[:, unread]).all():
                self._require_finite(name, values, labels[0] if labels else range(len(values)))
        vm_pu = pd.DataFrame(solved.vm_pu.T, labels[0] if labels else None, grid.buses.ids, copy=False)
        taps = pd.DataFrame(
            grid.equipment.numbers(solved.positions) if grid.equipment else None, vm_pu.index, grid.regulators
        )
        return PowerFlowResult(self._shown(vm_pu), converged, solved.losses * topology.base_mva, taps)

    def _block(self, name: str, given: Any) -> tuple[int, Floats]:
        devices = self._grid.devices
        kind, quantity, _ = name.split("_")
        elements, channels = devices.kinds[kind], devices.channels(kind, quantity)
        values = checks.float_array(name, given)
        if isinstance(given, pd.DataFrame) and not given.columns.equals(elements.ids):
            listed, values = values, np.tile(devices.defaults[channels], (len(values), 1))
            values[:, elements.locate(given.columns, name)] = listed
        if values.ndim != 2 or values.shape[1] != len(elements):
            raise InputError(
                f"{name} must have the shape (cases, {len(elements)}), one column a {kind}, not {values.shape}"
            )
        return channels.start, values

    def _require_finite(self, name: str, values: Floats, cases: Sequence[object]) -> None:
        if not (finite := np.isfinite(values)).all():
            kind, (case, row) = name.split("_")[0], np.argwhere(~finite)[0]
            element = self._grid.devices.kinds[kind].ids[row]
            raise InputError(f"{name} holds NaN or infinity, first in case {cases[case]} at {kind} {element}")

    def __repr__(self) -> str:
        grid = self._grid
        shape, what = grid.topologies[0].shape, "terminals" if grid.network.phasing else "buses"
        more = "".join(
            f", {counted(what, len(own))}"
            for own, what in ((grid.regulators, "regulator"), (grid.changes, "change"))
            if len(own)
        )
        return (
            f"Feeder: {len(grid.buses):,} {what} ({len(grid.watched):,} watched), {shape}, "
            f"{len(grid.devices.kinds['load']):,} loads, {len(grid.inverters):,} inverters "
            f"with {1000 * np.nansum(grid.inverters.rating_mva):,.0f} kVA{more}"
        )


def any_grid_of(feeder: object) -> Grid:
    """The inside of a feeder, for the other packages."""
    return checks.instance("feeder", feeder, Feeder, "a Feeder (see Feeder.from_pandapower)")._grid  # noqa: SLF001


def grid_of(feeder: object) -> Grid:
    """The same, if its inverters can be controlled."""
    grid = any_grid_of(feeder)
    grid.inverters.require_usable()
    return grid
