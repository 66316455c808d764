"""The backtest on 30 days of measured sun, as given and in three variations, against its targets.

    python benches/backtest_summer.py CASE_FOLDER OUT_FOLDER [exact] [energy] [bias] [no_margin]

The case's folder holds study.toml, its files, and expected.json with the baselines' figures.
The same command resumes.
"""

import json
import re
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from vvc_fast.cli.main import main as command

ENERGY = '[designs.tuned_energy]\nkind = "tuned"\nobjective = "energy"\n'
REACTIVE = '[designs.tuned]\nkind = "tuned"\n'
BIAS = "[imperfections]\nbias_pu = 0.003\n"
# At even odds the worst of three weeks needs hardly any margin.
NO_MARGIN = ENERGY + "confidence = 0.5\n"
VARIATIONS = {"exact": "", "energy": ENERGY + REACTIVE, "bias": ENERGY + REACTIVE + BIAS, "no_margin": NO_MARGIN}
COLUMNS = ["reactive_energy_kvarh", "extra_lost_kwh", "curtailed_kwh", "trips", "worst_breach_rate"]
RENAMED = {"worst_interval_rate": "worst_violation_rate"}


def backtested(case: Path, out: Path, name: str) -> pd.DataFrame:
    folder, text = out / name, (case / "study.toml").read_text()
    shutil.copytree(case, folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
    folder.chmod(0o755)
    if VARIATIONS[name]:
        text = re.sub(r"\[designs\..*(?=\[baselines\])", VARIATIONS[name], text, flags=re.S)
        text = text.replace("[backtest]", '[backtest]\nrenew = "5D"')
    (folder / "study.toml").write_text(text)
    if command(["backtest", str(folder / "study.toml"), "--out", str(folder / "out"), "--quiet"]) not in (0, 3):
        sys.exit(1)
    return pd.DataFrame(json.loads((folder / "out" / "summary.json").read_text())["strategies"]).T


def misses(name: str, summary: pd.DataFrame, expected: dict[str, dict[str, float]]) -> Iterator[str]:
    kept = (summary["worst_breach_rate"] <= 0.05) & (summary["trips"] <= 0.1)
    kvarh = summary["reactive_energy_kvarh"]
    yield from (f"{tuned} broke its promise" for tuned in ("tuned", "tuned_energy") if not kept.get(tuned, True))
    if name == "energy" and summary.loc["tuned_energy", "extra_lost_kwh"] > 23.5:
        yield "more than 23.5 kWh are lost"
    if name == "bias" and kvarh["tuned"] > kvarh[kept].filter(like="steep").min():
        yield "a hand-set curve that keeps the promise needs fewer kvarh"
    if name == "exact":
        if kvarh["tuned"] > 125:
            yield "more than 125 kvarh are needed"
        for control in expected.keys() - {"paper", "ac_deadband"}:
            for metric, value in expected[control].items():
                found = summary.loc[control, RENAMED.get(metric, metric)]
                if abs(found - value) > 0.02 * value + 1e-4:
                    yield f"{control}: {metric} is {found:.4g}, not {value}"


def main() -> None:
    case, out = map(Path, sys.argv[1:3])
    expected, missed = json.loads((case / "expected.json").read_text()), []
    for name in sys.argv[3:] or VARIATIONS:
        summary = backtested(case, out, name)
        print(name, summary[COLUMNS].astype(float).round(4).to_string(), sep="\n", flush=True)
        missed += [f"{name}: {miss}" for miss in misses(name, summary, expected)]
    sys.exit("\n".join(missed) or None)


if __name__ == "__main__":
    main()
