"""Small synthetic feeders, profiles and studies that many tests share."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.io_utils import to_dict_of_dfs

import vvc_fast as vvc

NOON = pd.Timestamp("2025-06-21 12:00")
ERRORS = vvc.Gaussian(pv_common=0.06, pv_local=0.03, load_common=0.04, load_local=0.2, correlation_time_s=20)


@cache
def _street_net():
    net = pp.create_empty_network(sn_mva=1.0)
    buses = pp.create_buses(net, 7, vn_kv=0.4)
    pp.create_ext_grid(net, 0)
    pp.create_lines(net, [0, 1, 2, 3, 4, 3], buses[1:], 0.12, std_type="NAYY 4x150 SE")
    ratings = [0.031, 0.02, 0.025, 0.031, 0.025, 0.02]
    pp.create_sgens(net, buses[1:], p_mw=ratings, sn_mva=ratings, name=[f"Roof {k}" for k in "ABCDEF"])
    pp.create_loads(net, buses[1:], p_mw=0.015, q_mvar=0.005)
    return net


def street_net():
    """Six houses. PV at 0.9 pu and load at 0.1 pu take the far end to about 1.058 pu."""
    return copy.deepcopy(_street_net())


@cache
def street():
    return vvc.Feeder.from_pandapower(_street_net())


@cache
def _village_net():
    net = street_net()
    net.ext_grid["bus"], net.ext_grid["vm_pu"] = pp.create_bus(net, 20.0), 1.03
    pp.create_transformer(net, 7, 0, "0.25 MVA 20/0.4 kV", name="Kiosk")
    net.trafo[["tap_min", "tap_max", "tap_step_percent"]] = [-4, 4, 1.5]
    return net


def village_net():
    """The street behind a transformer with eight steps of 1.5 %, from a source at 1.03 pu."""
    return copy.deepcopy(_village_net())


def save_net(net, path):
    if path.suffix == ".json":
        path.write_text(pp.to_json(net))
        return path
    # The sheets of `to_excel`, which itself needs xlsxwriter.
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        for name, table in to_dict_of_dfs(net, include_empty_tables=False).items():
            table.to_excel(writer, sheet_name=name)
    return path


def series(values, step="30min", start=NOON):
    values = np.asarray(values, dtype=float)
    return pd.DataFrame(values, pd.date_range(start, periods=len(values), freq=step))


def levels(pv_pu, load_pu=0.1, step="30min", start=NOON):
    pv, load = np.broadcast_arrays(pv_pu, load_pu)
    return vvc.Profiles(sgen_p_pu=series(pv, step, start), load_p_pu=series(load, step, start))


def steady(pv_pu=0.9, load_pu=0.1, seconds=60):
    return levels([pv_pu] * 2, load_pu, f"{seconds * 500}ms")


def random_window(seed, buses=8, samples=120, intervals=2):
    """X of a random tree, and rho with the far end a little beyond one limit."""
    generator = np.random.default_rng(seed)
    paths = np.eye(buses)
    for bus in range(1, buses):
        paths[bus] += paths[generator.integers(max(bus - 3, 0), bus)]
    x = paths * generator.uniform(0.002, 0.006, buses) @ paths.T
    power = 1 + 0.05 * generator.standard_normal((intervals, samples, 1))
    rise = (power + 0.15 * generator.standard_normal((intervals, samples, buses))) @ x
    rho = 1 + generator.choice([-1, 1]) * generator.uniform(0.049, 0.056) * rise / rise.mean(axis=(0, 1)).max()
    return x, rho, generator.uniform(0.2, 0.35, buses)


STUDY = """
[network]
file = "net.json"

[profiles]
sgen_p = { file = "pv.csv", unit = "pu" }
load_p = { file = "load.csv", unit = "kW" }

[uncertainty]
model = "gaussian"
pv_common = 0.03
load_local = 0.2

[design]
epsilon = 0.05
n_samples = 200
window = "10min"
interval = "5min"
"""


def write_study(folder, text=STUDY, net=None):
    """Twenty minutes: ten of sun that need control, ten of shade that do not."""
    folder.mkdir(exist_ok=True)
    pp.to_json(_street_net() if net is None else net, str(folder / "net.json"))
    series([0.85] * 10 + [0.3] * 10, "1min").rename(columns={0: "pv"}).to_csv(folder / "pv.csv", index_label="time")
    series(np.full((4, 6), 1.5), "5min").to_csv(folder / "load.csv", index_label="time")
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return folder / "study.toml"


def recorded(days=5, start="2025-06-01", zone=None, seed=0):
    """Synthetic PV in pu, in rows of ten minutes: broken cloud from 11:00 to 13:00, and dark otherwise."""
    start = pd.Timestamp(start, tz=zone)
    times = pd.date_range(start, start + pd.DateOffset(days=days), freq="10min", inclusive="left")
    sun = np.random.default_rng(seed).uniform(0.6, 0.92, len(times))
    return pd.Series(sun * times.hour.isin([11, 12]), times, name="pv")


def of_record(pv_pu, **options):
    return vvc.Profiles(sgen_p_pu=pv_pu, load_p_pu=0.1 + 0 * pv_pu, **options)


def seasons(weeks=8, step="30min", seed=0, start="2025-01-01", **options):
    """Synthetic days of broken cloud over a load that varies. A year has its summer in the middle."""
    times = pd.date_range(start, periods=int(pd.Timedelta(weeks=weeks) / pd.Timedelta(step)), freq=step)
    random, days = np.random.default_rng(seed), ((times - times[0]) // pd.Timedelta("1D")).to_numpy()
    sun = np.sin((times.hour + times.minute / 60 - 6) * np.pi / 12).to_numpy().clip(min=0)
    sun = sun * (0.8 - 0.2 * np.cos(2 * np.pi * times.dayofyear.to_numpy() / 365))
    sun *= (random.uniform(0.2, 1.3, days[-1] + 1)[days] * random.uniform(0.8, 1, len(times))).clip(max=1)
    load = random.uniform(0.05, 0.3, len(times))
    return vvc.Profiles(sgen_p_pu=pd.Series(sun, times), load_p_pu=pd.Series(load, times), **options)
