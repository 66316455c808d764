"""From a feeder and its profiles to the one setting that a utility should order."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from vvc_fast.common import checks
from vvc_fast.common.arrays import Ints
from vvc_fast.common.storage import PathLike
from vvc_fast.common.threads import limited_threads
from vvc_fast.control.base import Control, checked_control
from vvc_fast.control.baselines import NoControl
from vvc_fast.control.protection import Imperfections, Protection
from vvc_fast.evaluation.verdict.model import worst_state
from vvc_fast.exceptions import DivergenceError, InputError, warn
from vvc_fast.network.feeder import Feeder, grid_of
from vvc_fast.network.grid import Grid
from vvc_fast.planning.lattice import require_grid_code
from vvc_fast.planning.memo import Memo
from vvc_fast.planning.recommend import comparison
from vvc_fast.planning.recommend import options as defaults
from vvc_fast.planning.recommend.choice import Choice, Chooser
from vvc_fast.planning.recommend.comparison import Evaluation
from vvc_fast.planning.recommend.confirmation import Confirmation, confirm, telling_days
from vvc_fast.planning.recommend.findings import DEFAULT, NO_CONTROL, RECOMMENDED, Facts, findings_of
from vvc_fast.planning.recommend.margin import YEAR_DAYS
from vvc_fast.planning.recommend.options import Installations, RecommendOptions
from vvc_fast.planning.recommend.proof import Proof
from vvc_fast.planning.recommend.result import Recommendation
from vvc_fast.planning.recommend.weeks import HIGH, Solver, WholeWeeks, held_out_weeks
from vvc_fast.planning.steady import SteadyModel, steady_setup
from vvc_fast.profiles.matching import match
from vvc_fast.profiles.profiles import Profiles
from vvc_fast.profiles.signals import Signals
from vvc_fast.simulation.setup import DEFAULT as LOOP
from vvc_fast.simulation.setup import LoopOptions

_SEARCH_STREAM, _TEST_STREAM = 0, 1


def recommend(
    feeder: Feeder,
    profiles: Profiles,
    *,
    baselines: Mapping[str, Control] | None = None,
    max_curtailment: float | None = defaults.DEFAULT.max_curtailment,
    volt_watt: bool = defaults.DEFAULT.volt_watt,
    installation_share: float = defaults.DEFAULT.installation_share,
    margin_pu: float | None = defaults.DEFAULT.margin_pu,
    criterion: str | None = LOOP.criterion,
    vm_min_pu: float | None = LOOP.vm_min_pu,
    vm_max_pu: float | None = LOOP.vm_max_pu,
    protection: Protection | None = LOOP.protection,
    imperfections: Imperfections | None = defaults.MEASUREMENT_ERROR,
    seed: int = defaults.DEFAULT.seed,
    checkpoint: PathLike | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Recommendation:
    """Find the Volt/Var and Volt/Watt setting for all inverters that meets the criterion and loses least energy.

    It is one of round numbers within the grid code's ranges. Every fourth week is held out from the search to test
    it, and the hardest days confirm it in the closed loop. A warning says if it failed, or if a doubt remains.

    Parameters
    ----------
    feeder
        With a `grid_code` and inverters.
    profiles
        A year of PV and load, if there is one.
    baselines
        Controls by name, to compare with beside no control and the code's default.
    max_curtailment
        The largest share of its energy that any one customer may lose, such as 0.02. By default there is no bound.
    volt_watt
        False forbids Volt/Watt.
    installation_share
        An installation is one draw of the inverters' measurement errors. The setting holds for this share of them.
    margin_pu
        The criterion must still be met if the voltages without control go this much farther. By default it is
        estimated from the profiles' most extreme days, to cover nine years in ten.
    criterion, vm_min_pu, vm_max_pu, protection
        As in `simulate`; the grid code's by default.
    imperfections
        By default each inverter's measurement is off by a normal 0.003 pu. None makes them exact.
    seed
        Of the search and the installations.
    checkpoint
        A folder for the finished parts of the work. A call with the same inputs goes on from there.
    threads
        All cores by default.
    progress
        Whether to show progress bars.

    Returns
    -------
    Recommendation

    Examples
    --------
    >>> import numpy as np, pandas as pd, pandapower.networks as pn
    >>> import vvc_fast as vvc
    >>> net = pn.create_kerber_landnetz_kabel_1()
    >>> net.ext_grid["vm_pu"] = 1.07
    >>> feeder = vvc.Feeder.from_pandapower(net, grid_code="as_nzs_4777_a").with_pv(kw=10)
    >>> times = pd.date_range("2025-01-01", "2025-12-31 23:00", freq="1h")
    >>> sun = pd.Series(np.sin((times.hour - 6) * np.pi / 12), times).clip(lower=0)
    >>> advice = vvc.recommend(feeder, vvc.Profiles(sgen_p_pu=sun, load_p_pu=0.1 + 0 * sun))
    >>> advice.decision, advice.state
    ('new_setting', 'held')
    >>> bool(advice.saved_mwh_per_year > 0)
    True
    """
    options = RecommendOptions.pick({name: value for name, value in locals().items() if name in vars(defaults.DEFAULT)})
    loop = LoopOptions(
        protection=protection,
        imperfections=imperfections,
        criterion=criterion,
        vm_min_pu=vm_min_pu,
        vm_max_pu=vm_max_pu,
        seed=options.seed,
    )
    grid, others = grid_of(feeder), {} if baselines is None else baselines
    with limited_threads(threads):
        advice = recommend_on(grid, match(grid, profiles), others, options, loop, checkpoint, progress)
    if doubts := dict.fromkeys(one["kind"].replace("_", " ") for one in advice.findings if one["state"]):
        outcome = "does not meet the criterion" if advice.state == "broken" else "is in doubt"
        warn(f"the recommendation {outcome}; its findings have the figures: {', '.join(doubts)}")
    return advice


def checked_model(grid: Grid, signals: Signals, baselines: Mapping[str, Control], loop: LoopOptions) -> SteadyModel:
    """Raises what is wrong with the inputs, before any work."""
    require_grid_code(grid)
    model = SteadyModel(steady_setup(grid, signals, loop), signals)
    checks.instance("imperfections", loop.imperfections or Imperfections(), Imperfections, "Imperfections(...) or None")
    if not isinstance(baselines, Mapping):
        raise InputError(f"baselines must be a mapping from names to controls, not {type(baselines).__name__}")
    for name, control in baselines.items():
        if checks.instance("the name of a baseline", name, str, "text") in (NO_CONTROL, DEFAULT, RECOMMENDED):
            raise InputError(f"the name {name!r} is kept for one of the recommendation's own controls; choose another")
        try:
            model.law(checked_control("it", control))
        except InputError as error:
            raise InputError(f"the baseline {name!r}: {error}") from None
    return model


def recommend_on(
    grid: Grid,
    signals: Signals,
    baselines: Mapping[str, Control],
    options: RecommendOptions,
    loop: LoopOptions,
    checkpoint: PathLike | None,
    progress: bool,
) -> Recommendation:
    solver = Solver(checked_model(grid, signals, baselines, loop), Memo(checkpoint), progress)
    timeline, errors = solver.model.timeline, loop.imperfections or Imperfections()
    searched, tested = (
        Installations.draw(errors, len(grid.inverters), options, stream) for stream in (_SEARCH_STREAM, _TEST_STREAM)
    )
    held_out = held_out_weeks(timeline)
    seen = timeline.whole(np.setdiff1d(np.arange(timeline.week_count), held_out).tolist())
    survey = _solvable(solver.whole("solve without control", seen, NoControl(), searched.typical_pu[:1]))
    if not survey.steady.available_kwh.any():
        raise InputError("the inverters give no power in these profiles, so there is nothing to choose a setting by")
    proof = Proof(solver, loop, survey, searched)
    choice = Chooser(proof, options).choose()

    chosen = None if not choice.trial.passed else DEFAULT if choice.setting == choice.lattice.default else RECOMMENDED
    controls: dict[str, Control] = {NO_CONTROL: NoControl(), DEFAULT: choice.lattice.default, **baselines}
    controls |= {RECOMMENDED: choice.setting} if chosen == RECOMMENDED else {}
    evaluations = {
        name: comparison.evaluate(solver, name, control, tested, options.installation_share, held_out)
        for name, control in controls.items()
    }
    no_control, unseen_days = _solvable(evaluations[NO_CONTROL].whole), None
    if chosen and len(held_out):
        own = evaluations[chosen]
        errors_pu = tested.errors_pu[own.at_share(own.side_excess_pu(HIGH)[:, held_out].max(axis=1))]
        days = telling_days(no_control, held_out, 1)
        unseen_days = confirm(solver, loop, no_control, days, choice.setting, errors_pu)
    summary = _summary(evaluations, np.arange(timeline.week_count), whole=True)
    facts = Facts(proof, choice, options.max_curtailment, controls, evaluations, summary, chosen, held_out, unseen_days)
    advice = _gathered(facts)
    solver.memo.forget_unused()
    return advice


def _solvable(no_control: WholeWeeks) -> WholeWeeks:
    if no_control.steady.failed.any():
        raise DivergenceError(
            f"even without control the power flow has no solution at "
            f"{no_control.model.failure(no_control.rows, no_control.steady)}; check the profiles at that time, and "
            "their unit"
        )
    return no_control


def _summary(evaluations: Mapping[str, Evaluation], weeks: Ints, *, whole: bool = False) -> pd.DataFrame:
    """A control without a steady state has no row."""
    rows: dict[str, dict[str, Any]] = {}
    for name, one in evaluations.items():
        if len(weeks) and not one.failed:
            rows[name] = comparison.summary_row(one, evaluations[NO_CONTROL], weeks)
            if whole:
                loading = comparison.peak_loadings(one)
                is_line = loading["element"] == "line"
                rows[name] |= {
                    "worst_customer_share": one.worst_customer_share,
                    "max_line_loading_percent": loading["loading_percent"][is_line].max(),
                    "max_trafo_loading_percent": loading["loading_percent"][~is_line].max(),
                }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("control")


def _closed_loop_table(model: SteadyModel, choice: Choice, unseen_days: Confirmation | None) -> pd.DataFrame:
    parts = [
        one.days.assign(held_out=one is unseen_days, swing_pu=one.swing_pu)
        for one in (choice.trial.confirmation, unseen_days)
        if one
    ]
    if not parts:
        return pd.DataFrame()
    table = pd.concat(parts, ignore_index=True).drop(columns=["end_ms", "excess_pu"])
    table.insert(0, "start", [model.time_of(start_ms) for start_ms in table.pop("start_ms")])
    return table


def _gathered(facts: Facts) -> Recommendation:
    choice, chosen, found = facts.choice, facts.chosen, findings_of(facts)
    solved = {name: one for name, one in facts.evaluations.items() if not one.failed}
    weeks = {name: comparison.weeks_table(one, solved[NO_CONTROL], facts.held_out) for name, one in solved.items()}
    inverters = {name: comparison.inverters_table(one) for name, one in solved.items()}
    default_kwh, chosen_kwh = facts.summary["extra_lost_kwh"].reindex([DEFAULT, chosen])
    return Recommendation(
        setting=choice.setting if chosen else None,
        decision="no_setting" if chosen is None else "keep_default" if chosen == DEFAULT else "new_setting",
        state=worst_state(found),
        findings=[finding.document() for finding in found],
        saved_mwh_per_year=float(default_kwh - chosen_kwh) * YEAR_DAYS / 1000,
        margin_pu=choice.required.margins_pu[HIGH],
        summary=facts.summary,
        held_out=_summary(facts.evaluations, facts.held_out),
        weeks=pd.concat(weeks, names=["control"]).reset_index(0).reset_index(drop=True),
        inverters=pd.concat(inverters, names=["control"]).reset_index(0).reset_index(drop=True),
        closed_loop=_closed_loop_table(facts.proof.model, choice, facts.unseen_days),
    )
