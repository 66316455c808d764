"""Turns a study file into a `Study`, and gathers all its problems before it gives up."""

from pathlib import Path

from vvc_fast.common.storage import PathLike
from vvc_fast.exceptions import InputError
from vvc_fast.study.input_sections import InputSections
from vvc_fast.study.strategy_sections import StrategySections
from vvc_fast.study.study import NO_MODEL, Study
from vvc_fast.study.toml_file import odd_characters_note


class Reader(InputSections, StrategySections):
    def __init__(self, path: PathLike, backtesting: bool | None) -> None:
        """`path` is the study file, or a folder with a study.toml."""
        self._path = Path(path)
        self._file = self._path / "study.toml" if self._path.is_dir() else self._path
        super().__init__(self._file, backtesting)

    @property
    def title(self) -> str:
        return f"{self.folder.resolve().name}/{self._path.name}"

    def refusal(self) -> InputError:
        """Lists every problem."""
        problems, note = list(dict.fromkeys(self.problems)), odd_characters_note(self._file)
        if len(problems) == 1:
            return InputError(f"{self._path}: {problems[0]}{note}")
        return InputError("\n  - ".join([f"{self._path} has {len(problems)} problems:", *problems]) + note)

    @property
    def given(self) -> dict[str, list[str]]:
        tables = {name: content for name, content in self.document.items() if isinstance(content, dict)}
        # The keys of these two are names.
        named = ("baselines", "designs")
        return {name: [key if name in named else key.lower() for key in content] for name, content in tables.items()}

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
    reader = Reader(path, backtesting)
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
    reader.hosting_options()
    if not reader.problems:
        study = Study(title=reader.title, uncertainty=uncertainty, given=reader.given, **reader.parts)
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
    raise reader.refusal()
