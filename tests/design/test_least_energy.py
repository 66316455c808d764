"""The central optimum of lost energy, against a general optimiser on pandapower's power flow."""

import clarabel
import numpy as np
import pandapower as pp
import pytest
from scenes import steady, street, street_net
from scipy.optimize import minimize

import vvc_fast as vvc


def test_no_general_optimiser_finds_less_and_pandapower_confirms_it():
    feeder, net, profiles = street(), street_net(), steady(0.98, seconds=3600)
    optimum = vvc.central_optimum(feeder, profiles, step="1h", objective="energy")
    rating_mva, loads = net.sgen["sn_mva"].to_numpy(), {"load_p_mw": [[0.0015] * 6], "load_q_mvar": [[0.0005] * 6]}

    def flow(shares):
        return feeder.power_flow(sgen_p_mw=[shares[:6] * rating_mva], sgen_q_mvar=[shares[6:] * rating_mva], **loads)

    found = minimize(
        lambda shares: 1000 * (np.asarray(flow(shares).losses_mw)[0] + (0.98 - shares[:6]) @ rating_mva),
        np.repeat([0.8, -0.2], 6),
        method="SLSQP",
        bounds=[(0, 0.98)] * 6 + [(-1, 1)] * 6,
        constraints=[
            {"type": "ineq", "fun": lambda shares: 100 * (1.05 - flow(shares).vm_pu.to_numpy()[0])},
            {"type": "ineq", "fun": lambda shares: 1 - shares[:6] ** 2 - shares[6:] ** 2},
        ],
        options={"eps": 1e-5},
    )
    summary = optimum.summary
    assert summary["losses_kwh"] + summary["curtailed_kwh"] == pytest.approx(found.fun, rel=2e-3)
    net.sgen["p_mw"], net.sgen["q_mvar"] = optimum.p_mw.iloc[0], optimum.q_mvar.iloc[0]
    net.load["scaling"] = 0.1
    pp.runpp(net, numba=False)
    assert net.res_bus["vm_pu"].max() == pytest.approx(1.05, abs=1e-5)
    assert 1000 * net.res_line["pl_mw"].sum() == pytest.approx(summary["losses_kwh"], rel=1e-5)
    assert summary["extra_lost_kwh"] < vvc.central_optimum(feeder, profiles, step="1h").summary["extra_lost_kwh"]


@pytest.mark.parametrize("objective", ["reactive", "energy"])
def test_an_answer_that_clarabel_did_not_finish_is_not_used(monkeypatch, objective):
    settings = clarabel.DefaultSettings()
    settings.max_iter = 2
    monkeypatch.setattr(clarabel, "DefaultSettings", lambda: settings)
    with pytest.warns(vvc.VvcWarning, match="did not settle at 1 of 1 instants"):
        optimum = vvc.central_optimum(street(), steady(0.98, seconds=3600), step="1h", objective=objective)
    assert not optimum.q_mvar.to_numpy().any()
