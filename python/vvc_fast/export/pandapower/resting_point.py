"""Where Volt/Var curves meet a linearised network."""

from dataclasses import dataclass

import numpy as np

from vvc_fast.common.arrays import Floats

_MOST_STEPS, _SETTLED_PU = 1000, 1e-13


@dataclass(frozen=True)
class Droops:
    rating_mva: Floats
    q_min_mvar: Floats
    q_max_mvar: Floats
    slope_mvar_per_pu: Floats
    deadband_pu: float
    available_mw: Floats

    def power(self, angle: Floats) -> tuple[Floats, Floats]:
        """P and Q, and their derivatives, where Q is the rating times the sine of `angle`."""
        q_mvar, room_mw = self.rating_mva * np.sin(angle), self.rating_mva * np.cos(angle)
        p_change = -q_mvar * np.sign(self.available_mw) * (np.abs(self.available_mw) > room_mw)
        return np.array([self.available_mw.clip(-room_mw, room_mw), q_mvar]), np.array([p_change, room_mw])


def resting_point(curves: Droops, vm_pu: Floats, flowing: Floats, sensitivities: Floats) -> tuple[Floats, bool]:
    """P and Q at which the curves meet the linearised net, and whether they were found.

    The unknown is a position along each curve, through its deadband, ramp and saturation. Unlike the
    voltage or Q, it leaves all derivatives bounded on a steep ramp and where curtailment takes P to zero.
    Newton's method alone would cycle between the corners, so this takes implicit Euler steps towards
    rest, and lengthens them into Newton steps while they turn out as predicted.
    """
    rating_mva, band_pu = curves.rating_mva, curves.deadband_pu
    if not curves.slope_mvar_per_pu.any():
        return curves.power(np.zeros(len(vm_pu)))[0], True
    droop = 1 / curves.slope_mvar_per_pu
    pu_per_radian = rating_mva * (droop + np.hypot(*sensitivities).diagonal())
    lowest, highest = np.arcsin(curves.q_min_mvar / rating_mva), np.arcsin(curves.q_max_mvar / rating_mva)

    def evaluate(position: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        unlimited = (position - position.clip(-band_pu, band_pu)) / pu_per_radian
        angle = unlimited.clip(lowest, highest)
        power, change = curves.power(angle)
        on_curve_pu = 1 - (position - pu_per_radian * angle + droop * power[1])
        on_net_pu = vm_pu + np.einsum("kij,kj->i", sensitivities, power - flowing)
        turning = ((np.abs(position) >= band_pu) & (angle == unlimited)) / pu_per_radian
        return on_net_pu - on_curve_pu, power, change, turning

    angle = np.arcsin((flowing[1] / rating_mva).clip(-1, 1)).clip(lowest, highest)
    position = 1 - vm_pu + pu_per_radian * angle - droop * rating_mva * np.sin(angle)
    gap_pu, power, change, turning = evaluate(position)
    inertia = 1.0
    for _ in range(_MOST_STEPS):
        if np.abs(gap_pu).max() < _SETTLED_PU:
            return power, True
        own = inertia + 1 + (droop * change[1] - pu_per_radian) * turning
        step = -np.linalg.solve(np.diag(own) + np.einsum("kij,kj->ij", sensitivities, change * turning), gap_pu)
        trial = evaluate(position + step)
        surprise = np.linalg.norm(trial[0] + inertia * step) / np.linalg.norm(gap_pu)
        if surprise < 0.5 and (step @ gap_pu < 0 or np.linalg.norm(trial[0]) < np.linalg.norm(gap_pu)):
            position, inertia = position + step, max(inertia / 4, 1e-12)
            gap_pu, power, change, turning = trial
        else:
            inertia *= 8
    return power, False
