"""How often a recommended setting fails in a year and an installation that it has not seen.

For synthetic streets of several sizes and grid codes, it recommends on one synthetic year. `simulate` then runs other
years, each with a new draw of the measurement errors and with sun and load a few per cent stronger or weaker.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import vvc_fast as vvc
from vvc_fast.study.example import synthetic
from vvc_fast.study.example.files import synthetic_year

YEARS = int(sys.argv[1]) if len(sys.argv) > 1 else 40
# Nodes, the seed of the street, its source, the grid code and the criterion.
CASES = [
    (14, 1, 1.045, "as_nzs_4777_a", "en50160"),
    (14, 2, 1.05, "as_nzs_4777_b", None),
    (14, 3, 1.04, "vde_4105", None),
    (14, 4, 0.995, "ieee1547_b", None),
]


def year(seed):
    table, (sun, load) = synthetic_year(seed), np.random.default_rng(seed).normal(1, [0.015, 0.05])
    return vvc.Profiles(sgen_p_pu=sun * table["pv"], load_p_pu=0.8 * load * table["load"], interpolate=["sgen_p"])


def trial(nodes, seed, source_pu, grid_code, criterion):
    net = synthetic.feeder_net(nodes, seed)
    net.ext_grid["vm_pu"] = source_pu
    feeder, errors = vvc.Feeder.from_pandapower(net, grid_code=grid_code), vvc.Imperfections(bias_pu=0.003)
    advice = vvc.recommend(feeder, year(1000 + seed), criterion=criterion)
    row = {"grid_code": grid_code, "decision": advice.decision, "state": advice.state, "margin_pu": advice.margin_pu}
    if advice.setting is None:
        return row
    lost_kwh = advice.summary["extra_lost_kwh"]
    row["share_of_default"] = lost_kwh.get("recommended", np.nan) / lost_kwh["grid_code"]
    for name, control in (("setting", advice.setting), ("default", vvc.VoltVarCurve.from_grid_code(feeder))):
        options = {"mode": "quasi_static", "criterion": criterion, "imperfections": errors, "interval": "1D"}
        runs = (vvc.simulate(feeder, year(k), control, seed=k, **options).summary for k in range(YEARS))
        row[f"years_failed_by_{name}"] = sum(run["failed_weeks"] > 0 for run in runs)
    return row


if __name__ == "__main__":
    warnings.simplefilter("ignore", vvc.VvcWarning)
    print(f"Of {YEARS} other years:\n{pd.DataFrame([trial(*case) for case in CASES]).to_string(index=False)}")
