"""The command line's arguments and exit codes. It imports nothing heavy, so that --help is quick."""

import argparse
import io
import sys
from collections.abc import Sequence
from pathlib import Path

from vvc_fast import _core
from vvc_fast.exceptions import VvcError

BAD_INPUT, INTERRUPTED = 2, 130

_RESUMING = ("recommend", "hosting", "montecarlo", "backtest")
_GROUPS = {
    "first steps": {
        "demo": "compare the paper's design with a tuned one on a synthetic feeder",
        "init": "write an example of each task, to edit",
        "check": "read a study and say what was understood",
    },
    "choose a setting": {"recommend": "find the one setting to order for all inverters"},
    "find the hosting capacity": {"hosting": "find how much more PV the feeder takes with each control"},
    "design gains by the paper's method": {
        "run": "design hourly settings, simulate them and report",
        "design": "only design them",
        "simulate": "only simulate saved schedules and the baselines",
        "montecarlo": "test them on many random days",
        "backtest": "design and test each recorded day in turn",
        "sweep": "show what a smaller epsilon costs",
        "export": "write settings files for inverters and for OpenDSS",
    },
}
_COMMANDS = {name: text for group in _GROUPS.values() for name, text in group.items()}
_ENDING = f"""\
'vvc-fast COMMAND --help' gives a command's options. After an interruption,
{", ".join(_RESUMING)} resume when run again.

exit codes: 0 done; 2 bad input; 3 done, but no setting meets the limits"""


def _overview() -> str:
    groups = (
        "\n".join([f"{title}:", *(f"  {name:<12}{text}" for name, text in group.items())])
        for title, group in _GROUPS.items()
    )
    return "\n\n".join(["Volt/Var and Volt/Watt settings for smart inverters, and their proof.", *groups])


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="vvc-fast",
        usage="%(prog)s [-h] [--version] COMMAND ...",
        description=_overview(),
        epilog=_ENDING,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"vvc-fast {_core.__version__}")
    subparsers = parser.add_subparsers(
        dest="command", required=True, metavar="COMMAND", prog="vvc-fast", help=argparse.SUPPRESS
    )
    commands = {
        name: subparsers.add_parser(name, description=text, allow_abbrev=False) for name, text in _COMMANDS.items()
    }
    commands["init"].add_argument("folder", type=Path, metavar="DIR", help="where to write the files")
    for name, command in commands.items():
        if name not in ("demo", "init"):
            command.add_argument("study", type=Path, metavar="STUDY", help="the study file")
        if name not in ("init", "check"):
            # These have a report and a summary too, which must not replace those of a run.
            folder = Path("out", name if name in _RESUMING else "")
            command.add_argument("--out", type=Path, default=folder, metavar="DIR", help="default: %(default)s")
            command.add_argument("--quiet", action="store_true", help="show no progress bars")
        if name in ("simulate", "montecarlo", "export"):
            otherwise = "those in DIR, if any" if name == "simulate" else "design them now"
            command.add_argument(
                "--schedule",
                type=Path,
                action="append",
                default=[],
                metavar="FILE",
                help=f"a saved schedule; may be repeated (default: {otherwise})",
            )
    days = commands["montecarlo"]
    days.add_argument("--days", type=int, metavar="N", help="how many (default: the study's, or 1000)")
    days.add_argument("--seed", type=int, metavar="N", help="of the days (default: the study's, or 0)")
    days.add_argument("--chunk-days", type=int, metavar="N", help="days in a unit of work and of saving")
    for days in map(commands.__getitem__, _RESUMING):
        days.add_argument("--threads", type=int, metavar="N", help="on this machine (default: all cores)")
        days.add_argument("--replace", action="store_true", help="replace another report in DIR, not write below it")
    for days in (commands["hosting"], commands["montecarlo"], commands["backtest"]):
        days.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    commands["sweep"].add_argument(
        "--epsilon", type=float, nargs="+", metavar="E", help="the values (default: 0.01 to 0.5)"
    )
    commands["sweep"].add_argument(
        "--days", type=int, metavar="N", help="use Monte Carlo days, not the study's profiles"
    )
    commands["export"].add_argument(
        "--baseline",
        action="append",
        default=[],
        metavar="NAME",
        help="a Volt/Var or Volt/Watt curve among the study's baselines, in place of the designs; may be repeated",
    )
    commands["export"].add_argument(
        "--format",
        nargs="+",
        choices=("csv", "json", "epri", "sunspec", "ieee2030_5", "opendss", "all"),
        default=["csv", "json"],
        help="all is each one that can hold the settings (default: csv json)",
    )
    return parser


def _escape_what_cannot_be_shown() -> None:
    """A path or a name may hold letters that the console's code page lacks."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape"):
            stream.reconfigure(errors="backslashreplace")


def main(argv: Sequence[str] | None = None) -> int:
    _escape_what_cannot_be_shown()
    arguments = _parser().parse_args(argv)
    if not getattr(arguments, "quiet", False):
        # The libraries and a large network take many seconds to load.
        print(
            f"vvc-fast {arguments.command}: loading{f' {arguments.study}' if 'study' in arguments else ''} ...",
            file=sys.stderr,
            flush=True,
        )
    try:
        from vvc_fast.cli.commands import execute
        from vvc_fast.common.threads import limited_threads

        with limited_threads(getattr(arguments, "threads", None)):
            return execute(arguments)
    except VvcError as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        resume = "; the same command resumes" if arguments.command in _RESUMING else ""
        print(f"interrupted{resume}", file=sys.stderr)
        return INTERRUPTED
