"""How often a tuned curve's true rate is over epsilon, on synthetic pasts: the table in docs/tuning.md.

python benches/coverage_of_tuning.py [PASTS]
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from known_rates import BIAS, WEATHERS, outcomes, rates_by_installation, tuned_on

EPSILON, DAYS, INSTALLATIONS = 0.05, (21, 120), 60


def main(pasts: int) -> None:
    print(f"Of {pasts} pasts, those whose curve has a true rate over {EPSILON:.0%}; 5 % are allowed")
    for weather in WEATHERS:
        for days in DAYS:
            found = outcomes(weather, days, pasts)
            rates, short = found["true_rate"], (~(found["confidence"] >= 0.95)).sum()
            print(
                f"{weather}, {days} days: {(rates > EPSILON).sum()} over, median rate {rates.median():.1%}, worst "
                f"{rates.max():.1%}; {(found['violation_rate_high'] < rates).sum()} above the reported bound; "
                f"{short} claim less confidence",
                flush=True,
            )
    for days in DAYS:
        rng, kept = np.random.default_rng(days), []
        for number in range(pasts // 4):
            rates = rates_by_installation("normal", tuned_on("normal", days, rng, BIAS, seed=number), INSTALLATIONS)
            kept.append(np.mean(rates <= EPSILON))
        print(
            f"normal with measurement errors, {days} days: {(np.array(kept) < 0.95).sum()} of {len(kept)} curves hold "
            f"in under 95 % of {INSTALLATIONS} installations, the worst in {min(kept):.0%}",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
