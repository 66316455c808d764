"""A backtest's checkpoint: Monte Carlo's, with the schedules and the notices of each chunk beside it."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

from vvc_fast.common.digest import digest_of
from vvc_fast.common.storage import PathLike, plain, read_json, write_json
from vvc_fast.control.schedule import Schedule
from vvc_fast.evaluation.backtest.job import BacktestChunk, BacktestJob
from vvc_fast.evaluation.days import checkpoint_of_days
from vvc_fast.evaluation.fingerprint import of_later_stages, of_network, of_ratings, of_settings
from vvc_fast.exceptions import InputError, warn
from vvc_fast.network.feeder import grid_of
from vvc_fast.network.protection import Protection
from vvc_fast.profiles.profiles import Tables
from vvc_fast.simulation.setup import Setup


def _described(control: Any) -> Any:
    """What identifies a control or a design function, in a form that is the same in every process."""
    if isinstance(control, Schedule):
        return [plain(control.table), control.base_mva, control.reference_rating_mva]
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
        self.of_days = checkpoint_of_days(folder, fingerprint, of_ratings(setup), stages=of_later_stages(setup))
        self._folder, self._names = Path(folder), list(job.controls)

    def _path(self, name: str, day: int) -> Path:
        return self._folder / "schedules" / f"{self._names.index(name)}_{day:05d}.json"

    def saved(self, count: int) -> Iterator[tuple[range, BacktestChunk]]:
        for days, arrays in self.of_days.saved(count):
            try:
                listed = read_json(self._folder / f"designs_{days.start:05d}.json")
                schedules = {(name, day): Schedule.load(self._path(name, day)) for name, day in listed["schedules"]}
                yield days, BacktestChunk(arrays, schedules, listed["notices"])
            except (InputError, KeyError) as error:
                warn(f"the designs of a saved day are missing or damaged, so it is run again: {error}")

    def save(self, days: range, chunk: BacktestChunk) -> None:
        for (name, day), schedule in chunk.schedules.items():
            schedule.save(self._path(name, day))
        listed = {"kind": "backtest_designs", "schedules": list(chunk.schedules), "notices": chunk.notices}
        write_json(self._folder / f"designs_{days.start:05d}.json", listed)
        self.of_days.save(days, chunk.arrays)
