"""A backtest's checkpoint: Monte Carlo's, with the schedules and the notices of each chunk beside it."""

import re
from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import pandas as pd

from vvc_fast.common.digest import digest_of
from vvc_fast.common.storage import PathLike, plain, read_json, write_json
from vvc_fast.control.base import Control
from vvc_fast.control.edits import with_lost_findings
from vvc_fast.control.schedule import Schedule
from vvc_fast.control.schedule_table import CURVE_COLUMNS, OPTIONAL_COLUMNS
from vvc_fast.evaluation.backtest.job import BacktestChunk, BacktestJob
from vvc_fast.evaluation.days import checkpoint_of_days
from vvc_fast.evaluation.fingerprint import later_digests, of_later_stages, of_network, of_ratings, of_settings
from vvc_fast.exceptions import InputError, collected_warnings, name_some, warn
from vvc_fast.network.feeder import grid_of
from vvc_fast.network.grid import Grid
from vvc_fast.network.protection import Protection
from vvc_fast.profiles.matching import match
from vvc_fast.profiles.profiles import Tables, profiles_from
from vvc_fast.simulation.setup import Setup

_SETTING_COLUMNS = ["eta", "alpha", *CURVE_COLUMNS, *OPTIONAL_COLUMNS]


def _described(control: Any) -> Any:
    """What identifies a control or a design function, in a form that is the same in every process."""
    if isinstance(control, Schedule):
        return [plain(with_lost_findings(control.table)), control.base_mva, control.reference_rating_mva]
    if isinstance(control, partial):
        return [_described(part) for part in (control.func, *control.args, *sorted(control.keywords.items()))]
    if code := getattr(control, "__code__", None):
        name = [control.__module__, control.__qualname__]
        if control.__module__.startswith("vvc_fast."):
            return control.__qualname__
        held = [cell.cell_contents for cell in control.__closure__ or ()]
        return [*name, code.co_names, _described([code.co_consts, control.__defaults__, held])]
    text = re.sub(r" at 0x[0-9a-fA-F]+", "", repr(control))
    # Stored checkpoints know IEEE's protections without their later stages, which `of_later_stages` covers.
    for preset in (repr(Protection.ieee1547(category)) for category in ("I", "II", "III")):
        text = text.replace(preset, preset.partition(", second_")[0] + ")")
    return text


def _of_tables(tables: Tables | None) -> Any:
    return tables and [
        tables.power_factor,
        *(
            [one.name, one.interpolate, one.frame.index.asi8, list(map(str, one.frame.columns)), one.frame.to_numpy()]
            for one in tables.series.values()
        ),
    ]


def _of_matching(grid: Grid, tables: Tables | None) -> Any:
    """Which column feeds which element, by what factor. That follows from names and powers in the network too."""
    if tables is None:
        return None
    with collected_warnings():
        signals = match(grid, profiles_from(tables))
    return [signals.constants, [[one.channels, one.columns, one.factors] for one in signals.tables]]


def _later_digests(job: BacktestJob, setup: Setup) -> dict[str, str]:
    grid, planned, options = grid_of(job.feeder), grid_of(job.planned), job.options
    parts: dict[str, Any] = {
        "max_gap": [[start.isoformat(), end.isoformat()] for start, end in job.record.gaps],
        "match of the profiles to the network": [_of_matching(grid, one) for one in (job.record, job.forecast)],
        "sgens' highest powers": grid.ceilings(),
        "step_s": setup.run.control_step_ms,
    }
    if designers := [one for one in job.controls.values() if not isinstance(one, Control)]:
        code = planned.inverters.code
        parts |= {f"grid code's {name}": value for name, value in plain(asdict(code) if code else {}).items()}
        # Its other fields are numbers and names, but later releases may add to a protection's.
        parts.pop("grid code's protection", None)
        parts |= {
            "grid code": code is None,
            "planned changes": repr(planned.changes),
            "designers' defaults": [
                _described(getattr(one, "__kwdefaults__", None)) for one in designers if not _is_ours(one)
            ],
            # An option that is left out follows each day's schedules.
            "given limits": [options.vm_min_pu is None, options.vm_max_pu is None],
        }
    return later_digests(setup) | {name: digest_of(part) for name, part in parts.items()}


def _is_ours(designer: Any) -> bool:
    """Whether it is one of the package's functions, which read nothing but their arguments."""
    function = designer.func if isinstance(designer, partial) else designer
    return str(getattr(function, "__module__", "")).startswith("vvc_fast.")


def _changed_options(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    """One that only the new settings have, at any depth, was added by a later release."""

    def differ(before: Any, after: Any) -> bool:
        nested = isinstance(before, dict) and isinstance(after, dict)
        return bool(_changed_options(before, after) if nested else before != after)

    return [name for name in old if name in new and differ(old[name], new[name])]


def _difference(saved: Schedule | str | None, fresh: Control) -> str | None:
    """What tells a design from the saved one, of which only the `repr` is kept unless it is a schedule."""
    if not (isinstance(saved, Schedule) and isinstance(fresh, Schedule)):
        return None if saved is None or saved == repr(fresh) else "setting"
    if options := _changed_options(plain(saved.settings), plain(fresh.settings)):
        return name_some(options)
    before, after = (one.table.filter(_SETTING_COLUMNS).dropna(axis=1, how="all") for one in (saved, fresh))
    try:
        pd.testing.assert_frame_equal(before, after, check_dtype=False, rtol=1e-4)
    except AssertionError:
        return "setting"
    return None


class BacktestCheckpoint:
    def __init__(self, folder: PathLike, job: BacktestJob, setup: Setup, edges: list[int]) -> None:
        parts = {
            "network": [of_network(setup), grid_of(job.planned).digest, repr(grid_of(job.feeder).changes)],
            "profiles": _of_tables(job.record),
            "forecast": _of_tables(job.forecast),
            "days": [
                [job.days[start].history_start.isoformat(), job.days[start].date, stop - start]
                for start, stop in pairwise(edges)
            ],
            "controls": [[name, _described(control)] for name, control in job.controls.items()],
            "simulation settings": [of_settings(setup), setup.settings["seed"]],
        }
        fingerprint = {name: digest_of(part) for name, part in parts.items()}
        stages, later = of_later_stages(setup), _later_digests(job, setup)
        self.of_days = checkpoint_of_days(folder, fingerprint, of_ratings(setup), stages=stages, later=later)
        self._folder, self._names, self._job = Path(folder), list(job.controls), job

    def _path(self, name: str, day: int) -> Path:
        return self._folder / "schedules" / f"{self._names.index(name)}_{day:05d}.json"

    def saved(self, count: int) -> Iterator[tuple[range, BacktestChunk]]:
        checked = False
        for days, arrays in self.of_days.saved(count):
            try:
                listed = read_json(self._folder / f"designs_{days.start:05d}.json")
                schedules = {(name, day): Schedule.load(self._path(name, day)) for name, day in listed["schedules"]}
                chunk = BacktestChunk(arrays, schedules, listed["notices"], listed.get("others", {}))
            except (InputError, KeyError) as error:
                warn(f"the designs of a saved day are missing or damaged, so it is run again: {error}")
                continue
            if not checked:
                self._check_designers(days.start, chunk)
                checked = True
            yield days, chunk

    def _check_designers(self, day: int, chunk: BacktestChunk) -> None:
        """No digest sees all that a function reads, so one saved day is designed again and compared."""
        same_release = self.of_days.is_of_this_release
        unsure = {name: one for name, one in self._job.controls.items() if not (same_release and _is_ours(one))}
        with collected_warnings():
            designs = replace(self._job, controls=unsure).design(day, day)
        for name, fresh in designs.items():
            if changed := _difference(chunk.schedules.get((name, day), chunk.others.get(name)), fresh):
                words = f"the design of {name!r} for {self._job.days[day].date} now differs in its {changed}"
                if same_release:
                    raise self.of_days.refusal(words)
                warn(
                    f"the days in {self._folder} were saved by another release, and {words}; they keep their old "
                    "designs, so delete the folder if you changed the designer or want this release's"
                )

    def save(self, days: range, chunk: BacktestChunk) -> None:
        for (name, day), schedule in chunk.schedules.items():
            schedule.save(self._path(name, day))
        listed: dict[str, Any] = {
            "kind": "backtest_designs",
            "schedules": list(chunk.schedules),
            "notices": chunk.notices,
        }
        listed["others"] = chunk.others
        write_json(self._folder / f"designs_{days.start:05d}.json", listed)
        self.of_days.save(days, chunk.arrays)
