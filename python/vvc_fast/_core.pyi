"""The native module. Mappings and objects passed here mirror the structs of the Rust core."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]
_Rows: TypeAlias = NDArray[np.uintp]
_Fields: TypeAlias = Mapping[str, Any]
_Report: TypeAlias = Callable[[int], None] | None

__all__ = [
    "Basis",
    "Constraints",
    "Network",
    "__version__",
    "ac_equilibrium",
    "draw_day",
    "linear_equilibrium",
    "measure_samples",
    "power_flow",
    "simd_lanes",
    "simulate",
    "simulate_days",
]
__version__: str

@final
class Network:
    def __new__(cls, description: _Fields) -> Self: ...

@final
class Basis:
    def __new__(cls, eigenvalues: _Floats, modes: _Floats, x_watched: _Floats, limits: Sequence[_Fields]) -> Self: ...

@final
class Constraints:
    def __new__(cls, parts: Sequence[tuple[Basis, _Floats, _Floats]], xi: float) -> Self: ...
    def measure(self, measure: str, sigma: float, rows: _Rows) -> _Floats: ...
    def evaluate(self, sigma: float, u: _Floats, rows: _Rows) -> _Floats: ...
    def linearise(self, sigma: float, rows: _Rows) -> _Floats: ...
    def bounds(self, sigma_low: float | None, rows: _Rows, out: _Floats) -> None: ...
    def objective(self, sigma: float) -> tuple[float, float, float]: ...

def simd_lanes() -> int: ...
def measure_samples(measure: str, values: _Floats, limits: Sequence[_Fields], xi: float) -> _Floats: ...
def power_flow(network: Network, cases: object, threads: int) -> _Floats: ...
def ac_equilibrium(network: Network, cases: object, droop: _Fields) -> _Floats: ...
def linear_equilibrium(x: _Floats, rho: _Floats, droop: _Fields) -> _Floats: ...
def simulate(setup: object, signals: object, control: object, request: _Fields, report: _Report) -> dict[str, Any]: ...
def simulate_days(
    setup: object,
    model: object,
    controls: Sequence[object],
    days: Sequence[int],
    threads: int,
    report: _Report,
) -> tuple[list[dict[str, Any]], NDArray[np.uint64]]: ...
def draw_day(setup: object, model: object, day: int, every: int) -> tuple[NDArray[np.uint64], _Floats]: ...
