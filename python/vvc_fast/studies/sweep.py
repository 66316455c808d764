"""The trade-off that epsilon sets."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from vvc_fast.control.protection import DEFAULT_PROTECTION, Imperfections, Protection
from vvc_fast.design.gains import design_gains
from vvc_fast.design.options import checked_epsilon
from vvc_fast.exceptions import InputError
from vvc_fast.network.feeder import Feeder
from vvc_fast.profiles.profiles import Profiles
from vvc_fast.simulation.run import simulate
from vvc_fast.studies.monte_carlo import monte_carlo
from vvc_fast.uncertainty.model import Uncertainty

EPSILONS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5)


def sweep_epsilon(
    feeder: Feeder,
    profiles: Profiles,
    uncertainty: Uncertainty,
    *,
    epsilons: Iterable[float] = EPSILONS,
    actual: Profiles | None = None,
    days: int | None = None,
    protection: Protection | None = DEFAULT_PROTECTION,
    imperfections: Imperfections | None = None,
    progress: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Designs for each epsilon on the same samples, and runs each design in the closed loop.

    Parameters
    ----------
    profiles
        The forecast.
    actual
        The profiles to simulate; the forecast by default.
    days
        Simulates this many Monte Carlo days instead, and gives their means.
    options
        Those of `design_gains`. Its `seed` also seeds the days and the noise.

    Returns
    -------
    pandas.DataFrame
        By epsilon: the metrics, and ``failed_windows``, those infeasible or not converged.
    """
    if not isinstance(epsilons, Iterable) or "epsilon" in options:
        raise InputError("give the values to try as a list in epsilons")
    values = sorted({checked_epsilon("epsilon", epsilon) for epsilon in epsilons})
    if not values:
        raise InputError("epsilons is empty")
    if days is not None and actual is not None:
        raise InputError("give actual or days, not both")
    schedules = {
        repr(epsilon): design_gains(feeder, profiles, uncertainty, epsilon=epsilon, progress=progress, **options)
        for epsilon in values
    }
    shared: dict[str, Any] = {"protection": protection, "imperfections": imperfections, "progress": progress}
    shared["seed"] = options.get("seed", 0)
    if days is None:
        runs = (simulate(feeder, actual or profiles, schedule, **shared) for schedule in schedules.values())
        table = pd.DataFrame([run.summary for run in runs])
    else:
        table = monte_carlo(feeder, profiles, uncertainty, schedules, days=days, **shared).summary.drop(
            columns="epsilon"
        )
    table.index = pd.Index(values, name="epsilon")
    return table.assign(failed_windows=[schedule._failed_windows for schedule in schedules.values()])
