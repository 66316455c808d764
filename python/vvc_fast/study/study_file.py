"""Turns a study file into a `Study`, and gathers all its problems before it gives up."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from vvc_fast.common import checks
from vvc_fast.common.clock import show, warn_of_mixed_zones
from vvc_fast.common.storage import PathLike, check_version
from vvc_fast.control import baselines
from vvc_fast.control.base import Control
from vvc_fast.control.protection import Imperfections, Protection
from vvc_fast.control.schedule import Schedule
from vvc_fast.design.shared.options import Options, checked_epsilon
from vvc_fast.evaluation.backtest.run import BacktestOptions
from vvc_fast.exceptions import InputError
from vvc_fast.network.changes import Change
from vvc_fast.network.feeder import Feeder, any_grid_of, grid_of
from vvc_fast.profiles.matching import match
from vvc_fast.profiles.profiles import Profiles, Tables, profiles_from, tables_of
from vvc_fast.study import schema
from vvc_fast.study.designs import COMMON_KEYS, DESIGN_DEFAULTS, DESIGN_PREFIX, KEYS, Design, check_name, design_of
from vvc_fast.study.network_source import load_network, opendss_file
from vvc_fast.study.schema import options_of, with_options
from vvc_fast.study.series import load_series
from vvc_fast.study.source_voltage import load_source_voltage
from vvc_fast.study.study import NO_MODEL, Study, default_baselines
from vvc_fast.study.toml_file import read_toml
from vvc_fast.uncertainty.gaussian import Gaussian
from vvc_fast.uncertainty.hindsight import Hindsight
from vvc_fast.uncertainty.historical import Historical
from vvc_fast.uncertainty.model import Uncertainty

_BASELINES: dict[str, Callable[..., Control]] = {
    "none": baselines.NoControl,
    "static": baselines.StaticVoltVar,
    "volt_var": baselines.VoltVarCurve,
    "ieee1547_a": lambda: baselines.VoltVarCurve.ieee1547("A"),
    "ieee1547_b": lambda: baselines.VoltVarCurve.ieee1547("B"),
    "fixed_power_factor": baselines.FixedPowerFactor,
    "cos_phi_p": baselines.CosPhiP,
    "volt_watt": baselines.VoltWatt,
    "fixed_gains": Schedule.constant,
}
_PROTECTIONS = {
    "european": Protection.european(),
    "ieee1547": Protection.ieee1547(),
    **{f"ieee1547_{category.lower()}": Protection.ieee1547(category) for category in ("I", "II", "III")},
}
_SERIES_KEYS = ("sgen_p", "load_p", "load_q", "storage_p", "source_vm")
# These make sense only together.
_LINKED_OPTIONS = ({"vm_min_pu", "vm_max_pu"}, {"window", "interval"}, {"sampler", "physics"})


def _lowered(options: dict[str, Any]) -> dict[str, Any]:
    """Choices such as "AC" or "Auto" are taken in any letter case."""
    return {name: value.strip().lower() if isinstance(value, str) else value for name, value in options.items()}


def _take_choice(content: object, key: str, choices: Any) -> tuple[str, dict[str, Any]]:
    table = checks.instance("it", content, dict, f"a table with the key {key}")
    rest = {name: value for name, value in table.items() if name.lower() != key}
    chosen = [str(value).strip().lower() for name, value in table.items() if name.lower() == key]
    if not chosen:
        raise InputError(f"{key} is missing; it is one of {', '.join(choices)}")
    if chosen[0] not in choices:
        raise InputError(f"unknown {key} {chosen[0]!r}; {checks.suggest(chosen[0], choices)}")
    return chosen[0], rest


def _with_preset(content: object) -> object:
    """A preset stands for its keys, and those given beside it come first."""
    if not isinstance(content, dict) or "preset" not in map(str.lower, content):
        return content
    name, rest = _take_choice(content, "preset", _PROTECTIONS)
    given = set(map(str.lower, rest))
    return {key: value for key, value in asdict(_PROTECTIONS[name]).items() if key not in given} | rest


class _Reader:
    """A part that fails is left out of `parts`, and the parts that need it are skipped."""

    def __init__(self, path: Path, backtesting: bool | None) -> None:
        self.folder = path.parent
        self.problems: list[str] = []
        self.parts: dict[str, Any] = {}
        self.net: Any = None
        self.opendss_file: Path | None = None
        self.document: dict[str, Any] = {}
        for key, content in read_toml(path).items():
            if key.lower() not in schema.SECTIONS:
                self.problems.append(schema.unknown_key("the top level", key, schema.SECTIONS))
            elif self.document.setdefault(key.lower(), content) is not content:
                self.problems.append(f"[{key.lower()}] is given twice")
        check_version(path, self.document.get("format_version", 1))
        self.backtesting = "backtest" in self.document if backtesting is None else backtesting

    @contextmanager
    def at(self, place: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.problems += [f"{place}: {line}" for line in str(error).splitlines()]

    def build(
        self, maker: Callable[..., Any], place: str, content: object, base: Any = schema.Section
    ) -> tuple[Any, Any]:
        """What `maker` makes of a section whose keys are its options, and the section."""
        options = options_of(maker)
        section = schema.parse(with_options(base, options), place, content, self.problems)
        given = section.given(options)
        return maker(**(given if maker is Change else _lowered(given))), section

    @property
    def ids(self) -> dict[str, pd.Index] | None:
        """Of each kind of device, with the PV that the study adds."""
        if "actual" not in self.parts:
            return None
        return {kind: elements.ids for kind, elements in any_grid_of(self.parts["actual"]).devices.kinds.items()}

    def read_network(self) -> None:
        with self.at("[network]"):
            model = with_options(schema.Network, schema.FEEDER_OPTIONS)
            section = schema.parse(model, "[network]", self.document.get("network", {}), self.problems)
            if path := opendss_file(section, self.folder):
                self.opendss_file, feeder = path, Feeder.from_opendss(path, **section.given(schema.FEEDER_OPTIONS))
            else:
                self.net = load_network(section, self.folder)
                feeder = Feeder.from_pandapower(self.net, **section.given(schema.FEEDER_OPTIONS))
            if section.with_pv is not None:
                feeder = self.build(feeder.with_pv, "[network] with_pv", section.with_pv)[0]
            self.parts |= {"planned": feeder, "actual": feeder}
        changes: dict[bool, list[Change]] = {True: [], False: []}
        listed = self.document.get("changes", [])
        for number, content in enumerate(listed if isinstance(listed, list) else [listed], 1):
            with self.at(place := f"[[changes]] number {number}"):
                change, entry = self.build(Change, place, content, schema.Planned)
                changes[entry.planned].append(change)
        if "planned" in self.parts:
            with self.at("[[changes]]"):
                planned = self.parts["planned"].with_changes(changes[True])
                self.parts |= {"planned": planned, "actual": planned.with_changes(changes[False])}
            with self.at("[network]"):
                grid_of(self.parts["planned"])

    def profiles(self, name: str, content: object) -> Profiles | None:
        with self.at(f"[{name}]"):
            section = schema.parse(schema.ProfileSet, f"[{name}]", content, self.problems)
            given, tables, interpolated = section.given(_SERIES_KEYS), {}, []
            for key, entry in given.items():
                with self.at(place := f"[{name}] {key}"):
                    if self.backtesting and name == "profiles":
                        # The days with a long hole are skipped, so it need not be filled.
                        entry = entry if "fill" in map(str.lower, entry) else entry | {"fill": "leave"}
                    series = schema.parse(
                        with_options(schema.Series, schema.READER_OPTIONS), place, entry, self.problems
                    )
                    if key == "source_vm":
                        argument, tables[key] = load_source_voltage(series, self.folder)
                    else:
                        argument, tables[key] = load_series(key, series, self.folder, self.ids)
                    given[key] = argument
                    interpolated += [key] * (section.interpolate if series.interpolate is None else series.interpolate)
            if section.simbench and (given or section.load_power_factor):
                raise InputError("give simbench = true or files, not both")
            if len(tables) < len(given) or (section.simbench and self.net is None):
                return None
            if section.simbench:
                profiles = Profiles.from_simbench(self.net, interpolate=section.interpolate)
            elif section.opendss:
                profiles = self.own_shapes(
                    section, tables={given[key]: table for key, table in tables.items()}, interpolated=interpolated
                )
            else:
                arguments = {given[key]: table for key, table in tables.items()}
                profiles = Profiles(**arguments, load_power_factor=section.load_power_factor, interpolate=interpolated)
            profiles = profiles.between(section.start, section.end)
            if "actual" in self.parts:
                match(any_grid_of(self.parts["actual"]), profiles)
            self.parts.setdefault("sections", {})[name] = profiles
            return profiles
        return None

    def own_shapes(self, section: schema.ProfileSet, tables: dict[str, Any], interpolated: list[str]) -> Profiles:
        """The shapes of the OpenDSS file. Tables beside them take their place, and give them their date."""
        if self.opendss_file is None:
            raise InputError("opendss needs an OpenDSS file that opens under [network]")
        if section.load_power_factor:
            raise InputError("give opendss or load_power_factor, not both")
        own = tables_of(Profiles(**tables, interpolate=interpolated)) if tables else None
        options = {"start": own.start.normalize()} if own else {}
        mode = None if section.opendss is True else str(section.opendss).lower()
        shapes = tables_of(
            Profiles.from_opendss(self.opendss_file, mode=mode, interpolate=section.interpolate, **options)
        )
        kinds = {kind for kind, _ in own.series} if own else set()
        kept = {key: one for key, one in shapes.series.items() if key[0] not in kinds}
        return profiles_from(Tables.on_one_clock(kept | (own.series if own else {}), None))

    def read_profiles(self) -> None:
        actual = self.profiles("profiles", self.document.get("profiles", {}))
        forecast = self.profiles("forecast", self.document["forecast"]) if "forecast" in self.document else actual
        if actual and forecast:
            warn_of_mixed_zones({"[profiles]": actual.start, "[forecast]": forecast.start})
            with self.at("[forecast]"):
                try:
                    whole = forecast is actual or self.backtesting
                    forecast = forecast if whole else forecast.between(actual.start, actual.end)
                except InputError:
                    raise InputError(
                        f"it runs from {show(forecast.start)} to {show(forecast.end)} and must cover the profiles, "
                        f"{show(actual.start)} to {show(actual.end)} "
                        '(shift = "1D" moves a table by a day, year by years; one without dates needs start)'
                    ) from None
                self.parts |= {"profiles": actual, "forecast": forecast}

    def uncertainty(self, content: object, place: str = "[uncertainty]") -> Uncertainty | None:
        name, rest = _take_choice(content, "model", ("gaussian", "historical", "hindsight"))
        if name != "historical":
            model: Uncertainty = self.build(Gaussian if name == "gaussian" else Hindsight, place, rest)[0]
            return model
        options = options_of(Historical, without=("past_forecasts",))
        section = schema.parse(with_options(schema.Past, options), place, rest, self.problems)
        past = {
            key: self.profiles(f"uncertainty.{key}", value)
            for key, value in section.given(("past", "past_forecast")).items()
        }
        if past["past"] is None or None in past.values():
            return None
        return Historical(past["past"], past_forecasts=past.get("past_forecast"), **section.given(options))

    def read_design(self) -> None:
        with self.at("[design]"):
            model = with_options(schema.Section, DESIGN_DEFAULTS)
            section = schema.parse(model, "[design]", self.document.get("design", {}), self.problems)
            given, before = _lowered(section.given(DESIGN_DEFAULTS)), len(self.problems)
            epsilons = given.pop("epsilon", DESIGN_DEFAULTS["epsilon"])
            epsilons = epsilons if isinstance(epsilons, list) and epsilons else [epsilons]
            groups = [group & set(given) for group in _LINKED_OPTIONS]
            for group in groups + [{name} for name in given if not any(name in group for group in groups)]:
                with self.at("[design]"):
                    Options.pick({name: given[name] for name in group})
            epsilons = list(dict.fromkeys(map(partial(checked_epsilon, "epsilon"), epsilons)))
            if len(self.problems) == before:
                # Beside [designs], a [design] that only sets what they have in common is no design of its own.
                wanted = not (self.document.get("designs") and section.model_fields_set <= set(COMMON_KEYS))
                self.parts |= {"epsilons": epsilons * wanted, "design": given}

    def read_designs(self) -> None:
        designs: dict[str, Design] = self.parts.setdefault("designs", {})
        common = {key: value for key, value in self.parts.get("design", {}).items() if key in COMMON_KEYS}
        inverters = {name: self.parts.get(name) for name in ("protection", "imperfections")}
        with self.at("[designs]"):
            for name, content in checks.instance("it", self.document.get("designs", {}), dict, "a table").items():
                with self.at(place := f"[designs.{name}]"):
                    check_name(name, [*designs, *self.parts["baselines"]])
                    kind, rest = _take_choice({"kind": content} if isinstance(content, str) else content, "kind", KEYS)
                    section = schema.parse(with_options(schema.Section, KEYS[kind]), place, rest, self.problems)
                    designs[name] = design_of(kind, common | _lowered(section.given(KEYS[kind])), inverters)
        if designs and self.parts.get("epsilons") == []:
            # The designs are judged by limits that they all have, unless [design] says otherwise.
            first, *others = designs.values()
            agreed = [key for key in COMMON_KEYS if all(getattr(one, key) == getattr(first, key) for one in others)]
            self.parts["design"] = {key: getattr(first, key) for key in agreed} | common

    def read_controls(self) -> None:
        self.parts["baselines"] = controls = default_baselines()
        with self.at("[baselines]"):
            for name, content in checks.instance("it", self.document.get("baselines", {}), dict, "a table").items():
                with self.at(place := f"[baselines] {name}"):
                    if name.startswith(DESIGN_PREFIX):
                        raise InputError(f"names that begin with {DESIGN_PREFIX} are kept for the designs")
                    kind, rest = _take_choice(
                        {"kind": content} if isinstance(content, str) else content, "kind", _BASELINES
                    )
                    controls[name] = self.build(_BASELINES[kind], place, rest)[0]
        for name, maker in (("protection", Protection), ("imperfections", Imperfections)):
            with self.at(f"[{name}]"):
                content = self.document.get(name, {})
                content = _with_preset(content) if maker is Protection else content
                settings, section = self.build(maker, f"[{name}]", content, schema.Switchable)
                self.parts[name] = settings if section.enabled else None

    def read_runs(self) -> None:
        with self.at("[simulation]"):
            run = schema.parse(schema.Simulation, "[simulation]", self.document.get("simulation", {}), self.problems)
            self.parts |= {"central_optimum": run.central_optimum, "noise_seed": run.seed, "settled": run.settled}
        with self.at("[montecarlo]"):
            days = schema.parse(schema.MonteCarlo, "[montecarlo]", self.document.get("montecarlo", {}), self.problems)
            self.parts |= {"days": days.days, "days_seed": days.seed}
        if "backtest" in self.document:
            with self.at("[backtest]"):
                self.parts["backtest"] = self.build(BacktestOptions, "[backtest]", self.document["backtest"])[0]


def load_study(path: PathLike, *, designing: bool = True, backtesting: bool | None = False) -> Study:
    """Raises one `InputError` that lists every problem. Without `designing` no uncertainty model is needed.

    Nor is it for `backtesting`, which with None is for the file to say.
    """
    path = Path(path)
    reader = _Reader(path / "study.toml" if path.is_dir() else path, backtesting)
    designing &= not reader.backtesting or (backtesting is None and "uncertainty" in reader.document)
    reader.read_network()
    reader.read_profiles()
    uncertainty = None
    if "uncertainty" in reader.document:
        with reader.at("[uncertainty]"):
            uncertainty = reader.uncertainty(reader.document["uncertainty"])
    elif designing:
        reader.problems.append(NO_MODEL + ". The command backtest needs none" * ("backtest" in reader.document))
    reader.read_design()
    reader.read_controls()
    reader.read_designs()
    reader.read_runs()
    if not reader.problems:
        study = Study(title=f"{reader.folder.resolve().name}/{path.name}", uncertainty=uncertainty, **reader.parts)
        with reader.at("[design]"):
            study.check_protection()
        for name, design in study.all_designs.items() if designing else ():
            with reader.at(f"[designs.{name}]" if name in study.designs else "[design]"):
                study.builder(design)
        if reader.backtesting:
            with reader.at("[backtest]"):
                _ = study.backtest_plan
        if not reader.problems:
            return study
    problems = list(dict.fromkeys(reader.problems))
    if len(problems) == 1:
        raise InputError(f"{path}: {problems[0]}")
    raise InputError("\n  - ".join([f"{path} has {len(problems)} problems:", *problems]))
