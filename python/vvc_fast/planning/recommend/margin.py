"""How much farther the voltage without control may go in a year that the data does not hold.

The twenty most extreme days are fitted with a generalised Pareto tail. Its shape is fixed, since so few days cannot
tell it, and it has an end, since the sun and the ratings bound the voltage. The margin is the distance from the extreme
that these days should show to the one that a year in ten passes. A setting fails only where such a year meets a bad
installation, which is far rarer: `benches/recommend_unseen_years.py` counts how often.
"""

import numpy as np

from vvc_fast.common.arrays import Floats

YEAR_DAYS = 365
_TAIL_DAYS, _SHAPE, _RISK = (3, 20), -0.25, 0.1
MARGINS_PU = (0.002, 0.01)
"""Days that are all alike still say little of another year. Nor does a wider margin make up for missing seasons."""


def unseen_year_margin_pu(daily_extremes_pu: Floats) -> float:
    # The dull days of a short record are no part of the tail.
    tail_pu = np.sort(daily_extremes_pu)[-int(np.clip(len(daily_extremes_pu) // 4, *_TAIL_DAYS)) - 1 :]
    if (days := len(tail_pu) - 1) < 2:
        return MARGINS_PU[1]
    scale_pu = (1 - _SHAPE) * (tail_pu[1:] - tail_pu[0]).mean()
    # The shares of the tail that lie beyond each of the two extremes.
    shares = np.array([1, _RISK * len(daily_extremes_pu) / YEAR_DAYS]) / days
    seen_pu, unseen_pu = scale_pu / _SHAPE * (shares**-_SHAPE - 1)
    return float(np.clip(unseen_pu - seen_pu, *MARGINS_PU).round(4))
