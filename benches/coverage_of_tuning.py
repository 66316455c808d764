"""How often a tuned curve's true rate is over epsilon, on synthetic pasts: the table in docs/tuning.md.

python benches/coverage_of_tuning.py [WEATHER ...]
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from known_rates import BIAS, WEATHERS, outcomes, rates_by_installation, tuned_on

EPSILON, PASTS = 0.05, 100
SHORT_DAYS, LONG_DAYS = 21, 120
ALSO_LONG = ("normal", "skewed")
WITH_ERRORS, PASTS_WITH_ERRORS, INSTALLATIONS = "measurement errors", 25, 60


def of_weather(weather: str, days: int) -> str:
    found = outcomes(weather, days, PASTS)
    rates, short = found["true_rate"], (~(found["confidence"] >= 0.95)).sum()
    return (
        f"{weather}, {days} days: {(rates > EPSILON).sum()} of {PASTS} over, median rate {rates.median():.1%}, worst "
        f"{rates.max():.1%}; {(found['violation_rate_high'] < rates).sum()} above the reported bound; "
        f"{short} claim less confidence"
    )


def of_installations(days: int) -> str:
    rng, kept = np.random.default_rng(days), []
    for number in range(PASTS_WITH_ERRORS):
        rates = rates_by_installation("normal", tuned_on("normal", days, rng, BIAS, seed=number), INSTALLATIONS)
        kept.append(np.mean(rates <= EPSILON))
    return (
        f"normal with {WITH_ERRORS}, {days} days: {(np.array(kept) < 0.95).sum()} of {len(kept)} hold in under 95 % "
        f"of {INSTALLATIONS} installations, the worst in {min(kept):.0%}"
    )


def main() -> None:
    print(f"Curves whose true rate is over {EPSILON:.0%}; 5 % of them may be")
    for weather in sys.argv[1:] or [*WEATHERS, WITH_ERRORS]:
        for days in (SHORT_DAYS, LONG_DAYS)[: 1 + (weather in ALSO_LONG)]:
            print(of_installations(days) if weather == WITH_ERRORS else of_weather(weather, days), flush=True)


if __name__ == "__main__":
    main()
