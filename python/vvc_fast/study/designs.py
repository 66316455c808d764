"""The designs of a study: the paper's method or the tuned curve, each as its checked options."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Any, TypeAlias

from vvc_fast.common.file_system import check_file_names
from vvc_fast.control.protection import Imperfections
from vvc_fast.design.design_gains import design_gains
from vvc_fast.design.schedule_builder import ScheduleBuilder
from vvc_fast.design.shared.options import DesignOptions
from vvc_fast.design.tune_gains import tune_gains
from vvc_fast.design.tuning.options import TuningOptions
from vvc_fast.design.tuning.tuner import Tuner
from vvc_fast.evaluation.backtest.job import Designer
from vvc_fast.exceptions import InputError
from vvc_fast.network.grid import Grid
from vvc_fast.profiles.signals import Signals
from vvc_fast.study.schema import options_of
from vvc_fast.uncertainty.model import ErrorModel

Design: TypeAlias = DesignOptions | TuningOptions

DESIGN_PREFIX = "incremental_"
DESIGN_DEFAULTS = options_of(design_gains, without=("progress", "protection"))
KEYS = {"paper": DESIGN_DEFAULTS, "tuned": options_of(tune_gains, without=("progress", "protection", "imperfections"))}
# What every strategy is simulated and judged with, and so what [design] hands on to each [designs.NAME].
COMMON_KEYS = ("vm_min_pu", "vm_max_pu", "interval", "step_s")
_TAKEN_NAMES = ("summary", "unprotected", "checkpoint", "earlier", "montecarlo", "backtest", "opendss", "ieee1547")


def check_name(name: str, others: list[str]) -> None:
    """It names a file and a folder, on systems that may not tell letter case apart."""
    if not re.fullmatch(r"\w([\w .+-]{0,60}\w)?", name):
        raise InputError("a design's name also names its file, so it takes up to 62 letters, digits and _ . + - inside")
    check_file_names([name])
    if name.lower() in (*_TAKEN_NAMES, *map(str.lower, others)) or name.lower().startswith(DESIGN_PREFIX):
        raise InputError("that name is taken by another strategy or by one of the results; choose another")


def design_of(kind: str, given: Mapping[str, Any], inverters: Mapping[str, Any]) -> Design:
    """`inverters` has the study's protection and imperfections."""
    if isinstance(given.get("epsilon"), list):
        raise InputError("epsilon is one number here; give each value a design of its own")
    if kind == "paper":
        return DesignOptions.pick(given)
    # TOML has no None.
    return TuningOptions.pick({**given, **inverters, **({"standard": None} if given.get("standard") == "none" else {})})


def builder_of(design: Design, grid: Grid, forecast: Signals, errors: ErrorModel) -> ScheduleBuilder | Tuner:
    if isinstance(design, TuningOptions):
        return Tuner(grid, forecast, errors, design)
    return ScheduleBuilder(grid, forecast, errors, design)


def designer_of(design: Design) -> Designer:
    if isinstance(design, TuningOptions):
        return partial(tune_gains, **design.stored)
    return partial(design_gains, **{name: getattr(design, name) for name in DESIGN_DEFAULTS})


def described(design: Design) -> str:
    if isinstance(design, DesignOptions):
        return f"the paper's method, epsilon {design.epsilon:g}"
    given = design.imperfections or Imperfections()
    kinds = (
        ("measurement errors of {:g} pu", given.bias_pu),
        ("a common measurement error of {:g} pu", given.common_bias_pu),
        ("a measurement offset of {:+g} pu", given.offset_pu),
    )
    errors = " and ".join(text.format(size_pu) for text, size_pu in kinds if size_pu) or "measurements without bias"
    return f"tuned for {errors}, epsilon {design.epsilon:g}"
