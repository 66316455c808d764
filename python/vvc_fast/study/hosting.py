"""The hosting study that a study file asks for. Unlike the others it needs neither PV nor profiles."""

from dataclasses import dataclass

from vvc_fast.common import checks
from vvc_fast.common.storage import PathLike
from vvc_fast.control.base import Control
from vvc_fast.control.baselines import NoControl, VoltVarCurve
from vvc_fast.exceptions import InputError, collected_warnings, warn
from vvc_fast.network.feeder import Feeder, any_grid_of
from vvc_fast.planning.hosting.new_pv import snapshot_of
from vvc_fast.planning.hosting.plan import HostingPlan, Tuned
from vvc_fast.profiles.profiles import Profiles, profiles_from
from vvc_fast.study import schema
from vvc_fast.study.designs import KEYS, check_name
from vvc_fast.study.sections import take_choice
from vvc_fast.study.study import Study
from vvc_fast.study.study_file import Reader


@dataclass(frozen=True)
class HostingStudy:
    feeder: Feeder
    profiles: Profiles | None
    plan: HostingPlan
    with_new_pv: Study
    """Its feeder has a token inverter wherever PV may come, which gives the grid code's volts their base."""


class _HostingReader(Reader):
    adds_pv = True

    def tuned_designs(self) -> dict[str, Tuned]:
        designs: dict[str, Tuned] = {}
        with self.at("[designs]"):
            for name, content in checks.instance("it", self.document.get("designs", {}), dict, "a table").items():
                with self.at(place := f"[designs.{name}]"):
                    check_name(name, [*designs, *self.parts["baselines"]])
                    kind, rest = take_choice({"kind": content} if isinstance(content, str) else content, "kind", KEYS)
                    section = schema.parse(schema.with_options(schema.Section, KEYS[kind]), place, rest, self.problems)
                    given = section.given(KEYS[kind])
                    if kind != "tuned":
                        warn(f'hosting does not use {place}, since only kind = "tuned" gives one setting')
                        continue
                    designs[name] = Tuned(checks.flag("volt_watt", given.pop("volt_watt", True)))
                    if given:
                        warn(f"hosting does not use {place} {', '.join(given)}")
        return designs


def is_for_hosting(path: PathLike) -> bool:
    """Whether the file has nothing else to check."""
    sections = Reader(path, None).document.keys()
    return "hosting" in sections and not sections & {"uncertainty", "recommend", "backtest"}


def load_hosting_study(path: PathLike) -> HostingStudy:
    """Raises one `InputError` that lists every problem."""
    reader = _HostingReader(path, False)
    parts, options = reader.parts, reader.hosting_options()
    reader.read_network()
    feeder: Feeder | None = parts.get("actual")
    profiles = reader.profiles("profiles", reader.document["profiles"]) if "profiles" in reader.document else None
    if feeder is not parts.get("planned"):
        reader.problems.append("[[changes]]: hosting tunes and judges on one feeder; take the unplanned changes out")
    if feeder and options:
        with reader.at("[hosting]"), collected_warnings():
            parts |= dict.fromkeys(("planned", "actual"), Feeder(options.everywhere(any_grid_of(feeder))))
    reader.read_design()
    reader.read_controls()
    tuned = reader.tuned_designs()
    reader.read_runs()
    if feeder and options and not reader.problems:
        span = profiles or profiles_from(snapshot_of(any_grid_of(feeder), 1.0))
        study = Study(title=reader.title, uncertainty=None, given=reader.given, profiles=span, forecast=span, **parts)
        study.warn_of_unused("hosting", ("forecast", "uncertainty"))
        try:
            default = {"grid_code": VoltVarCurve.from_grid_code(study.actual)} if feeder.grid_code else {}
            controls: dict[str, Control | Tuned] = {"none": NoControl(), **default, **study.own_baselines, **tuned}
            loop = study.loop_options(getattr(options, "seed", 0))
            return HostingStudy(feeder, profiles, HostingPlan(feeder, profiles, controls, options, loop), study)
        except InputError as error:
            reader.problems += str(error).splitlines()
    raise reader.refusal()
