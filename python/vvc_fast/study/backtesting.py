"""A study's backtest: its designs and baselines, and the best fixed curve beside each tuned design."""

from dataclasses import replace

from vvc_fast.common.progress import labelled
from vvc_fast.control.base import Control
from vvc_fast.control.schedule import Schedule
from vvc_fast.design.tune_gains import tune_gains
from vvc_fast.design.tuning.options import ALL, TuningOptions
from vvc_fast.evaluation.backtest.job import Designer
from vvc_fast.evaluation.backtest.result import BacktestResult
from vvc_fast.evaluation.batches import Batching
from vvc_fast.evaluation.verdict.model import Verdict
from vvc_fast.evaluation.verdict.night_time import night_time_rates_of_record
from vvc_fast.evaluation.verdict.of_backtest import of_backtest
from vvc_fast.exceptions import collected_warnings, warn
from vvc_fast.study.designs import designer_of
from vvc_fast.study.study import Study


def backtest_study(study: Study, batching: Batching) -> tuple[BacktestResult, Verdict, dict[str, Schedule]]:
    """With the fixed curves, by name."""
    if study.uncertainty is not None:
        warn("a backtest learns the errors from the days before each day, so [uncertainty] is not used")
    plan, designs = study.backtest_plan, study.all_designs
    fixed: dict[str, tuple[str, Schedule]] = {}
    for name, design in designs.items():
        if isinstance(design, TuningOptions) and not design.timeless:
            own = _fixed_name(study, name)
            options = vars(replace(design, window=ALL, interval=design.shared.interval_ms / 1000))
            with labelled(f"design {own}"):
                inputs = plan.job.inputs(plan.job.days[0])
                fixed[name] = own, tune_gains(study.planned, *inputs, **options, progress=batching.progress)
    designers = {name: designer_of(design) for name, design in designs.items()}
    controls: dict[str, Control | Designer] = {**study.baselines, **designers, **dict(fixed.values())}
    result, setup = plan.run(controls, batching, with_reference=True)
    with collected_warnings():
        night_time_rates = night_time_rates_of_record(plan.job.setup_of(day, controls) for day in plan.job.days)
    return result, of_backtest(setup, study.baselines, fixed, result, night_time_rates), dict(fixed.values())


def names_of_fixed_curves(study: Study) -> dict[str, str]:
    """A design with window = "all" is one fixed curve already, and its last renewal is saved under this name."""
    return {
        name: _fixed_name(study, name)
        for name, design in study.designs.items()
        if isinstance(design, TuningOptions) and design.timeless
    }


def _fixed_name(study: Study, design: str) -> str:
    name = f"{design}_fixed"
    while name in study.all_designs or name in study.baselines:
        name += "_"
    return name
