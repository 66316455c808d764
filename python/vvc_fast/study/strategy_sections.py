"""Reads what a study compares and how: its designs, baselines, inverters and runs."""

from collections.abc import Callable
from functools import partial
from typing import Any

from vvc_fast.common import checks
from vvc_fast.control import baselines
from vvc_fast.control.base import Control
from vvc_fast.control.defaults import options_on, protection_on
from vvc_fast.control.protection import DEFAULT_PROTECTION, Imperfections, Protection
from vvc_fast.control.schedule import Schedule
from vvc_fast.design.shared.options import DesignOptions, checked_epsilon
from vvc_fast.evaluation.backtest.run import BacktestOptions
from vvc_fast.evaluation.installations import checked_installations
from vvc_fast.exceptions import InputError
from vvc_fast.network.feeder import Feeder, any_grid_of
from vvc_fast.planning.hosting.options import BusOptions, HomeOptions
from vvc_fast.planning.recommend.options import RecommendOptions
from vvc_fast.simulation.criteria import checked_criterion, criterion_of
from vvc_fast.study import schema
from vvc_fast.study.code_tables import protection_keys
from vvc_fast.study.designs import COMMON_KEYS, DESIGN_DEFAULTS, DESIGN_PREFIX, KEYS, Design, check_name, design_of
from vvc_fast.study.schema import options_of, with_options
from vvc_fast.study.sections import Sections, lowered, take_choice
from vvc_fast.study.study import LIMIT_KEYS, default_baselines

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
_HOSTING: dict[str, type[HomeOptions | BusOptions]] = {"home": HomeOptions, "bus": BusOptions}
# These make sense only together.
_LINKED_OPTIONS = ({"vm_min_pu", "vm_max_pu"}, {"window", "interval"}, {"sampler", "physics"})


class StrategySections(Sections):
    @property
    def feeder(self) -> Feeder | None:
        """None if the network has a problem, which is reported already."""
        feeder: Feeder | None = self.parts.get("actual")
        return feeder if feeder and not any_grid_of(feeder).inverters.problem else None

    def read_design(self) -> None:
        with self.at("[design]"):
            model = with_options(schema.Section, DESIGN_DEFAULTS | {"criterion": None})
            section = schema.parse(model, "[design]", self.document.get("design", {}), self.problems)
            given, before = lowered(section.given(DESIGN_DEFAULTS)), len(self.problems)
            with self.at("[design]"):
                given = self._with_criterion(lowered(section.given(["criterion"])).get("criterion"), given)
            epsilons = given.pop("epsilon", DESIGN_DEFAULTS["epsilon"])
            epsilons = epsilons if isinstance(epsilons, list) and epsilons else [epsilons]
            groups = [group & set(given) for group in _LINKED_OPTIONS]
            for group in groups + [{name} for name in given if not any(name in group for group in groups)]:
                with self.at("[design]"):
                    DesignOptions.pick({name: given[name] for name in group})
            epsilons = list(dict.fromkeys(map(partial(checked_epsilon, "epsilon"), epsilons)))
            if len(self.problems) == before:
                # Beside [designs], a [design] that only sets what they have in common is no design of its own.
                wanted = not (self.document.get("designs") and section.model_fields_set <= {*COMMON_KEYS, "criterion"})
                self.parts |= {"epsilons": epsilons * wanted, "design": given}

    def _with_criterion(self, name: str | None, given: dict[str, Any]) -> dict[str, Any]:
        """The keys of [design]. The designs aim at a standard's limits where it gives none of its own."""
        self.parts["criterion"] = checked_criterion(name)
        self.parts["own_limits"] = {key: given[key] for key in LIMIT_KEYS if key in given}
        if "actual" not in self.parts or not (
            criterion := criterion_of(grid := any_grid_of(self.parts["actual"]), name)
        ):
            return given
        return dict(zip(LIMIT_KEYS, criterion.general_limits_pu(grid), strict=True)) | given

    def read_designs(self) -> None:
        designs: dict[str, Design] = self.parts.setdefault("designs", {})
        common = {key: value for key, value in self.parts.get("design", {}).items() if key in COMMON_KEYS}
        inverters = {name: self.parts.get(name) for name in ("protection", "imperfections")}
        with self.at("[designs]"):
            for name, content in checks.instance("it", self.document.get("designs", {}), dict, "a table").items():
                with self.at(place := f"[designs.{name}]"):
                    check_name(name, [*designs, *self.parts["baselines"]])
                    kind, rest = take_choice({"kind": content} if isinstance(content, str) else content, "kind", KEYS)
                    section = schema.parse(with_options(schema.Section, KEYS[kind]), place, rest, self.problems)
                    design = design_of(kind, common | lowered(section.given(KEYS[kind])), inverters)
                    designs[name] = options_on(any_grid_of(self.feeder), design) if self.feeder else design
        if designs and self.parts.get("epsilons") == []:
            # The designs are judged by limits that they all have, unless [design] says otherwise.
            first, *others = designs.values()
            agreed = [key for key in COMMON_KEYS if all(getattr(one, key) == getattr(first, key) for one in others)]
            self.parts["design"] = {key: getattr(first, key) for key in agreed} | common

    def read_controls(self) -> None:
        self.parts["baselines"] = controls = default_baselines(self.feeder)
        with self.at("[baselines]"):
            for name, content in checks.instance("it", self.document.get("baselines", {}), dict, "a table").items():
                with self.at(place := f"[baselines] {name}"):
                    if name.startswith(DESIGN_PREFIX):
                        raise InputError(f"names that begin with {DESIGN_PREFIX} are kept for the designs")
                    content = {"kind": content} if isinstance(content, str) else content
                    kind, rest = take_choice(content, "kind", [*_BASELINES, "grid_code"])
                    if kind != "grid_code":
                        controls[name] = self._baseline(kind, place, rest)
                    elif self.feeder:
                        controls[name] = self.build(
                            partial(baselines.VoltVarCurve.from_grid_code, self.feeder), place, rest
                        )[0]
        for name, maker in (("protection", Protection), ("imperfections", Imperfections)):
            with self.at(f"[{name}]"):
                content = self.document.get(name, {})
                if maker is Protection:
                    start = protection_on(any_grid_of(self.feeder), DEFAULT_PROTECTION) if self.feeder else None
                    content = protection_keys(content, start)
                settings, section = self.build(maker, f"[{name}]", content, schema.Switchable)
                self.parts[name] = settings if section.enabled else None

    def _baseline(self, kind: str, place: str, content: dict[str, Any]) -> Control:
        """A Volt/Var curve may have a table `volt_watt` inside it."""
        for key in content:
            if kind == "volt_var" and key.lower() == "volt_watt":
                table = checks.instance("volt_watt", content[key], dict, "a table of v_pu, p_pu and response_time_s")
                content = content | {key: self.build(baselines.VoltWatt, f"{place}.volt_watt", table)[0]}
        control: Control = self.build(_BASELINES[kind], place, content)[0]
        return control

    def hosting_options(self) -> HomeOptions | BusOptions | None:
        with self.at("[hosting]"):
            content = checks.instance("it", self.document.get("hosting", {}), dict, "a table of keys and values")
            keys = {key.lower() for key in content}
            by, rest = take_choice(content | ({} if "by" in keys else {"by": "home"}), "by", _HOSTING)
            other = next(name for name in _HOSTING if name != by)
            if misplaced := sorted(keys & set(_HOSTING[other].names()) - set(_HOSTING[by].names())):
                raise InputError(f'{", ".join(misplaced)} is only for by = "{other}"')
            given = schema.parse(
                with_options(schema.Section, options_of(_HOSTING[by])), "[hosting]", rest, self.problems
            )
            return _HOSTING[by](**given.given(_HOSTING[by].names()))
        return None

    def read_runs(self) -> None:
        with self.at("[simulation]"):
            run = schema.parse(schema.Simulation, "[simulation]", self.document.get("simulation", {}), self.problems)
            self.parts |= {"central_optimum": run.central_optimum, "noise_seed": run.seed, "settled": run.settled}
            self.parts["tolerance_pu"] = run.tolerance_pu
            self.parts["mode"] = run.mode
        with self.at("[montecarlo]"):
            days = schema.parse(schema.MonteCarlo, "[montecarlo]", self.document.get("montecarlo", {}), self.problems)
            self.parts |= {"days": days.days, "days_seed": days.seed}
            if "imperfections" in self.parts:
                self.parts["installations"] = checked_installations(days.installations, self.parts["imperfections"])
        if "backtest" in self.document:
            with self.at("[backtest]"):
                self.parts["backtest"] = self.build(BacktestOptions, "[backtest]", self.document["backtest"])[0]
        with self.at("[recommend]"):
            self.parts["recommend"] = self.build(RecommendOptions, "[recommend]", self.document.get("recommend", {}))[0]
