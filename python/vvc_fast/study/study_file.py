"""Turns a study file into a `Study`, and gathers all its problems before it gives up."""

from pathlib import Path

from vvc_fast.common.storage import PathLike
from vvc_fast.exceptions import InputError
from vvc_fast.study.input_sections import InputSections
from vvc_fast.study.strategy_sections import StrategySections
from vvc_fast.study.study import NO_MODEL, Study
from vvc_fast.study.toml_file import odd_characters_note


class _Reader(InputSections, StrategySections):
    @property
    def given(self) -> dict[str, list[str]]:
        tables = {name: content for name, content in self.document.items() if isinstance(content, dict)}
        return {name: [key.lower() for key in content] for name, content in tables.items()}

    @property
    def is_for_planning(self) -> bool:
        """Whether it is meant for recommend or hosting, which need no uncertainty model."""
        given = self.given
        designs = "forecast" in given or "designs" in given or "epsilon" in given.get("design", [])
        has_code = "grid_code" in given.get("network", [])
        return "uncertainty" not in given and ("recommend" in given or "hosting" in given or (has_code and not designs))


def load_study(path: PathLike, *, designing: bool = True, backtesting: bool | None = False) -> Study:
    """Raises one `InputError` that lists every problem. Without `designing` no uncertainty model is needed.

    Nor is it for `backtesting`. With None the file says whether it is for that, or for a planning study.
    """
    path = Path(path)
    file = path / "study.toml" if path.is_dir() else path
    reader = _Reader(file, backtesting)
    designing &= not reader.backtesting or (backtesting is None and "uncertainty" in reader.document)
    reader.read_network()
    designing &= backtesting is not None or not reader.is_for_planning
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
        title = f"{reader.folder.resolve().name}/{path.name}"
        study = Study(title=title, uncertainty=uncertainty, given=reader.given, **reader.parts)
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
    note = odd_characters_note(file)
    if len(problems) == 1:
        raise InputError(f"{path}: {problems[0]}{note}")
    raise InputError("\n  - ".join([f"{path} has {len(problems)} problems:", *problems]) + note)
