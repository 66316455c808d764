"""A synthetic feeder and synthetic days. They stand in for the paper's, which are not available."""

from typing import Any

import numpy as np
from scipy.signal import lfilter

from vvc_fast.common.arrays import Floats

DAY_S = 86_400
POWER_FACTOR = 0.95

_RATINGS_MVA = (0.020, 0.025, 0.031)
_NODES_A_STREET = 14
_PEAK_LOAD_MW = 0.0115


def feeder_net(nodes: int = 42, seed: int = 0) -> Any:
    """0.4 kV streets of twin cables with side branches, and PV and a load on every node."""
    import pandapower as pp

    generator = np.random.default_rng(seed)
    net = pp.create_empty_network(name="synthetic feeder", sn_mva=0.1)
    buses = pp.create_buses(net, nodes + 1, vn_kv=0.4, name=["source", *(f"node {k}" for k in range(1, nodes + 1))])
    pp.create_ext_grid(net, buses[0])
    in_street = np.arange(nodes) % _NODES_A_STREET
    back = np.minimum(generator.choice([1, 2, 3], nodes, p=[0.55, 0.3, 0.15]), in_street)
    parents = np.where(in_street == 0, 0, buses[1:] - back)
    lengths_km = 2 * generator.uniform(0.027, 0.042, nodes).round(4)
    pp.create_lines(net, parents, buses[1:], lengths_km, std_type="NAYY 4x150 SE", parallel=2)
    ratings_mva = generator.choice(_RATINGS_MVA, nodes)
    pp.create_sgens(net, buses[1:], p_mw=ratings_mva, sn_mva=ratings_mva, name=[f"pv {k}" for k in buses[1:]])
    load_mw = (_PEAK_LOAD_MW * generator.uniform(0.7, 1.3, nodes)).round(5)
    pp.create_loads(net, buses[1:], p_mw=load_mw, q_mvar=load_mw * np.tan(np.arccos(POWER_FACTOR)))
    return net


def _wander(generator: np.random.Generator, step_s: int, time_constant_s: float, columns: int = 1) -> Floats:
    """A day of stationary standard normal noise that forgets over the time constant."""
    kept = np.exp(-step_s / time_constant_s)
    shocks = generator.standard_normal((columns, DAY_S // step_s))
    shocks[:, 1:] *= np.sqrt(1 - kept**2)
    return np.asarray(lfilter([1], [1, -kept], shocks).T)


def pv_day_pu(generator: np.random.Generator, step_s: int, daylight_h: float = 15, most_cover: float = -0.2) -> Floats:
    """Clear-sky power under passing clouds, which switch it between sun and shade. A cover of 0 is half of each."""
    hours = np.arange(0, DAY_S, step_s) / 3600
    clear_sky = 0.92 * np.cos(np.pi * ((hours - 13) / daylight_h).clip(-0.5, 0.5)).clip(min=0) ** 1.5
    cover = _wander(generator, step_s, 240)[:, 0] + generator.uniform(-1.0, most_cover)
    shade = 0.65 / (1 + np.exp(-8 * cover))
    return np.asarray(clear_sky * (1 - shade) * (1 + 0.015 * _wander(generator, step_s, 900)[:, 0]))


def year_pu(generator: np.random.Generator, step_s: int) -> tuple[Floats, Floats]:
    """PV and the mean load for 365 days from 1 January. Winter has shorter days, a lower sun and more load."""
    summers = (1 - np.cos(2 * np.pi * (np.arange(365) + 10) / 365)) / 2
    pv_pu = [(0.55 + 0.45 * summer) * pv_day_pu(generator, step_s, 9 + 6 * summer, 1.0) for summer in summers]
    load_pu = [(0.9 - 0.2 * summer) * load_day_pu(generator, step_s, 8).mean(axis=1) for summer in summers]
    return np.concatenate(pv_pu), np.concatenate(load_pu)


def load_day_pu(generator: np.random.Generator, step_s: int, loads: int) -> Floats:
    """(times, loads): a residential shape with a morning and an evening peak."""
    hours = np.arange(0, DAY_S, step_s)[:, None] / 3600
    bumps = ((0.25, 7.5, 1.2), (0.12, 13.0, 2.5), (0.92, 20.3, 1.7))
    shape = 0.14 + sum(height * np.exp(-(((hours - at) / width) ** 2) / 2) for height, at, width in bumps)
    noise = 0.04 * _wander(generator, step_s, 600) + 0.2 * _wander(generator, step_s, 180, loads)
    return np.asarray(shape * np.exp(noise))
