"""Prints how far OpenDSS, pandapower and OpenDER are from `simulate`, as a Markdown table.

OpenDSS stops within its control tolerance, which grows with the slope, and its curves jump 1e-5 pu before a corner, so
a tighter one can cycle. With a lag it reads the voltage of the same step, where we read that of the step before. Near
the rating, P = sqrt(S^2 - Q^2) magnifies a small gap in Q. OpenDER's trapezoidal filter is half a step behind.
"""

import sys
from dataclasses import replace
from pathlib import Path

import vvc_fast as vvc

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import peers
from settings_readers import SUN_AND_VOLTAGE, SWELL, beside_opender, gap_of


def case(source_pu, sun, q_max_pu=1.0):
    net = peers.street(source_pu, sun)
    return net, vvc.Feeder.from_pandapower(net, q_max_mvar=q_max_pu * net.sgen.sn_mva)


def main():
    sunny, full_sun, limited = case(1.02, 0.8), case(1.05, 1.0), case(1.0, 0.5, q_max_pu=0.44)
    usual, steep, scaled = peers.droop(100, 0.01), peers.droop(3000, 0.02), peers.by_rating(10)
    curve = vvc.VoltVarCurve(v_pu=(0.956, 1.044), q_pu=(0.44, -0.44), response_time_s=5)
    both = replace(vvc.VoltVarCurve.ieee1547("B"), volt_watt=vvc.VoltWatt())
    rows = {
        "OpenDSS, at rest, 100 kvar/pu": peers.opendss_snapshot_gap(*sunny, usual),
        "OpenDSS, at rest, curtailing": peers.opendss_snapshot_gap(*full_sun, usual),
        "OpenDSS, at rest, 3,000 kvar/pu": peers.opendss_snapshot_gap(*sunny, steep),
        "OpenDSS, at rest, 3,000 kvar/pu, Q at the rating": peers.opendss_snapshot_gap(*full_sun, steep),
        "OpenDSS, first 10 s with `lag=True`": [peers.opendss_response_gap(*sunny, usual)],
        "pandapower `DERController`, static curve": peers.der_controller_gap(*sunny),
        "Our controller in pandapower, 100 kvar/pu": peers.controller_gap(*sunny, usual),
        "Our controller in pandapower, 3,000 kvar/pu, Q at the rating": peers.controller_gap(*full_sun, steep),
        "OpenDER, 10 s after a 0.02 pu step": [peers.opender_gap(*sunny, usual, 1.04)],
        "OpenDER, 0.05 pu step into the Q limit": [peers.opender_gap(*limited, scaled, 1.05)],
        "The same against `VoltVarCurve`": [peers.opender_gap(*limited, scaled, 1.05, control=curve)],
        "OpenDSS, at rest, with Volt/Watt": peers.opendss_snapshot_gap(*full_sun, both),
        "Our controller in pandapower, with Volt/Watt": peers.controller_gap(*full_sun, both),
        "OpenDER from our EPRI files, steps of sun and voltage": gap_of(
            *beside_opender(peers.street(), "ieee1547_b", both, SUN_AND_VOLTAGE, 30)
        ),
        "The same through a momentary cessation": gap_of(
            *beside_opender(peers.street(), "ieee1547_b", both, SWELL, 16)
        ),
    }
    print("| Comparison | Q (of the rating) | P (of the rating) | Voltage (pu) |\n|---|---|---|---|")
    for label, gaps in rows.items():
        cells = [f"{gap:.1e}" for gap in gaps] + [""] * (3 - len(gaps))
        print(f"| {label} | {' | '.join(cells)} |")
    defaults = max(peers.preset_gap("A"), peers.preset_gap("B"), peers.volt_watt_gap())
    print(f"\nLargest difference of categories A and B and `VoltWatt` from OpenDER's defaults: {defaults:g}")


if __name__ == "__main__":
    main()
