"""Chance-constrained Volt/Var gains for smart inverters, proved in a closed-loop AC simulation.

The names in `__all__` are the public interface. They load on first use, because NumPy, pandas and
pandapower take seconds to import.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vvc_fast._core import __version__ as __version__
    from vvc_fast.control.baselines import (
        CosPhiP,
        FixedPowerFactor,
        NoControl,
        StaticVoltVar,
        VoltVarCurve,
        VoltWatt,
    )
    from vvc_fast.control.protection import Imperfections, Protection
    from vvc_fast.control.schedule import Schedule
    from vvc_fast.design.central.central_optimum import CentralOptimum, central_optimum
    from vvc_fast.design.design_gains import design_gains
    from vvc_fast.design.paper.solve_window import Gains, solve_window
    from vvc_fast.design.tune_gains import tune_gains
    from vvc_fast.evaluation.backtest.result import BacktestResult
    from vvc_fast.evaluation.backtest.run import backtest
    from vvc_fast.evaluation.monte_carlo.result import MonteCarloResult
    from vvc_fast.evaluation.monte_carlo.run import monte_carlo
    from vvc_fast.evaluation.sweep import sweep_epsilon
    from vvc_fast.exceptions import DivergenceError, InputError, VvcError, VvcWarning
    from vvc_fast.network.changes import Change
    from vvc_fast.network.feeder import Feeder, PowerFlowResult
    from vvc_fast.network.grid_codes.record import GridCode
    from vvc_fast.network.regulators import Regulator
    from vvc_fast.planning.hosting.result import HostingResult
    from vvc_fast.planning.hosting.run import hosting_capacity, nodal_hosting_capacity
    from vvc_fast.planning.recommend.result import Recommendation
    from vvc_fast.planning.recommend.run import recommend
    from vvc_fast.profiles.profiles import Profiles
    from vvc_fast.profiles.reading import read_timeseries
    from vvc_fast.report import plots
    from vvc_fast.simulation.result import SimulationResult
    from vvc_fast.simulation.run import simulate
    from vvc_fast.simulation.traces import Trace
    from vvc_fast.uncertainty.gaussian import Gaussian
    from vvc_fast.uncertainty.hindsight import Hindsight
    from vvc_fast.uncertainty.historical import Historical

__all__ = [
    "BacktestResult",
    "CentralOptimum",
    "Change",
    "CosPhiP",
    "DivergenceError",
    "Feeder",
    "FixedPowerFactor",
    "Gains",
    "Gaussian",
    "GridCode",
    "Hindsight",
    "Historical",
    "HostingResult",
    "Imperfections",
    "InputError",
    "MonteCarloResult",
    "NoControl",
    "PowerFlowResult",
    "Profiles",
    "Protection",
    "Recommendation",
    "Regulator",
    "Schedule",
    "SimulationResult",
    "StaticVoltVar",
    "Trace",
    "VoltVarCurve",
    "VoltWatt",
    "VvcError",
    "VvcWarning",
    "backtest",
    "central_optimum",
    "design_gains",
    "hosting_capacity",
    "monte_carlo",
    "nodal_hosting_capacity",
    "plots",
    "read_timeseries",
    "recommend",
    "simulate",
    "solve_window",
    "sweep_epsilon",
    "tune_gains",
]

_HOMES = {
    "_core": ["__version__"],
    "exceptions": ["DivergenceError", "InputError", "VvcError", "VvcWarning"],
    "network.changes": ["Change"],
    "network.grid_codes.record": ["GridCode"],
    "network.regulators": ["Regulator"],
    "network.feeder": ["Feeder", "PowerFlowResult"],
    "profiles.profiles": ["Profiles"],
    "profiles.reading": ["read_timeseries"],
    "uncertainty.gaussian": ["Gaussian"],
    "uncertainty.hindsight": ["Hindsight"],
    "uncertainty.historical": ["Historical"],
    "control.baselines": [
        "CosPhiP",
        "FixedPowerFactor",
        "NoControl",
        "StaticVoltVar",
        "VoltVarCurve",
        "VoltWatt",
    ],
    "control.protection": ["Imperfections", "Protection"],
    "control.schedule": ["Schedule"],
    "design.design_gains": ["design_gains"],
    "design.paper.solve_window": ["Gains", "solve_window"],
    "design.central.central_optimum": ["CentralOptimum", "central_optimum"],
    "simulation.result": ["SimulationResult"],
    "simulation.run": ["simulate"],
    "simulation.traces": ["Trace"],
    "evaluation.monte_carlo.run": ["monte_carlo"],
    "evaluation.monte_carlo.result": ["MonteCarloResult"],
    "evaluation.sweep": ["sweep_epsilon"],
    "design.tune_gains": ["tune_gains"],
    "evaluation.backtest.run": ["backtest"],
    "evaluation.backtest.result": ["BacktestResult"],
    "planning.hosting.result": ["HostingResult"],
    "planning.hosting.run": ["hosting_capacity", "nodal_hosting_capacity"],
    "planning.recommend.run": ["recommend"],
    "planning.recommend.result": ["Recommendation"],
    "report": ["plots"],
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            # Like `from module import name`, which also finds a submodule.
            value = getattr(__import__(f"{__name__}.{module}", fromlist=[name]), name)
            globals()[name] = value
            return value
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
