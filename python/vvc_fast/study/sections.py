"""The sections of a study file, and the problems found in them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from vvc_fast.common import checks
from vvc_fast.common.storage import check_version
from vvc_fast.exceptions import InputError
from vvc_fast.network.changes import Change
from vvc_fast.study import schema
from vvc_fast.study.schema import options_of, with_options
from vvc_fast.study.toml_file import read_toml


def lowered(options: dict[str, Any]) -> dict[str, Any]:
    """Choices such as "AC" or "Auto" are taken in any letter case."""
    return {name: value.strip().lower() if isinstance(value, str) else value for name, value in options.items()}


def take_choice(content: object, key: str, choices: Any) -> tuple[str, dict[str, Any]]:
    table = checks.instance("it", content, dict, f"a table with the key {key}")
    rest = {name: value for name, value in table.items() if name.lower() != key}
    chosen = [str(value).strip().lower() for name, value in table.items() if name.lower() == key]
    if not chosen:
        raise InputError(f"{key} is missing; it is one of {', '.join(choices)}")
    if chosen[0] not in choices:
        raise InputError(f"unknown {key} {chosen[0]!r}; {checks.suggest(chosen[0], choices)}")
    return chosen[0], rest


class Sections:
    """A part that fails is left out of `parts`, and the parts that need it are skipped."""

    adds_pv = False
    """Whether the study brings its own PV, so that the network needs none."""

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
        return maker(**(given if maker is Change else lowered(given))), section
