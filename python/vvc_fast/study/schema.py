"""The sections and keys of a study file.

Keys that are options of a function are taken from its signature, and that function checks their values.
"""

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, create_model

from vvc_fast.common.checks import suggest
from vvc_fast.evaluation.monte_carlo.run import DAYS
from vvc_fast.exceptions import InputError
from vvc_fast.network.feeder import Feeder
from vvc_fast.profiles.reading import read_timeseries
from vvc_fast.simulation.setup import TOLERANCES_PU

SECTIONS = (
    "format_version",
    "network",
    "profiles",
    "forecast",
    "uncertainty",
    "design",
    "designs",
    "baselines",
    "protection",
    "imperfections",
    "changes",
    "simulation",
    "montecarlo",
    "backtest",
    "recommend",
    "hosting",
)


def options_of(function: Callable[..., Any], without: Iterable[str] = ()) -> dict[str, Any]:
    """The keyword-only options of `function`, with their defaults."""
    return {
        name: parameter.default
        for name, parameter in inspect.signature(function).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY and name not in without
    }


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    def given(self, names: Iterable[str]) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names if name in self.model_fields_set}


S = TypeVar("S", bound=Section)


def with_options(base: type[S], options: Mapping[str, Any]) -> type[S]:
    fields: dict[str, Any] = {
        name: (Any, ... if default is inspect.Parameter.empty else default) for name, default in options.items()
    }
    return create_model(base.__name__, __base__=base, **fields)


class NetworkSection(Section):
    file: str | None = None
    simbench: str | None = None
    sgen_scaling: float | None = Field(None, ge=0, allow_inf_nan=False)
    tap_changer_type: str | None = None
    with_pv: dict[str, Any] | None = None


class Series(Section):
    file: str | list[str]
    unit: str
    scale: float = Field(1.0, allow_inf_nan=False)
    in_order: bool = False
    interpolate: bool | None = None


class ProfileSet(Section):
    sgen_p: dict[str, Any] | None = None
    load_p: dict[str, Any] | None = None
    load_q: dict[str, Any] | None = None
    storage_p: dict[str, Any] | None = None
    source_vm: dict[str, Any] | None = None
    load_power_factor: float | None = None
    simbench: bool = False
    opendss: bool | str = False
    interpolate: bool = False
    start: Any = None
    end: Any = None


class Past(Section):
    past: dict[str, Any]
    past_forecast: dict[str, Any] | None = None


class Switchable(Section):
    enabled: bool = True


class Planned(Section):
    planned: bool = True


class Simulation(Section):
    central_optimum: bool = True
    settled: bool = False
    tolerance_pu: float | None = Field(None, ge=TOLERANCES_PU[0], le=TOLERANCES_PU[1])
    mode: Literal["dynamic", "quasi_static"] = "dynamic"
    seed: int = Field(0, ge=0)


class MonteCarlo(Section):
    days: int = Field(DAYS, ge=1)
    installations: int | None = None
    seed: int = Field(0, ge=0)


FEEDER_OPTIONS = options_of(Feeder.from_pandapower)
READER_OPTIONS = options_of(read_timeseries)


def unknown_key(place: str, key: str, valid: Iterable[str]) -> str:
    return f"{place}: unknown key {key!r}; {suggest(key, valid)}"


def parse(model: type[S], place: str, content: object, problems: list[str]) -> S:
    """Unknown keys are added to `problems` and passed over, so that the rest can still be checked."""
    if not isinstance(content, dict):
        raise InputError(f"{place} must be a table of keys and values, not {content!r}")
    known: dict[str, Any] = {}
    for key, value in content.items():
        if key.lower() in known:
            problems.append(f"{place}: {key.lower()} is given twice")
        elif key.lower() in model.model_fields:
            known[key.lower()] = value
        else:
            problems.append(unknown_key(place, key, model.model_fields))
    try:
        return model.model_validate(known)
    except ValidationError as error:
        faults = {str(fault["loc"][0]): fault for fault in reversed(error.errors())}
        raise InputError(
            "\n".join(
                f"{key} is missing"
                if fault["type"] == "missing"
                else f"{key}: {fault['msg'].lower()}, not {known[key]!r}"
                for key, fault in reversed(faults.items())
            )
        ) from None
