"""The large jobs whose time and memory are measured. Each function prepares one and returns it."""

import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd

import vvc_fast as vvc
from vvc_fast.cli.main import main
from vvc_fast.study.example import synthetic
from vvc_fast.study.example.files import demo_study, example_study

ERRORS = vvc.Gaussian(pv_common=0.06, pv_local=0.03, load_common=0.04, load_local=0.2)
FIXED = vvc.Schedule.constant(eta=0.05, alpha=0.04738, base_mva=0.1)
CURVE = vvc.VoltVarCurve(v_pu=[0.8, 1.2], q_pu=[0.6, -0.6], response_time_s=5)
CATEGORY_B = vvc.VoltVarCurve(v_pu=[0.92, 0.98, 1.02, 1.08], q_pu=[0.44, 0, 0, -0.44], response_time_s=5)
QUASI_STATIC = {"mode": "quasi_static", "protection": None, "tolerance_pu": 1e-4}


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


def one_island(nodes):
    """All streets hang on the first bus, behind a short common cable."""
    net = synthetic.feeder_net(nodes)
    net.line.loc[(net.line.from_bus == 0) & (net.line.to_bus != 1), "from_bus"] = 1
    net.line.loc[0, "parallel"] = nodes
    return vvc.Feeder.from_pandapower(net)


def unbalanced_town(houses):
    """Synthetic: a cable at 11 kV with a transformer for every 14 houses, which take the phases in turn."""
    streets = houses // 14
    lines = [f"new circuit.town basekv=11 bus1=m0 mvasc3={20 * streets} mvasc1={15 * streets}"]
    for street in range(streets):
        lines += [
            f"new line.m{street} bus1=m{street} bus2=m{street + 1} length={30 / streets**2} units=km normamps=5000",
            f"new transformer.t{street} buses=[m{street + 1} s{street}_0] conns=[delta wye] kvs=[11 0.4] kvas=[99 99]",
        ]
        for house in range(14):
            start, end = f"s{street}_{house}", f"s{street}_{house + 1}"
            lines += [
                f"new line.{end} bus1={start} bus2={end} r1=0.2 x1=0.08 r0=0.8 x0=0.3 length=0.03 units=km",
                f"new load.{end} bus1={end}.{house % 3 + 1} phases=1 kv=0.23 kw=3",
            ]
    with TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore", category=vvc.VvcWarning):
        (path := Path(folder, "town.dss")).write_text("\n".join([*lines, "set voltagebases=[11 0.4]", "calcv"]))
        return vvc.Feeder.from_opendss(path).with_pv(kw=5)


def behind_a_transformer():
    net = synthetic.feeder_net()
    net.ext_grid["bus"], net.ext_grid["vm_pu"] = pp.create_bus(net, 20.0), 1.02
    pp.create_transformer(net, net.ext_grid.bus[0], 0, "0.63 MVA 20/0.4 kV")
    net.trafo[["tap_min", "tap_max", "tap_step_percent"]] = [-8, 8, 0.6]
    return net


def sun_and_load(days, step_s):
    """Days of different weather, with the same load."""
    generator = np.random.default_rng(0)
    times = pd.date_range("2025-01-01", periods=days * synthetic.DAY_S // step_s, freq=f"{step_s}s")
    pv = np.concatenate([synthetic.pv_day_pu(generator, step_s) for _ in range(days)])
    load = np.tile(synthetic.load_day_pu(generator, step_s, 50).mean(axis=1), days)
    return pd.Series(pv, times), pd.Series(load, times)


def quarter_hours(path, days):
    warnings.simplefilter("ignore", vvc.VvcWarning)
    feeder, (sun, load) = vvc.Feeder.from_opendss(path).with_pv(kw=3), sun_and_load(days, 900)
    profiles = vvc.Profiles(sgen_p_pu=sun, load_p_pu=load)
    return lambda: vvc.simulate(feeder, profiles, CATEGORY_B, **QUASI_STATIC).summary["reactive_energy_kvarh"]


def random_days(mode, days):
    """Whole days in the quasi-static mode, and half an hour of each in the other."""
    warnings.simplefilter("ignore", vvc.VvcWarning)
    feeder, forecast = one_island(420), synthetic_profiles(60)
    forecast = forecast.between("12:00", "12:30") if mode == "dynamic" else forecast
    options = QUASI_STATIC | {"mode": mode}
    return lambda: len(vvc.monte_carlo(feeder, forecast, ERRORS, {"B": CATEGORY_B}, days=days, **options).table)


def long_run(days):
    warnings.simplefilter("ignore", vvc.VvcWarning)
    sun, load = sun_and_load(days, 60)
    feeder, profiles = one_island(420), vvc.Profiles(sgen_p_pu=sun, load_p_pu=load)
    return lambda: vvc.simulate(
        feeder, profiles, FIXED, protection=vvc.Protection.ieee1547(), tolerance_pu=1e-5
    ).summary["trips"]


def demo_tuning():
    demo = demo_study()
    return lambda: len(vvc.tune_gains(demo.planned, demo.forecast, demo.model).table)


def noon_tuning(nodes):
    feeder, noon = one_island(nodes), pd.Series(1.0, pd.date_range("2025-06-21 12:00", periods=2, freq="30min"))
    forecast = vvc.Profiles(sgen_p_pu=0.85 * noon, load_p_pu=0.1 * noon)
    return lambda: len(vvc.tune_gains(feeder, forecast, ERRORS).table)


def demo_day():
    demo = example_study()
    return lambda: vvc.simulate(demo.actual, demo.profiles, FIXED).summary


def demo_days(days):
    demo = example_study()
    controls = {"designed": vvc.design_gains(demo.planned, demo.forecast, demo.model)}
    return lambda: len(
        vvc.monte_carlo(demo.actual, demo.forecast, demo.model, controls, days=days, tolerance_pu=1e-5).table
    )


def schutterwald_design(source_pu):
    warnings.simplefilter("ignore", vvc.VvcWarning)
    net, profiles = schutterwald_net(source_pu), synthetic_profiles(60)
    return lambda: (
        vvc.design_gains(vvc.Feeder.from_pandapower(net), profiles, ERRORS).table["status"].value_counts().to_dict()
    )


def opendss_design(path, kw):
    warnings.simplefilter("ignore", vvc.VvcWarning)
    feeder, profiles = vvc.Feeder.from_opendss(path).with_pv(kw=kw), synthetic_profiles(60)
    return lambda: vvc.design_gains(feeder, profiles, ERRORS).table["status"].value_counts().to_dict()


def recommend_command(study, out):
    return lambda: main(["recommend", str(study), "--out", str(out), "--quiet"])


def recommend_for_a_year(path):
    warnings.simplefilter("ignore", vvc.VvcWarning)
    sun, load = synthetic.year_pu(np.random.default_rng(0), 900)
    times = pd.date_range("2025-01-01", periods=len(sun), freq="15min")
    profiles = vvc.Profiles(sgen_p_pu=pd.Series(sun, times), load_p_pu=pd.Series(0.75 * load, times))

    def run():
        feeder = vvc.Feeder.from_opendss(path, grid_code="ieee1547_b").with_pv(kw=3)
        advice = vvc.recommend(feeder, profiles)
        return f"{advice!r}\n{advice.setting}\n{advice.summary.T.to_string()}", advice.setting is not None

    return run
