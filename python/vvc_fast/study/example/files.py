"""The paper's experiment on synthetic stand-ins, in memory or as files to edit."""

from dataclasses import replace
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from vvc_fast.common.storage import PathLike, replacing, write_text
from vvc_fast.control.protection import Imperfections
from vvc_fast.design.tuning.options import TuningOptions
from vvc_fast.exceptions import InputError
from vvc_fast.network.feeder import Feeder
from vvc_fast.profiles.profiles import Profiles, profiles_from, tables_of
from vvc_fast.study.example import synthetic
from vvc_fast.study.study import Study
from vvc_fast.uncertainty.historical import Historical

_DAY = pd.Timestamp("2025-06-21")
_PAST_DAYS = 20
_PAST_PV_STEP_S, _PAST_LOAD_STEP_S = 10, 120
# Confirming an epsilon of 5 % takes about 80 distinct days at the tuned design's rate, and replays repeat some.
_DEMO_PAST_DAYS, _DEMO_DAYS, _DEMO_SEGMENTS = 365, 100, 128
_STUDY_FILES = ("study.toml", "recommend.toml", "hosting.toml")
_WITHOUT_PV = "homes.json"
# The paper's source is at 1 pu. Utilities set theirs higher, for the evening's load.
_SOURCES_PU = {"net.json": 1.0, "street.json": 1.045, _WITHOUT_PV: 1.045}
_YEAR_STEP_S = 300


def _days(net: Any, days: range, pv_step_s: int, load_step_s: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """PV in pu and load in kW; `days` count from the simulated one."""
    generators = [np.random.default_rng((_PAST_DAYS + day) % 2**32) for day in days]
    pv_pu = np.concatenate([synthetic.pv_day_pu(generator, pv_step_s) for generator in generators])
    load_pu = np.concatenate([synthetic.load_day_pu(generator, load_step_s, len(net.load)) for generator in generators])

    def table(values: Any, step_s: int, columns: Any) -> pd.DataFrame:
        times = pd.date_range(_DAY + pd.Timedelta(days=days.start), periods=len(values), freq=f"{step_s}s")
        return pd.DataFrame(values, times, columns)

    load_kw = (load_pu * 1000 * net.load["p_mw"].to_numpy()).round(1)
    return table(pv_pu.round(4), pv_step_s, ["pv"]), table(load_kw, load_step_s, net.load.index.astype(str))


def _tables(net: Any, past_days: int = _PAST_DAYS) -> dict[str, tuple[pd.DataFrame, pd.DataFrame]]:
    past = _days(net, range(-past_days, 0), _PAST_PV_STEP_S, _PAST_LOAD_STEP_S)
    # The forecast is the mean of the past days, so nothing of the simulated day reaches the design.
    pv_pu, load_kw = (
        table.groupby(_DAY + (table.index - table.index.normalize()).floor("30min")).mean().round(4) for table in past
    )
    return {"": _days(net, range(1), 1, 1), "forecast_": (pv_pu, load_kw), "past_": past}


@cache
def synthetic_year(seed: int = 0) -> pd.DataFrame:
    """The columns "pv" and "load", in pu."""
    pv_pu, load_pu = synthetic.year_pu(np.random.default_rng(seed), _YEAR_STEP_S)
    times = pd.date_range(f"{_DAY.year}-01-01", periods=len(pv_pu), freq=f"{_YEAR_STEP_S}s")
    return pd.DataFrame({"pv": pv_pu, "load": load_pu}, times).round(3)


def example_study(nodes: int = 42, past_days: int = _PAST_DAYS) -> Study:
    """The paper's set-up: exact readings, and its method at two values of epsilon."""
    net = synthetic.feeder_net(nodes)
    profiles, forecast, past = (
        Profiles(sgen_p_pu=pv_pu, load_p_mw=load_kw * 1e-3, load_power_factor=synthetic.POWER_FACTOR)
        for pv_pu, load_kw in _tables(net, past_days).values()
    )
    feeder = Feeder.from_pandapower(net)
    return Study(
        title=f"Demo: a synthetic {nodes}-node feeder on a synthetic summer day",
        planned=feeder,
        actual=feeder,
        profiles=profiles,
        forecast=forecast,
        uncertainty=Historical(past),
        settled=True,
        epsilons=[0.05, 0.2],
        sections={"uncertainty.past": past},
        remark=(f"The feeder and its {past_days} past days are synthetic stand-ins, since the paper's are not public."),
    )


def demo_study() -> Study:
    """What study.toml says, with a longer past and fewer segments and days."""
    paper, readings = example_study(past_days=_DEMO_PAST_DAYS), Imperfections(bias_pu=0.003)
    tables = tables_of(paper.sections["uncertainty.past"])
    series = {key: replace(one, interpolate=key == ("sgen", "p")) for key, one in tables.series.items()}
    return replace(
        paper,
        tolerance_pu=1e-5,
        uncertainty=Historical(profiles_from(replace(tables, series=series)), whole_days=True),
        epsilons=[0.05],
        remark=f"{paper.remark[:-1]}; the inverters are the paper's, with its protection and their whole rating as Q.",
        designs={"tuned": TuningOptions(objective="energy", imperfections=readings, n_samples=_DEMO_SEGMENTS)},
        imperfections=readings,
        days=_DEMO_DAYS,
    )


def write_example(folder: PathLike) -> list[Path]:
    """Refuses to overwrite anything."""
    import pandapower as pp

    folder, net = Path(folder), synthetic.feeder_net()
    tables = {
        folder / f"{prefix}{name}.csv": table
        for prefix, pair in _tables(net).items()
        for name, table in zip(("pv", "load"), pair, strict=True)
    }
    tables |= {folder / f"year_{name}.csv": synthetic_year()[[name]] for name in ("pv", "load")}
    paths = [*(folder / name for name in _STUDY_FILES), *(folder / name for name in _SOURCES_PU), *tables]
    if taken := [path.name for path in paths if path.exists()]:
        raise InputError(f"{folder} already holds {', '.join(taken)}; choose another folder")
    for path, table in tables.items():
        columns = {"time": table.index.as_unit("s"), **{label: table[label].to_numpy() for label in table}}
        with replacing(path) as temporary:
            csv.write_csv(pa.table(columns), str(temporary))
    for name, source_pu in _SOURCES_PU.items():
        net.ext_grid["vm_pu"] = source_pu
        net.sgen = net.sgen.iloc[:0] if name == _WITHOUT_PV else net.sgen
        write_text(folder / name, pp.to_json(net))
    for name in _STUDY_FILES:
        write_text(folder / name, resources.files(__package__).joinpath(name).read_text("utf-8"))
    return paths
