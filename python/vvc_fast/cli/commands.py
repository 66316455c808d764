"""What each command does."""

import logging
import os
import sys
import warnings
from argparse import Namespace
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from vvc_fast.cli import printing
from vvc_fast.common.clock import show
from vvc_fast.common.storage import write_csv
from vvc_fast.control.export_files import write_export
from vvc_fast.control.schedule import Schedule, failed_windows
from vvc_fast.evaluation import cluster
from vvc_fast.evaluation.monte_carlo.drawn_days import central_on_days
from vvc_fast.evaluation.monte_carlo.result import headline
from vvc_fast.evaluation.monte_carlo.run import Batching, run_days
from vvc_fast.evaluation.sweep import EPSILONS, sweep
from vvc_fast.exceptions import DivergenceError, InputError, VvcWarning
from vvc_fast.report import verdict
from vvc_fast.study.example.files import example_study, write_example
from vvc_fast.study.outcome import simulate_study
from vvc_fast.study.study import DESIGN_PREFIX, Study
from vvc_fast.study.study_file import load_study
from vvc_fast.study.survey import survey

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
            _check_writable(arguments.out)
        failed = getattr(command, arguments.command)()
    return WINDOW_FAILED if failed else DONE


def _check_writable(folder: Path) -> None:
    """Before the work, not after it."""
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"cannot write to {folder}: {nearest} is not a writable folder")


def _failed(schedules: dict[str, Schedule]) -> int:
    return sum(failed_windows(schedule) for schedule in schedules.values())


class _Command:
    """Each command returns its number of windows that are infeasible or did not converge."""

    def __init__(self, arguments: Namespace) -> None:
        self.arguments = arguments
        self.progress = not getattr(arguments, "quiet", True)
        self.notices: list[str] = []

    def notice(self, message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if issubclass(category, VvcWarning) and str(message) not in self.notices:
            self.notices.append(str(message))
            print(f"warning: {message}", file=sys.stderr)

    def _saved(self, study: Study, paths: list[Path]) -> dict[str, Schedule]:
        names = [path.stem for path in paths]
        if taken := [name for name in names if names.count(name) > 1 or name in study.baselines]:
            raise InputError(f"a schedule is named after its file, and {taken[0]!r} is taken; rename the file")
        return {path.stem: Schedule.load(path) for path in paths}

    def _schedules(self, study: Study) -> dict[str, Schedule]:
        return self._saved(study, self.arguments.schedule) or study.design_all(progress=self.progress)

    def _store(self, schedules: dict[str, Schedule]) -> None:
        for name, schedule in schedules.items():
            schedule.save(self.arguments.out / f"{name}.json")

    def _simulate(self, study: Study, schedules: dict[str, Schedule]) -> int:
        from vvc_fast.report.run_page import write_run_report

        outcome = simulate_study(study, schedules, progress=self.progress)
        outcome.save(self.arguments.out)
        answer = verdict.of_run(outcome)
        write_run_report(outcome, answer, self.notices, self.arguments.out / "report.html")
        printing.answer(outcome.summary, answer)
        printing.line(f"Results are in {self.arguments.out}; open {self.arguments.out / 'report.html'}")
        return _failed(schedules)

    def _run(self, study: Study) -> int:
        schedules = study.design_all(progress=self.progress)
        self._store(schedules)
        return self._simulate(study, schedules)

    def demo(self) -> int:
        return self._run(example_study())

    def init(self) -> int:
        paths = write_example(self.arguments.folder)
        printing.line(f"Wrote {', '.join(path.name for path in paths)} to {self.arguments.folder}")
        printing.line(f"Next: vvc-fast check {paths[0]}")
        return 0

    def check(self) -> int:
        study = load_study(self.arguments.study)
        found = survey(study)
        printing.understood(study, found)
        if len(found.diverged):
            raise InputError(
                f"the power flow diverges at {len(found.diverged):,} of {found.instants:,} instants, first at "
                f"{show(found.diverged[0])}; check the profiles at that time, and their unit"
            )
        printing.line(f"No problem found; {len(self.notices)} warning(s).")
        return 0

    def run(self) -> int:
        return self._run(load_study(self.arguments.study))

    def design(self) -> int:
        schedules = load_study(self.arguments.study).design_all(progress=self.progress)
        self._store(schedules)
        for name, schedule in schedules.items():
            printing.schedule(schedule)
            printing.line(f"Saved as {self.arguments.out / name}.json")
        return _failed(schedules)

    def simulate(self) -> int:
        study = load_study(self.arguments.study, designing=False)
        paths = self.arguments.schedule or sorted(self.arguments.out.glob(f"{DESIGN_PREFIX}*.json"))
        printing.line(f"Schedules: {', '.join(map(str, paths)) or 'none, so only the baselines are simulated'}")
        return self._simulate(study, self._saved(study, paths))

    def montecarlo(self) -> int:
        from vvc_fast.report.monte_carlo_page import write_monte_carlo_report

        arguments, study = self.arguments, load_study(self.arguments.study)
        with cluster.connect(arguments.scheduler) if arguments.scheduler else nullcontext() as client:
            schedules = self._schedules(study)
            days = study.days if arguments.days is None else arguments.days
            options = study.loop_options(study.days_seed if arguments.seed is None else arguments.seed)
            batching = Batching(
                checkpoint=arguments.out / "checkpoint",
                threads=arguments.threads,
                chunk_days=arguments.chunk_days,
                client=client,
                progress=self.progress,
            )
            inputs = (study.grid, study.forecast_signals, study.errors)
            result = run_days(*inputs, study.baselines | schedules, days, options, batching)
        if not arguments.schedule:
            self._store(schedules)
        result.save(arguments.out)
        central = central_on_days(*inputs, days, options, progress=self.progress) if study.central_optimum else []
        answer = verdict.of_days(study, schedules, result, central)
        write_monte_carlo_report(study, schedules, result, answer, self.notices, arguments.out / "report.html")
        printing.line(headline(result))
        printing.answer(result.summary, answer)
        printing.line(f"Results are in {arguments.out}; open {arguments.out / 'report.html'}")
        if len(lost := result.summary.index[result.summary["diverged_days"] == result.settings["days"]]):
            raise DivergenceError(f"every day diverged with {lost[0]!r}; check the forecast and the uncertainty model")
        return _failed(schedules)

    def sweep(self) -> int:
        arguments, study = self.arguments, load_study(self.arguments.study)
        if study.actual is not study.planned:
            raise InputError("sweep designs and simulates on one feeder; take the unplanned changes out")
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
        study = load_study(arguments.study, designing=not arguments.schedule)
        schedules = self._schedules(study)
        for name, schedule in schedules.items():
            folder = arguments.out / name if len(schedules) > 1 else arguments.out
            paths = write_export(schedule, study.planned, folder, arguments.format)
            printing.line(f"Wrote {len(paths)} file(s) for {name} to {folder}")
        return _failed(schedules)
