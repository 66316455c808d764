"""Synthetic feeders without PV, for the hosting studies."""

from functools import cache

import circuits
import numpy as np
import pandas as pd
import scenes

import vvc_fast as vvc

HOMES = [(2, 1), (3, 2), (3, 3), (4, 1), (5, 1), (5, 2), (6, 3), (6, 1), (7, 2), (8, 2), (8, 3), (8, 1)]
BASE_KV = 0.4 / np.sqrt(3)
# Twelve homes along three wires, each from a phase to earth.
LANE = "\n".join(
    [
        "set defaultbasefrequency=50",
        "new circuit.lane basekv=11 pu=1.04 bus1=grid mvasc3=80 mvasc1=60",
        "new transformer.t buses=[grid b0] conns=[delta wye] kvs=[11 0.4] kvas=[250 250] xhl=4 %loadloss=1",
        "new linecode.cable nphases=3 units=km r1=0.4 x1=0.15 r0=1.5 x0=0.3 c1=0 c0=0 normamps=180",
        *(f"new line.l{k} bus1=b{k - 1} bus2=b{k} linecode=cable length=55 units=m" for k in range(1, 9)),
        *(
            f"new load.h{k} phases=1 bus1=b{bus}.{phase} kv=0.231 kw=1.5 pf=0.95 vminpu=0.5 vmaxpu=1.5"
            for k, (bus, phase) in enumerate(HOMES)
        ),
        "",
    ]
)
NONE = {"none": vvc.NoControl()}
VOLT_VAR = vvc.VoltVarCurve(v_pu=[1.03, 1.1], q_pu=[0, -0.6], response_time_s=5)
BOTH = vvc.VoltVarCurve(
    v_pu=[1.03, 1.1],
    q_pu=[0, -0.4],
    response_time_s=5,
    volt_watt=vvc.VoltWatt(v_pu=[1.07, 1.105], p_pu=[1, 0.2], response_time_s=5),
)
QUIET = {"protection": None, "confirm": 0}


def write_lane(folder):
    return circuits.write(folder, text=LANE)


def lane_day(rows=12):
    """The sun, the loads in kW, and both as profiles."""
    random, times = np.random.default_rng(3), pd.date_range("2025-06-21 11:00", periods=rows, freq="10min")
    sun = pd.Series(random.uniform(0.2, 1.0, rows), times)
    load_kw = pd.DataFrame(random.uniform(0.1, 1.5, (rows, len(HOMES))), times, [f"h{k}" for k in range(len(HOMES))])
    return sun, load_kw, vvc.Profiles(sgen_p_pu=sun, load_p_mw=load_kw / 1000, load_power_factor=0.95)


def bare_net(village=False):
    net = scenes.village_net() if village else scenes.street_net()
    net.sgen = net.sgen.iloc[:0]
    return net


@cache
def bare_street(grid_code=None):
    return vvc.Feeder.from_pandapower(bare_net(), grid_code=grid_code)
