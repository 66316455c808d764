"""What each command does."""

import logging
import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from vvc_fast.cli import drawing, printing
from vvc_fast.cli.folder import (
    REPORT,
    SETTINGS,
    SUMMARY,
    check_writable,
    checkpoint_in,
    folder_for_days,
    own_schedules,
    publishing,
    warn_if_foreign,
    write_settings,
)
from vvc_fast.common import checks
from vvc_fast.common.clock import show
from vvc_fast.common.file_system import check_file_names
from vvc_fast.common.storage import write_csv, write_json
from vvc_fast.control.exportable import Exportable
from vvc_fast.control.schedule import Schedule, failed_windows
from vvc_fast.evaluation import cluster
from vvc_fast.evaluation.batches import Batching
from vvc_fast.evaluation.monte_carlo.result import headline, summary_document
from vvc_fast.evaluation.sweep import EPSILONS, sweep
from vvc_fast.evaluation.verdict.model import Verdict
from vvc_fast.exceptions import DivergenceError, InputError, VvcWarning, counted, warn
from vvc_fast.export.files import write_export
from vvc_fast.export.ranges import range_problems
from vvc_fast.report.answer import answer_document
from vvc_fast.simulation.loading import warn_of_overloads
from vvc_fast.study.backtesting import backtest_study, names_of_fixed_curves
from vvc_fast.study.example.files import demo_study, write_example
from vvc_fast.study.hosting import is_for_hosting
from vvc_fast.study.many_days import simulate_days
from vvc_fast.study.outcome import simulate_study
from vvc_fast.study.study import Study
from vvc_fast.study.study_file import load_study
from vvc_fast.study.survey import peak_loading, survey

DONE, WINDOW_FAILED = 0, 3


def execute(arguments: Namespace) -> int:
    command = _Command(arguments)
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    with warnings.catch_warnings():
        # Other libraries' deprecations are nothing that the user of a command can act on.
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", VvcWarning)
        warnings.showwarning = command.notice
        if "out" in arguments:
            check_writable(arguments.out)
        failed = getattr(command, arguments.command)()
    return WINDOW_FAILED if failed else DONE


def _failed(schedules: Mapping[str, Schedule]) -> int:
    return sum(failed_windows(schedule) for schedule in schedules.values())


def _store(schedules: dict[str, Schedule], folder: Path) -> None:
    for name, schedule in schedules.items():
        schedule.save(folder / f"{name}.json")


class _Command:
    """Each command returns its number of settings or windows that do not meet the limits, or did not converge."""

    def __init__(self, arguments: Namespace) -> None:
        self.arguments = arguments
        self.progress = not getattr(arguments, "quiet", True)
        self.notices: list[str] = []

    def notice(self, message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if issubclass(category, VvcWarning) and str(message) not in self.notices:
            self.notices.append(str(message))
            # The demo's are about the paper's ideal inverters, which its user cannot change. The report has them.
            if self.arguments.command != "demo":
                print(f"warning: {message}", file=sys.stderr)

    def _saved(self, study: Study, paths: list[Path]) -> dict[str, Schedule]:
        names = [path.stem for path in paths]
        if taken := [name for name in names if names.count(name) > 1 or name in study.baselines]:
            raise InputError(f"a schedule is named after its file, and {taken[0]!r} is taken; rename the file")
        schedules = {path.stem: Schedule.load(path) for path in paths}
        warn_if_foreign(schedules, study.as_planned.grid)
        return schedules

    def _schedules(self, study: Study) -> dict[str, Schedule]:
        return self._saved(study, self.arguments.schedule) or study.design_all(progress=self.progress)

    def _closing(self, out: Path, study: Study, verdict: Verdict, schedules: Mapping[str, Path]) -> list[str]:
        """Where the results are, and the command to run next."""
        name, source = verdict.recommendation, getattr(self.arguments, "study", None)
        words: list[object] = []
        if source is None:
            words = ["init", "example"]
        elif schedules and study.uncertainty and not (verdict.evidence.days or verdict.evidence.setup.criterion):
            # One day cannot confirm a probability.
            words = ["montecarlo", source, *(part for path in schedules.values() for part in ("--schedule", path))]
        elif name and (name in schedules or isinstance(study.baselines.get(name), Exportable)):
            which = ("--schedule", schedules[name]) if name in schedules else ("--baseline", name)
            words = ["export", source, *which, "--format", "all", "--out", out / SETTINGS]
        return [f"Results are in {out}; open {out / REPORT}", *[f"Next: {printing.command_line(words)}"] * bool(words)]

    def _simulate(
        self, study: Study, schedules: dict[str, Schedule], saved_at: list[Path] | None, *, with_days: bool = False
    ) -> int:
        """`saved_at` is where the schedules came from, or None if they are new."""
        from vvc_fast.report.run_page import write_run_report

        out, outcome = self.arguments.out, simulate_study(study, schedules, progress=self.progress)
        if with_days:
            designs_only = replace(study, baselines={}, central_optimum=False)
            outcome = replace(outcome, days=simulate_days(designs_only, schedules, Batching(progress=self.progress)))
        with publishing(
            out, "run" if saved_at is None else "simulate", study.as_planned.grid, saved_at or ()
        ) as staging:
            _store(schedules if saved_at is None else {}, staging)
            outcome.save(staging)
            document = answer_document(outcome.verdict) | outcome.document()
            if with_days and (best := outcome.verdict.best):
                document["settings_files"] = write_settings(staging, schedules[best], study)
            write_json(staging / SUMMARY, document)
            write_run_report(outcome, self.notices, staging / REPORT)
        paths = {path.stem: path for path in saved_at or [out / f"{name}.json" for name in schedules]}
        printing.answer(
            outcome.verdict, self._closing(out, study, outcome.verdict, paths), outcome.summary if with_days else None
        )
        return _failed(schedules)

    def demo(self) -> int:
        study = demo_study()
        return self._simulate(study, study.design_all(progress=self.progress), None, with_days=True)

    def init(self) -> int:
        paths = write_example(self.arguments.folder)
        printing.line(f"Wrote {', '.join(path.name for path in paths)} to {self.arguments.folder}")
        for path in (path for path in paths if path.suffix == ".toml"):
            printing.line(f"Next: {printing.command_line(['run' if path.stem == 'study' else path.stem, path])}")
        return 0

    def check(self) -> int:
        if is_for_hosting(self.arguments.study):
            from vvc_fast.cli.hosting import check

            return check(self.arguments, self.notices)
        study = load_study(self.arguments.study, backtesting=None)
        found = survey(study)
        printing.understood(study, found)
        drawing.draw(study.sections)
        if len(found.diverged):
            raise InputError(
                f"the power flow diverges at {len(found.diverged):,} of {len(found.times_ms):,} instants, first at "
                f"{show(found.diverged[0])}; check the profiles at that time, and their unit"
            )
        loading = peak_loading(study, found.times_ms)
        warn_of_overloads("no control", study.grid, loading)
        overloaded = (loading["loading_percent"] > 100).any()
        outcome = "The study can run, but its network is overloaded" if overloaded else "No problem found in the inputs"
        printing.line(f"{outcome}; {counted('warning', len(self.notices))}.")
        return 0

    def recommend(self) -> int:
        from vvc_fast.cli.recommend import recommend

        return recommend(self.arguments, self.notices)

    def run(self) -> int:
        study = load_study(self.arguments.study)
        return self._simulate(study, study.design_all(progress=self.progress), None)

    def hosting(self) -> int:
        from vvc_fast.cli.hosting import hosting

        return hosting(self.arguments, self.notices)

    def design(self) -> int:
        study = load_study(self.arguments.study)
        schedules = study.design_all(progress=self.progress)
        with publishing(self.arguments.out, "design", study.as_planned.grid) as staging:
            _store(schedules, staging)
        for name, schedule in schedules.items():
            printing.schedule(schedule)
            printing.line(f"Saved as {self.arguments.out / name}.json")
            if range_problems(schedule, grid := study.as_planned.grid):
                ranges = f"the grid code {grid.grid_code.name!r}" if grid.grid_code else "IEEE 1547"
                warn(f'{name} does not fit the ranges of {ranges}, so it will not export; kind = "tuned" always does')
        return _failed(schedules)

    def simulate(self) -> int:
        study = load_study(self.arguments.study, designing=False)
        paths = self.arguments.schedule or own_schedules(
            self.arguments.out, study.schedule_patterns, study.as_planned.grid
        )
        printing.line(f"Schedules: {', '.join(map(str, paths)) or 'none, so only the baselines are simulated'}")
        return self._simulate(study, self._saved(study, paths), paths)

    def montecarlo(self) -> int:
        from vvc_fast.report.monte_carlo_page import write_monte_carlo_report

        arguments, study = self.arguments, load_study(self.arguments.study)
        out = folder_for_days(arguments.out, "montecarlo", arguments.replace)
        with cluster.connect(arguments.scheduler) if arguments.scheduler else nullcontext() as client:
            schedules = self._schedules(study)
            chosen = {"days": arguments.days, "days_seed": arguments.seed}
            study = replace(study, **{name: value for name, value in chosen.items() if value is not None})
            batching = Batching(
                checkpoint=checkpoint_in(out, arguments.out),
                threads=arguments.threads,
                chunk_days=arguments.chunk_days,
                client=client,
                progress=self.progress,
            )
            result, answer = simulate_days(study, schedules, batching)
        with publishing(out, "montecarlo", study.as_planned.grid, arguments.schedule) as staging:
            _store({} if arguments.schedule else schedules, staging)
            result.save(staging)
            write_json(staging / SUMMARY, answer_document(answer) | summary_document(result))
            write_monte_carlo_report(study, schedules, result, answer, self.notices, staging / REPORT)
        paths = {path.stem: path for path in arguments.schedule or [out / f"{name}.json" for name in schedules]}
        printing.answer(answer, [f"{headline(result)}.", *self._closing(out, study, answer, paths)])
        if len(lost := result.summary.index[result.summary["diverged_days"] == result.settings["days"]]):
            raise DivergenceError(f"every day diverged with {lost[0]!r}; check the forecast and the uncertainty model")
        return _failed(schedules)

    def backtest(self) -> int:
        from vvc_fast.report.monte_carlo_page import write_monte_carlo_report

        arguments, study = self.arguments, load_study(self.arguments.study, backtesting=True)
        out = folder_for_days(arguments.out, "backtest", arguments.replace)
        with cluster.connect(arguments.scheduler) if arguments.scheduler else nullcontext() as client:
            batching = Batching(
                checkpoint=out / "checkpoint", threads=arguments.threads, client=client, progress=self.progress
            )
            result, answer, fixed = backtest_study(study, batching)
        latest = {name: [*by_date.values()][-1] for name, by_date in result.schedules.items()}
        renewed = names_of_fixed_curves(study)
        with publishing(out, "backtest", study.as_planned.grid) as staging:
            _store(fixed | {file: latest[name] for name, file in renewed.items()}, staging)
            result.save(staging)
            write_json(staging / SUMMARY, answer_document(answer) | summary_document(result))
            write_monte_carlo_report(study, latest | fixed, result, answer, self.notices, staging / REPORT)
        closing = [
            f"{out / name}.json is the curve of the last renewal; earlier days had curves of their own."
            for name in renewed.values()
        ]
        paths = {name: out / f"{renewed.get(name, name)}.json" for name in [*fixed, *renewed]}
        printing.answer(answer, closing + self._closing(out, study, answer, paths))
        return _failed(fixed) + sum(_failed(by_date) for by_date in result.schedules.values())

    def sweep(self) -> int:
        arguments, study = self.arguments, load_study(self.arguments.study)
        if study.actual is not study.planned:
            raise InputError("sweep designs and simulates on one feeder; take the unplanned changes out")
        if study.designs:
            warn("sweep varies the paper's method as [design] sets it, and leaves [designs] out")
        table = sweep(
            study.grid,
            study.forecast_signals,
            study.errors,
            arguments.epsilon or EPSILONS,
            study.signals if arguments.days is None else arguments.days,
            study.options,
            study.loop_options(study.options.seed),
            progress=self.progress,
        )
        write_csv(arguments.out / "sweep.csv", table.reset_index())
        printing.metrics(table.rename(index="{:g}".format), "epsilon")
        printing.line(f"Saved as {arguments.out / 'sweep.csv'}")
        return int(table["failed_windows"].sum())

    def export(self) -> int:
        arguments = self.arguments
        study = load_study(arguments.study, designing=not (arguments.schedule or arguments.baseline))
        baselines = {
            name: study.baselines[checks.choice("--baseline", name, study.baselines)] for name in arguments.baseline
        }
        schedules = self._saved(study, arguments.schedule) if baselines else self._schedules(study)
        controls, refused = {**schedules, **baselines}, []
        check_file_names(controls if len(controls) > 1 else ())
        formats = None if "all" in arguments.format else arguments.format
        for name, control in controls.items():
            if len(controls) > 1 and name in baselines and not re.fullmatch(r"\w[\w .+-]*", name):
                raise InputError(f"the baseline {name!r} cannot name a folder; rename it, or export it alone")
            folder = arguments.out / name if len(controls) > 1 else arguments.out
            try:
                paths = write_export(control, study.planned, folder, formats, study.protection)
                printing.line(f"Wrote {counted('file', len(paths))} for {name} to {folder}")
            except InputError as error:
                refused.append(f"{name}: {error}")
        if refused:
            raise InputError("\n".join(refused))
        return _failed(schedules)
