"""How often the bounds on a rate fail, on synthetic days whose true rate is known: the table in docs/verdict.md.

python benches/coverage_of_the_bound.py
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from weathers import WEATHERS, failures

DAYS = (21, 59, 365)
RATES = (0.02, 0.051, 0.1, 0.14, 0.3)
RECORDS = 10_000


def main() -> None:
    rows = {}
    for number, weather in enumerate(WEATHERS):
        found = {
            days: pd.DataFrame(
                failures(weather, rate, days, RECORDS, np.random.default_rng([number, days])) for rate in RATES
            )
            for days in DAYS
        }
        rows[weather] = {f"upper, {days} days": table["upper"].max() for days, table in found.items()}
        rows[weather] |= {
            "365 days at 5.1 %": found[365]["upper"][RATES.index(0.051)],
            "with no allowance for spells": found[365]["no allowance"][RATES.index(0.051)],
            "in spells": max(table["in spells"].max() for table in found.values()),
            "Student's t, 59 days": found[59]["student"].max(),
            "lower": max(table["lower"].max() for table in found.values()),
        }
    print(f"Failures in % of {RECORDS:,} records, at the worst of the true rates {RATES}; 5 are allowed")
    print((100 * pd.DataFrame(rows).T).round(1).to_string())


if __name__ == "__main__":
    main()
