"""A study of IEEE 123 with PV and its seven regulators, on synthetic weather.

python benches/study_ieee123.py FOLDER_OF_FEEDERS
"""

import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from agreement_opendss import FEEDERS

import vvc_fast as vvc
from vvc_fast.study.example import synthetic


def weather(days):
    generator, times = np.random.default_rng(0), pd.date_range("2025-06-01", periods=1440 * days, freq="min")
    pv = np.concatenate([synthetic.pv_day_pu(generator, 60) for _ in range(days)])
    load = np.concatenate([synthetic.load_day_pu(generator, 60, 200).mean(axis=1) for _ in range(days)])
    return vvc.Profiles(
        sgen_p_pu=pd.Series(pv, times), load_p_pu=pd.Series(load / load.max(), times), interpolate=["sgen_p"]
    )


def main():
    path = Path(sys.argv[1], FEEDERS["IEEE 123"])
    feeder = vvc.Feeder.from_opendss(path, regulators=True).with_pv(kw=52)
    options = {"protection": vvc.Protection.ieee1547(), "imperfections": vvc.Imperfections(bias_pu=0.003)}
    tuned = partial(vvc.tune_gains, n_samples=168, **options)
    controls = {"none": vvc.NoControl(), "category_b": vvc.VoltVarCurve.ieee1547("B"), "tuned": tuned}
    test = vvc.backtest(feeder, weather(21 + 28), controls, renew="28D", settled=True, tolerance_pu=1e-5, **options)
    print(test.summary.T.to_string(), test.regulators.unstack(0).to_string(), sep="\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", vvc.VvcWarning)
    main()
