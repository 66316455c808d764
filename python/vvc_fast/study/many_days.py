"""A study's Monte Carlo days, with their verdict."""

from collections.abc import Mapping
from statistics import fmean

from vvc_fast.control.schedule import Schedule
from vvc_fast.evaluation.batches import Batching
from vvc_fast.evaluation.monte_carlo.drawn_days import central_on_days
from vvc_fast.evaluation.monte_carlo.result import MonteCarloResult
from vvc_fast.evaluation.monte_carlo.run import run_days
from vvc_fast.evaluation.verdict.many_days import of_monte_carlo
from vvc_fast.evaluation.verdict.model import Evidence, Verdict
from vvc_fast.evaluation.verdict.night_time import night_time_rates_of_model
from vvc_fast.simulation.setup import prepare
from vvc_fast.study.study import Study


def simulate_days(
    study: Study, schedules: Mapping[str, Schedule], batching: Batching
) -> tuple[MonteCarloResult, Verdict]:
    grid, forecast, options = study.grid, study.forecast_signals, study.loop_options(study.days_seed)
    controls = {**study.baselines, **schedules}
    result = run_days(grid, forecast, study.errors, controls, study.days, options, batching, study.installations)
    setup, central = prepare(grid, forecast, [], options.for_random_days()), []
    sampler = study.errors.sampler(forecast, setup.edges_ms)
    if study.central_optimum:
        central = central_on_days(setup, sampler.day_model(), study.days, progress=batching.progress)
    night_time_rates = night_time_rates_of_model(setup, sampler)
    kvarh = fmean(central) if central else None
    evidence = Evidence(setup, study.baselines, schedules, result, night_time_rates, study.days, kvarh)
    return result, of_monte_carlo(evidence, result, len(central))
