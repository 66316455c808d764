"""Prints how far the voltages are from pandapower's `runpp` on public networks, as a Markdown table.

python benches/agreement_networks.py [--no-simbench]
"""

import argparse
import copy
import itertools
import logging
import random
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd

import vvc_fast as vvc

CASES = 4
Family = list[Callable[[], Any]]
Comparison = Callable[[Any], tuple[vvc.Feeder, float]]


def named(prefix: str) -> Family:
    return [getattr(pn, name) for name in dir(pn) if name.startswith(prefix)]


def dickert() -> Iterator[Callable[[], Any]]:
    choices = (("short", "middle", "long"), ("cable", "C&OHL"), ("single", "multiple"))
    for options in itertools.product(*choices, ("good", "average", "worse")):
        try:
            net = pn.create_dickert_lv_network(*options)
        except ValueError:  # not every combination is defined
            continue
        yield partial(copy.deepcopy, net)


def pandapower_families() -> dict[str, Family]:
    classes = ("rural_1", "rural_2", "village_1", "village_2", "suburb_1")
    single = (
        "create_cigre_network_lv", "case33bw", "example_simple", "example_multivoltage",
        "panda_four_load_branch", "four_loads_with_branches_out", "simple_four_bus_system",
        "simple_mv_open_ring_net",
    )  # fmt: skip
    return {
        "Kerber": named("create_kerber_"),
        "Kerber, extreme": named("kb_extrem_"),
        "Dickert": list(dickert()),
        "Synthetic LV": [partial(pn.create_synthetic_voltage_control_lv_network, name) for name in classes],
        "`create_cigre_network_mv`": [partial(pn.create_cigre_network_mv, der) for der in (False, "pv_wind", "all")],
        **{f"`{name}`": [getattr(pn, name)] for name in single},
        "`mv_oberrhein`": [
            partial(pn.mv_oberrhein, scenario, include_substations=substations)
            for scenario in ("load", "generation")
            for substations in (False, True)
        ],
        "`mv_oberrhein`, all switches closed": [lambda: all_closed(pn.mv_oberrhein("generation"))],
        "`lv_schutterwald`": [partial(pn.lv_schutterwald, include_heat_pumps=flag) for flag in (False, True)],
        "`ieee_european_lv_asymmetric`, as balanced": [pn.ieee_european_lv_asymmetric],
    }


def all_closed(net: Any) -> Any:
    net.switch["closed"] = True
    return net


def simbench_families() -> dict[str, Family]:
    import simbench

    grids = [f"LV-{name}" for name in ("rural1", "rural2", "rural3", "semiurb4", "semiurb5", "urban6")]
    grids += [f"MV-{name}" for name in ("rural", "semiurb", "urban", "comm")]
    return {
        f"SimBench `1-{grid}`": [partial(simbench.get_simbench_net, f"1-{grid}--{k}-sw") for k in range(3)]
        for grid in grids
    }


def error_pu(vm_pu: pd.Series, net: Any, values: dict[tuple[str, str], Any]) -> float:
    """NaN if only one of the two has a voltage for some bus."""
    for (table, column), value in values.items():
        net[table][column] = value
    # pandapower takes the tolerance in per unit.
    pp.runpp(net, numba=False, tolerance_mva=1e-9 / net.sn_mva, max_iteration=50)
    reference = net.res_bus["vm_pu"]
    return float((vm_pu - reference)[vm_pu.notna() | reference.notna()].abs().max(skipna=False))


def on_random_cases(net: Any) -> tuple[vvc.Feeder, float]:
    """Each load at 0 to 120 % of its own power, each sgen at 0 to 100 % with Q of either sign."""
    if net.sgen.empty and not net.load.empty:
        pp.create_sgens(net, net.load["bus"], net.load["p_mw"] * net.load["scaling"])
    net.sgen["scaling"] = net.sgen["scaling"].replace(0, 1)
    rng = np.random.default_rng(0)
    ranges = {
        ("load", "p_mw"): (net.load["p_mw"], 0, 1.2),
        ("load", "q_mvar"): (net.load["q_mvar"], 0, 1.2),
        ("sgen", "p_mw"): (net.sgen["p_mw"], 0, 1),
        ("sgen", "q_mvar"): (net.sgen["p_mw"], -0.3, 0.3),
    }
    cases = {
        key: own.to_numpy() * rng.uniform(low, high, (CASES, len(own))) for key, (own, low, high) in ranges.items()
    }
    feeder = vvc.Feeder.from_pandapower(net)
    inputs: dict[str, Any] = {"_".join(key): values for key, values in cases.items()}
    vm_pu = feeder.power_flow(**inputs).vm_pu
    errors = [error_pu(vm_pu.iloc[k], net, {key: cases[key][k] for key in cases}) for k in range(CASES)]
    return feeder, float(np.max(errors))


def on_own_profiles(net: Any) -> tuple[vvc.Feeder, float]:
    """The peaks of load and generation and two random instants; runpp gets SimBench's own values."""
    import simbench

    feeder, profiles = vvc.Feeder.from_pandapower(net), vvc.Profiles.from_simbench(net)
    year = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    year = {key: table for key, table in year.items() if table.shape[1]}
    rows = [int(year[kind, "p_mw"].sum(axis=1).argmax()) for kind in ("load", "sgen")]
    rows += np.random.default_rng(0).integers(len(year["load", "p_mw"]), size=CASES - 2).tolist()
    errors, step = [], pd.Timedelta("15min")
    for row in rows:
        instant = profiles.between(profiles.start + row * step, profiles.start + (row + 1) * step)
        trace = vvc.simulate(feeder, instant, vvc.NoControl(), protection=None, trace=vvc.Trace()).vm_pu
        assert trace is not None
        errors.append(error_pu(trace.iloc[-1], net, {key: table.iloc[row] for key, table in year.items()}))
    return feeder, float(np.max(errors))


def table_row(label: str, family: Family, compare: Comparison) -> str:
    sizes, paths, errors, refusals = [], set(), [], []
    for make in family:
        net = make()
        sizes.append(len(net.bus))
        try:
            feeder, error = compare(net)
        except vvc.InputError as reason:
            refusals.append(f"refused: {' '.join(str(reason).split())}")
            continue
        paths.add("meshed" if "meshed" in repr(feeder) else "radial")
        errors.append(error)
    buses = " to ".join(f"{size:,}" for size in sorted({min(sizes), max(sizes)}))
    result = "; ".join([f"{np.max(errors):.1e}", *refusals] if errors else refusals)
    return f"| {label} | {len(family)} | {buses} | {', '.join(sorted(paths))} | {result} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-simbench", action="store_true", help="skip the grids that load slowly")
    skip_simbench = parser.parse_args().no_simbench
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    random.seed(0)  # the Kerber networks draw their line lengths
    print("| Network | Variants | Buses | Path | Largest difference from `runpp` (pu) |\n|---|---|---|---|---|")
    for label, family in pandapower_families().items():
        print(table_row(label, family, on_random_cases), flush=True)
    for label, family in ({} if skip_simbench else simbench_families()).items():
        print(table_row(label, family, on_own_profiles), flush=True)


if __name__ == "__main__":
    main()
