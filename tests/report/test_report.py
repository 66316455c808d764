"""The report, the plots and how objects print."""

from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.figure import Figure
from scenes import ERRORS, STUDY, levels, street, street_net, write_study

import vvc_fast as vvc
from vvc_fast.cli.main import main

HOSTILE = "<script>alert($x^{$)</script>"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def report(tmp_path, command, text, net=None):
    main([*command, str(write_study(tmp_path, text, net)), "--out", str(tmp_path), "--quiet"])
    return Page((tmp_path / "report.html").read_text(encoding="utf-8"))


@pytest.mark.parametrize("command", [["run"], ["montecarlo", "--days", "16"]])
def test_names_stay_text_and_the_page_needs_nothing_else(tmp_path, command):
    net = street_net()
    net.bus["name"] = HOSTILE
    page = report(tmp_path, command, STUDY + f"[baselines]\n'{HOSTILE}' = 'cos_phi_p'", net)
    assert f"bus 5 ({HOSTILE})" in page.text
    assert "script" not in page.tags
    assert len(page.links) == page.tags.count("img") >= 12
    assert all(link.startswith("data:image/png") for link in page.links)
    opening = [
        "The violation limit of 5 %",
        'than the baseline "static"',
        "It costs",
        "The setting of",
        "out-of-sample",
    ]
    places = [page.text.index(words) for words in [*opening, "side by side", "the central optimum needs"]]
    assert places == sorted(places)
    assert "(s)" not in page.text


def test_a_broken_limit_and_hindsight_are_said_plainly(tmp_path, no_plots):
    text = STUDY.replace('"gaussian"\npv_common = 0.03\nload_local = 0.2', '"hindsight"')
    text += (
        '[[changes]]\ntime = "12:02"\nelement = "ext_grid"\nindex = 0\ncolumn = "vm_pu"\nvalue = 1.004\nplanned = false'
    )
    page = report(tmp_path, ["run"], text)
    assert "The violation limit of 5 % did not hold" in page.text
    assert "This evaluation is in-sample" in page.text


@pytest.fixture(scope="module")
def scene():
    profiles = levels([0.88, 0.4], step="5min")
    schedule = vvc.design_gains(street(), profiles, ERRORS, window="5min", physics="ac")
    result = vvc.simulate(street(), profiles, vvc.NoControl(), trace=vvc.Trace(buses=[5]))
    return profiles, schedule, result, vvc.monte_carlo(street(), profiles, ERRORS, {"<b>": schedule}, days=8)


def test_plots_draw_the_results_numbers_on_the_axes_given(scene):
    profiles, schedule, result, days = scene

    def drawn(plot, *arguments, **options):
        ax = Figure().add_subplot()
        assert plot(*arguments, ax=ax, **options) is ax
        return ax

    plots = vvc.plots
    assert drawn(plots.power, street(), profiles).lines[0].get_ydata()[0] == pytest.approx(0.88 * 152)
    assert drawn(plots.gains, schedule).lines[0].get_ydata()[0] == schedule.table["droop_kvar_per_pu"][0]
    np.testing.assert_array_equal(drawn(plots.voltage, result, 5).lines[0].get_ydata(), result.vm_pu[5])
    assert not drawn(plots.reactive_power, result, 4).lines[0].get_ydata().any()
    assert drawn(plots.energy, result, "losses_kwh").lines[0].get_ydata()[-1] == pytest.approx(
        result.summary["losses_kwh"]
    )
    assert drawn(plots.violation_durations, result).lines[0].get_xdata()[-1] == 300
    assert np.interp(1.05, *drawn(plots.voltage_distribution, result, hour="12:00").lines[0].get_data()) == 50
    assert drawn(plots.feeder_map, street(), result).collections[1].get_array().max() == 50
    worst_percent = 100 * days.summary["worst_violation_rate"].iloc[0]
    assert drawn(plots.rate_map, days).images[0].get_array().max() == worst_percent
    assert drawn(plots.worst_rates, days).lines[0].get_ydata().max() == worst_percent
    assert drawn(plots.spread, days, "losses_kwh").lines[0].get_xdata() == days.table["losses_kwh"].median()
    assert (
        drawn(plots.inverters, days, "reactive_energy_kvarh").patches[0].get_height()
        == days.inverters["reactive_energy_kvarh"].max()
    )
    with pytest.raises(vvc.InputError, match="bus 2 was not traced"):
        drawn(plots.voltage, result, 2)


def test_objects_print_well(scene):
    _, schedule, result, days = scene
    assert repr(street()) == "Feeder: 7 buses (7 watched), radial, 6 loads, 6 inverters with 152 kVA"
    for thing, words in ((schedule, "1 optimal"), (result, "losses_kwh"), (days, "<b>")):
        page = Page(thing._repr_html_())
        assert words in repr(thing)
        assert words in page.text
        assert "table" in page.tags
