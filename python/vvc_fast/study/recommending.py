"""The recommendation that a study file asks for."""

from dataclasses import replace
from pathlib import Path

from vvc_fast.exceptions import InputError
from vvc_fast.planning.recommend.options import MEASUREMENT_ERROR
from vvc_fast.planning.recommend.result import Recommendation
from vvc_fast.planning.recommend.run import recommend_on
from vvc_fast.simulation.setup import LoopOptions
from vvc_fast.study.study import Study


def loop_options(study: Study) -> LoopOptions:
    """With the usual measurement error, unless the study gives its own or switches the imperfections off."""
    options, errors = study.loop_options(study.recommend.seed), study.imperfections
    if errors is not None and "bias_pu" not in study.given.get("imperfections", []):
        errors = replace(errors, bias_pu=MEASUREMENT_ERROR.bias_pu)
    return replace(options, imperfections=errors)


def recommend_study(study: Study, checkpoint: Path | None, progress: bool) -> Recommendation:
    if study.actual is not study.planned:
        raise InputError("recommend searches and tests on one feeder; take the unplanned changes out")
    study.warn_of_unused("recommend", ("forecast", "uncertainty", "designs"))
    options = study.recommend
    return recommend_on(
        study.grid, study.signals, study.own_baselines, options, loop_options(study), checkpoint, progress
    )
