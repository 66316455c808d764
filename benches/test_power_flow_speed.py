"""A batch of power flows on two threads, against power-grid-model's iterative current method."""

import numpy as np
import power_grid_model as pgm
import pytest

from vvc_fast.study.example import synthetic

CASES = 20_000


@pytest.fixture(scope="module")
def cases(demo):
    net, generator = synthetic.feeder_net(), np.random.default_rng(0)
    pv, load = generator.uniform(0, 1, (2, CASES, 1)) * generator.uniform(0.8, 1, (2, CASES, 42))
    return {
        "sgen_p_mw": pv * net.sgen.p_mw.to_numpy(),
        "sgen_q_mvar": -0.2 * pv * net.sgen.p_mw.to_numpy(),
        "load_p_mw": load * net.load.p_mw.to_numpy(),
        "load_q_mvar": load * net.load.q_mvar.to_numpy(),
    }


def test_batch(timed, demo, cases):
    timed("batch", lambda: demo.actual.power_flow(**cases, threads=2), rounds=15, scale=1 / CASES)


def component(kind, ids, **fields):
    array = pgm.initialize_array("input", kind, len(ids))
    for name, values in {"id": ids, **fields}.items():
        array[name] = values
    return array


def test_power_grid_model(timed, demo, cases):
    net = synthetic.feeder_net()
    line, km, appliance = net.line, net.line.length_km, {"status": 1, "type": 0, "p_specified": 0, "q_specified": 0}
    model = pgm.PowerGridModel(
        {
            "node": component("node", net.bus.index, u_rated=400),
            "source": component("source", [100], node=0, status=1, u_ref=1, sk=1e20),
            "sym_gen": component("sym_gen", 200 + net.sgen.index, node=net.sgen.bus, **appliance),
            "line": component(
                "line",
                400 + line.index,
                from_node=line.from_bus,
                to_node=line.to_bus,
                from_status=1,
                to_status=1,
                r1=line.r_ohm_per_km * km / line.parallel,
                x1=line.x_ohm_per_km * km / line.parallel,
                c1=line.c_nf_per_km * km * line.parallel * 1e-9,
                tan1=0,
            ),
        }
    )
    # It is quickest with one net injection a node, and the adding up is not timed.
    p_w, q_var = (1e6 * (cases[f"sgen_{name}"] - cases[f"load_{name}"]) for name in ("p_mw", "q_mvar"))
    update = {"sym_gen": {"p_specified": p_w, "q_specified": q_var}}

    def run():
        return model.calculate_power_flow(
            update_data=update,
            calculation_method="iterative_current",
            error_tolerance=1e-7,
            threading=2,
            output_component_types={"node": ["u_pu"]},
        )

    theirs = timed("power-grid-model", run, rounds=7, scale=1 / CASES)["node"]["u_pu"]
    np.testing.assert_allclose(demo.actual.power_flow(**cases).vm_pu, theirs, atol=1e-8, rtol=0)
