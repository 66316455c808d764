"""The controller that takes a pandapower net's inverters to rest on their curves."""

import weakref
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from pandapower.control.basic_controller import Controller

from vvc_fast.common.arrays import Bools, Floats, Ints
from vvc_fast.exceptions import InputError
from vvc_fast.export.pandapower.resting_point import Droops, resting_point
from vvc_fast.network.pandapower.internals import last_flow_sensitivities


class _TimeSteps:
    """As much of a data source as `run_timeseries` asks for."""

    def __init__(self, count: int) -> None:
        self._count = count

    def get_time_steps_len(self) -> int:
        return self._count


class _OnNet:
    # A slot, since pandapower saves, copies and compares all that is in __dict__.
    __slots__ = ("_net",)


class ScheduleController(_OnNet, Controller):  # type: ignore[misc]
    """Takes the inverters to the equilibrium of equation 19.

    Stepping along the curve would need hundreds of power flows on a steep slope, and `run_control`
    allows 30. So each step goes to the equilibrium of the net linearised at its last power flow.
    """

    # Saved nets name the class by its module, and must keep loading wherever it is defined.
    __module__ = "vvc_fast.control.pandapower_controller"

    # As a share of the rating.
    tolerance = 1e-6

    # Only for a tuned schedule, and so absent from older saved nets.
    references_pu: Floats | None = None
    sides: Floats | None = None
    """(windows, [slope, limit], inverters, [inject, absorb])"""
    capabilities: list[list[list[float]]] | None = None
    """For each inverter no points, or [available P, least Q, most Q] in shares of the rating."""

    def __init__(
        self,
        net: Any,
        inverters: pd.DataFrame,
        slopes_mvar_per_pu: Floats,
        deadbands_pu: Floats,
        windows: Ints | None,
        index: int | None = None,
    ) -> None:
        super().__init__(net, name="vvc-fast", index=index)
        self._net = weakref.ref(net)
        self.element, self.element_index = "sgen", inverters.index.tolist()
        self.nameplates = inverters[["rating_mva", "q_min_mvar", "q_max_mvar"]].to_numpy(float)
        self.slopes_mvar_per_pu, self.deadbands_pu, self.windows = slopes_mvar_per_pu, deadbands_pu, windows
        self.window = 0 if windows is None else int(windows[0])
        # While `p_mw` holds a curtailed power: rows of what was available and of what was written.
        self.curtailed_mw: Floats | None = None
        self.targets: Floats | None = None

    @property
    def data_source(self) -> Any:
        """Without `time_steps`, `run_timeseries` takes their number from that of the first controller."""
        if self.windows is not None:
            return _TimeSteps(len(self.windows))
        net = self._net() if hasattr(self, "_net") else None
        others = [] if net is None else [one for one in net.controller["object"] if type(one) is not type(self)]
        return next((one.data_source for one in others if getattr(one, "data_source", None) is not None), None)

    def time_step(self, net: Any, time: object) -> None:
        if self.windows is not None:
            if not (isinstance(time, Integral) and 0 <= int(time) < len(self.windows)):
                raise InputError(
                    f"time step {time!r} is not a position in times, which has {len(self.windows)} entries"
                )
            self.window = int(self.windows[int(time)])

    def is_converged(self, net: Any) -> bool:
        sgens, vm_pu = self._sgens(net), self._vm_pu(net)
        scaling = sgens["scaling"].to_numpy(float)
        live = sgens["in_service"].to_numpy(bool) & (scaling != 0) & np.isfinite(vm_pu)
        available_mw, present = self._available_mw(net), sgens[["p_mw", "q_mvar"]].to_numpy(float).T
        self.targets = np.array([available_mw, present[1]])
        if not live.any():
            return True
        rating_mva, q_min_mvar, q_max_mvar = self.nameplates[live].T
        slopes, shift_pu = self.slopes_mvar_per_pu[self.window, live], 0.0
        if self.sides is not None and self.references_pu is not None:
            (by_side, limits_mvar), shift_pu = self.sides[self.window][:, live], self.references_pu[self.window] - 1
            q_min_mvar, q_max_mvar = -limits_mvar[:, 1], limits_mvar[:, 0]
            # At rest each inverter is on the side whose slope it took. A side without Q has no slope of its own.
            slopes = np.where(vm_pu[live] - shift_pu > 1, by_side[:, 1], by_side[:, 0])
            slopes = np.where(slopes > 0, slopes, by_side.max(axis=1))
        least_mvar, most_mvar = self._capable_mvar(available_mw * scaling)[:, live]
        curves = Droops(
            rating_mva,
            np.maximum(q_min_mvar, least_mvar),
            np.minimum(q_max_mvar, most_mvar),
            slopes,
            float(self.deadbands_pu[self.window]),
            (available_mw * scaling)[live],
        )
        flowing, sensitivities = self._linearised(net, live)
        power, found = resting_point(curves, vm_pu[live] - shift_pu, flowing, sensitivities)
        self.targets[:, live] = power / scaling[live]
        return found and bool((np.abs(power - flowing) <= self.tolerance * rating_mva).all())

    def control_step(self, net: Any) -> None:
        if self.targets is not None:
            self.curtailed_mw = np.array([self._available_mw(net), self.targets[0]])
            self._write(net, "p_mw", self.targets[0])
            self._write(net, "q_mvar", self.targets[1])

    def finalize_control(self, net: Any) -> None:
        """Puts the available power back, or the next run would start from the curtailed one."""
        if self.curtailed_mw is not None:
            self._write(net, "p_mw", self._available_mw(net))
        self.curtailed_mw = self.targets = None

    def finalize_step(self, net: Any, time: object) -> None:
        # A time step that diverges skips finalize_control.
        self.finalize_control(net)

    def _sgens(self, net: Any) -> pd.DataFrame:
        return net.sgen.loc[self.element_index]

    def _vm_pu(self, net: Any) -> Floats:
        return np.asarray(net.res_bus["vm_pu"].loc[self._sgens(net)["bus"]], dtype=float)

    def _write(self, net: Any, column: str, values: Floats) -> None:
        net.sgen.loc[self.element_index, column] = values

    def _linearised(self, net: Any, live: Bools) -> tuple[Floats, Floats]:
        """The P and Q that flow, and the voltages' slopes in them."""
        sgens = self._sgens(net)[live]
        # The results, not the table: another controller may have written to it since the power flow.
        flowing = net.res_sgen.loc[sgens.index, ["p_mw", "q_mvar"]].to_numpy(float).T
        return flowing, last_flow_sensitivities(net, sgens["bus"].to_numpy())

    def _capable_mvar(self, available_mw: Floats) -> Floats:
        """([least, most], inverters)"""
        rating_mva = self.nameplates[:, 0]
        shares = np.outer([-1.0, 1.0], np.ones(len(rating_mva)))
        for inverter, points in enumerate(self.capabilities or ()):
            if points:
                powers, *sides = np.transpose(points)
                share = min(available_mw[inverter] / rating_mva[inverter], 1)
                shares[:, inverter] = [np.interp(share, powers, side) for side in sides]
        return np.asarray(shares * rating_mva)

    def _available_mw(self, net: Any) -> Floats:
        present_mw: Floats = self._sgens(net)["p_mw"].to_numpy(float)
        if self.curtailed_mw is None:
            return present_mw
        available_mw, written_mw = self.curtailed_mw
        return np.where(np.isclose(present_mw, written_mw, rtol=1e-14, atol=0), available_mw, present_mw)
