"""The large jobs whose time and memory are measured. Each function prepares one and returns it."""

import warnings

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd

import vvc_fast as vvc
from vvc_fast.study.example import synthetic
from vvc_fast.study.example.files import example_study

ERRORS = vvc.Gaussian(pv_common=0.06, pv_local=0.03, load_common=0.04, load_local=0.2)
FIXED = vvc.Schedule.constant(eta=0.05, alpha=0.04738, base_mva=0.1)


def synthetic_profiles(step_s=1):
    """One column of PV and one of load."""
    generator = np.random.default_rng(0)
    times = pd.date_range("2025-06-21", periods=synthetic.DAY_S // step_s, freq=f"{step_s}s")
    pv, load = synthetic.pv_day_pu(generator, step_s), synthetic.load_day_pu(generator, step_s, 50).mean(axis=1)
    return vvc.Profiles(sgen_p_pu=pd.Series(pv, times), load_p_pu=pd.Series(load, times))


def schutterwald_net(source_pu):
    with warnings.catch_warnings(action="ignore"):
        net = pandapower.networks.lv_schutterwald()
    net.ext_grid["vm_pu"] = source_pu
    pp.create_sgens(net, net.load.bus, p_mw=0.006, sn_mva=0.007)
    return net


def demo_day():
    demo = example_study()
    return lambda: vvc.simulate(demo.actual, demo.profiles, FIXED).summary


def demo_days(days):
    demo = example_study()
    controls = {"designed": vvc.design_gains(demo.planned, demo.forecast, demo.model)}
    return lambda: len(vvc.monte_carlo(demo.actual, demo.forecast, demo.model, controls, days=days).table)


def schutterwald_design(source_pu):
    warnings.simplefilter("ignore", vvc.VvcWarning)
    net, profiles = schutterwald_net(source_pu), synthetic_profiles(60)
    return lambda: (
        vvc.design_gains(vvc.Feeder.from_pandapower(net), profiles, ERRORS).table["status"].value_counts().to_dict()
    )
