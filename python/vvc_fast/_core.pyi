"""The native module. Each typed dictionary and protocol mirrors a struct of the core, which explains its fields."""

from collections.abc import Callable, Sequence
from typing import Literal, NotRequired, Protocol, Self, TypeAlias, TypedDict, final, type_check_only

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]
_Rows: TypeAlias = NDArray[np.uintp]
_Report: TypeAlias = Callable[[int], None] | None
_Measure: TypeAlias = Literal["margin", "smallest_epsilon"]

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
    "set_thread_limit",
    "simd_lanes",
    "simulate",
    "simulate_days",
    "simulate_segments",
    "steady_series",
]
__version__: str

def simd_lanes() -> int: ...
def set_thread_limit(threads: int) -> None: ...

# The power flow

@type_check_only
class Complex(TypedDict):
    re: float
    im: float

@type_check_only
class TreeNode(TypedDict):
    parent: int
    up: Complex
    down: Complex
    impedance: Complex

@type_check_only
class Trees(TypedDict):
    core: Meshed
    nodes: list[TreeNode]

@type_check_only
class Update(TypedDict):
    target: int
    source: int
    factor: Complex

@type_check_only
class Meshed(TypedDict):
    lower: list[Update]
    inverse_diagonal: list[Complex]
    upper: list[Update]

@type_check_only
class Sums(TypedDict):
    sums: list[list[int]]
    sources: list[int]
    factors: list[list[float]]

@type_check_only
class Ported(TypedDict):
    values: int
    inner: list[Sums]
    outward: Sums
    metering: list[Sums]

@type_check_only
class Factor(TypedDict, total=False):
    """One of these."""

    trees: Trees
    ported: Ported

@type_check_only
class HeldNode(TypedDict):
    nodes: list[int]
    vm: float
    start_q: float
    q_range: NotRequired[tuple[float, float]]
    gain: list[float]

_LossTerm = TypedDict("_LossTerm", {"from": int, "to": int, "factor": Complex})

@type_check_only
class LossTerm(_LossTerm): ...

@type_check_only
class Device(TypedDict):
    node: int
    scale: float

@type_check_only
class VoltageDependence(TypedDict):
    device: int
    current: Complex
    impedance: Complex

@type_check_only
class Source(TypedDict):
    node: int | None
    drives: list[tuple[int, Complex]]

@type_check_only
class BranchMonitor(TypedDict):
    branch: int
    terms: list[tuple[int, Complex]]

@type_check_only
class Capability(TypedDict):
    inverter: int
    low: Curve
    high: Curve

@type_check_only
class Inverters(TypedDict):
    devices: list[int]
    nodes: list[int]
    ratings: list[float]
    q_min: list[float]
    q_max: list[float]
    capabilities: list[Capability]

@type_check_only
class Leg(TypedDict):
    device: int
    node: int
    share: Complex
    ratio: float
    law: int

@type_check_only
class Piece(TypedDict):
    low: float
    high: float
    coefficients: list[Complex]

@type_check_only
class Bundle(TypedDict):
    node: int
    members: list[tuple[int, float]]

@type_check_only
class Phases(TypedDict):
    shunts: list[Complex]
    min_drop: float
    legs: list[Leg]
    laws: list[list[Piece]]
    bundles: list[Bundle]

_Sense: TypeAlias = tuple[list[int], str]
_Pairs: TypeAlias = list[tuple[int, int]]

@type_check_only
class Target(TypedDict):
    set_point: float
    band: float
    impedance: tuple[float, float]
    drop: float

@type_check_only
class Reverse(TypedDict):
    power: _Pairs
    threshold: float
    delay_ms: float
    then: Literal["other_side", "same_side", "neutral"]
    target: Target
    ratios: tuple[float, float]
    at_start: NotRequired[bool]

@type_check_only
class TapRule(TypedDict):
    volts: _Sense
    amps: list[int]
    limit: tuple[float, int | None] | None
    target: Target
    reverse: Reverse | None
    step: float
    stride: float
    aim: Literal["middle", "inside", "exact"]
    delay_ms: float
    inverse_time: bool
    pause_ms: float

@type_check_only
class Quantity(TypedDict, total=False):
    """One of these."""

    current: _Sense
    reactive: _Pairs
    power_factor: tuple[_Pairs, tuple[float, float]]

@type_check_only
class BankRule(TypedDict):
    quantity: Quantity | Literal["voltage", "hour"]
    on: float
    off: float
    volts: _Sense
    guard: tuple[float, float] | None
    on_delay_ms: float
    off_delay_ms: float
    dead_ms: float

@type_check_only
class Rule(TypedDict, total=False):
    """One of these."""

    tap: TapRule
    bank: BankRule

@type_check_only
class Regulator(TypedDict):
    rule: Rule | Literal["idle"]
    is_capacitor: bool

@type_check_only
class Element(TypedDict):
    nodes: list[int]
    changes: list[list[Complex]]
    start: float

@type_check_only
class RegulatingEquipment(TypedDict):
    block: list[list[Complex]]
    elements: list[Element]
    meters: list[list[tuple[int, Complex]]]

@type_check_only
class NetworkDescription(TypedDict):
    equipment: NotRequired[RegulatingEquipment]
    regulators: NotRequired[list[Regulator]]
    phases: NotRequired[Phases]
    min_step_pu: NotRequired[float]
    factor: Factor
    source_current: list[Complex]
    start_voltage: list[Complex]
    start_vm: list[float]
    fixed_power: list[Complex]
    held: list[HeldNode]
    loss_terms: list[LossTerm]
    devices: list[Device]
    voltage_dependent: list[VoltageDependence]
    sources: list[Source]
    inverters: Inverters
    bus_nodes: list[int]
    watched_nodes: list[int]
    monitors: list[list[BranchMonitor]]

@type_check_only
class Cases(Protocol):
    @property
    def count(self) -> int: ...
    @property
    def defaults(self) -> _Floats: ...
    @property
    def blocks(self) -> Sequence[tuple[int, _Floats]]: ...
    @property
    def positions(self) -> _Floats | None: ...
    @property
    def regulating(self) -> bool: ...
    @property
    def hours(self) -> _Floats | None: ...
    @property
    def band_edge(self) -> float: ...
    @property
    def picks(self) -> Sequence[int]: ...

@type_check_only
class Droop(TypedDict):
    sigma: float
    deadband: float
    tolerance_pu: float
    weights: list[float]

@final
class Network:
    def __new__(cls, description: NetworkDescription) -> Self: ...

def power_flow(network: Network, cases: Cases, threads: int) -> _Floats: ...
def ac_equilibrium(
    network: Network,
    cases: Cases,
    laws: Sequence[Law],
    tolerance_pu: float,
    biases: _Floats | None = None,
    sizes: _Floats | None = None,
) -> _Floats: ...
def linear_equilibrium(x: _Floats, rho: _Floats, droop: Droop) -> _Floats: ...

# The constraints

@type_check_only
class RowLimits(TypedDict):
    lower: float
    upper: float
    relative: bool
    epsilon: float

@final
class Basis:
    def __new__(cls, eigenvalues: _Floats, modes: _Floats, x_watched: _Floats, limits: Sequence[RowLimits]) -> Self: ...
    @staticmethod
    def skew(
        eigenvalues: Sequence[list[float]],
        modes: Sequence[_Floats],
        projection: _Floats,
        x_watched: _Floats,
        limits: Sequence[RowLimits],
        costs: list[float],
    ) -> Basis: ...

@final
class Constraints:
    def __new__(cls, parts: Sequence[tuple[Basis, _Floats, _Floats]], xi: float) -> Self: ...
    def measure(self, measure: _Measure, sigma: float, rows: _Rows) -> _Floats: ...
    def evaluate(self, sigma: float, u: _Floats, rows: _Rows) -> _Floats: ...
    def linearise(self, sigma: float, rows: _Rows) -> _Floats: ...
    def bounds(self, sigma_low: float | None, rows: _Rows, out: _Floats) -> None: ...
    def objective(self, sigma: float) -> tuple[float, float, float]: ...

def measure_samples(measure: _Measure, values: _Floats, limits: Sequence[RowLimits], xi: float) -> _Floats: ...

# Controls and protection

@type_check_only
class Incremental(TypedDict):
    eta: float
    eta_per_rating: float
    vm_low: float
    vm_high: float
    filter_coefficient: float

@type_check_only
class Ramp(TypedDict):
    start: float
    length: float
    slope: float

@type_check_only
class Curve(TypedDict):
    first: float
    ramps: list[Ramp]

@type_check_only
class Scaling(TypedDict):
    per_highest: float
    per_lowest: float

@type_check_only
class VoltVar(TypedDict):
    curve: Curve
    filter_coefficient: float
    scaling: Scaling | None
    active_priority: bool

@type_check_only
class PowerFactor(TypedDict):
    curve: Curve
    sign: float

@type_check_only
class VoltWatt(TypedDict):
    curve: Curve
    filter_coefficient: float

@type_check_only
class ReactiveLaw(TypedDict, total=False):
    """One of these."""

    incremental: Incremental
    volt_var: VoltVar
    power_factor: PowerFactor

@type_check_only
class Law(TypedDict):
    reactive: ReactiveLaw | Literal["none"]
    volt_watt: VoltWatt | None

@type_check_only
class Window(TypedDict):
    first_step: int
    law: Law

@type_check_only
class RelayStage(TypedDict):
    vm: float
    steps: int

@type_check_only
class Protection(TypedDict):
    over: RelayStage
    sustained: RelayStage
    sustained_mean: bool
    under: RelayStage
    reconnect: RelayStage
    reconnect_above: float
    ramp_steps: int
    second_stages: NotRequired[tuple[RelayStage, RelayStage]]
    cessation: NotRequired[tuple[float, float]]

# The closed loop

@type_check_only
class Settings(TypedDict):
    step_ms: int
    quasi_static: bool
    interval_ends: list[int]
    topology_starts: list[int]
    vm_min: float
    vm_max: float
    own_limits: list[tuple[int, float, float]]
    inverter_places: list[int]
    loading_steps: int
    settled: bool
    protection: Protection | None
    ramp: float | None
    noise_pu: float
    bias_pu: float
    common_bias_pu: float
    offset_pu: float
    installation: NotRequired[int]
    given_errors_pu: NotRequired[list[float]]
    tolerance_pu: float | None
    delay_steps: int
    seed: int
    clock_ms: int
    period_starts: list[int]

@type_check_only
class Setup(Protocol):
    @property
    def settings(self) -> Settings: ...
    @property
    def networks(self) -> Sequence[Network]: ...

@type_check_only
class Table(Protocol):
    @property
    def times_ms(self) -> NDArray[np.int64]: ...
    @property
    def values(self) -> _Floats: ...
    @property
    def channels(self) -> Sequence[int]: ...
    @property
    def columns(self) -> Sequence[int]: ...
    @property
    def interpolate(self) -> bool: ...
    @property
    def factors(self) -> Sequence[float]: ...

@type_check_only
class Signals(Protocol):
    @property
    def constants(self) -> _Floats: ...
    @property
    def tables(self) -> Sequence[Table]: ...

@type_check_only
class ErrorGroup(TypedDict):
    devices: list[int]
    common: float
    local: float
    with_q: bool

@type_check_only
class PastBlock(TypedDict):
    start_ms: int
    length_ms: int
    reference: int

@type_check_only
class Replay(Protocol):
    @property
    def past(self) -> Signals: ...
    @property
    def blocks(self) -> Sequence[Sequence[PastBlock]]: ...
    @property
    def references(self) -> _Floats: ...
    @property
    def whole_days(self) -> bool: ...
    @property
    def largest_scale(self) -> float: ...

@type_check_only
class DayModel(Protocol):
    @property
    def forecast(self) -> _Floats: ...
    @property
    def ceilings(self) -> _Floats: ...
    @property
    def devices(self) -> int: ...
    @property
    def source_pu(self) -> float: ...
    @property
    def correlation_time_s(self) -> float: ...
    @property
    def groups(self) -> Sequence[ErrorGroup]: ...
    @property
    def replay(self) -> Replay | None: ...

@type_check_only
class TraceRequest(TypedDict):
    first_step: int
    every: int
    samples: int
    buses: list[int]
    inverters: list[int]

@type_check_only
class Peak(TypedDict):
    loading: float
    branch: int
    step: int

@type_check_only
class Totals(TypedDict):
    diverged_step: int | None
    unsettled: bool
    reactive_energy: float
    losses: float
    curtailed: float
    violation_steps: int
    over_steps: int
    under_steps: int
    longest_violation_steps: int
    worst_interval_share: float
    worst_breach_share: float
    peaks: tuple[Peak, Peak]
    trips: int
    operations: tuple[int, int, int]
    vm_min: float
    vm_max: float

@type_check_only
class Details(TypedDict):
    totals: Totals
    counts: NDArray[np.uint32]
    breaches: NDArray[np.uint32]
    inverters: _Floats
    regulators: NDArray[np.uint64]
    energies: _Floats
    histograms: NDArray[np.uint32]
    violation_steps: NDArray[np.uint64]
    traces: _Floats
    means: _Floats
    steps_in_lanes: int

@type_check_only
class Request(TraceRequest):
    hour_ends: list[int]
    day: int
    bins: int
    first_edge_pu: float
    bin_width_pu: float

@type_check_only
class Batch(TypedDict):
    totals: list[Totals]
    moments: NDArray[np.uint64]
    breach_moments: NDArray[np.uint64]
    means: _Floats
    regulators: NDArray[np.uint64]
    inverters: _Floats

@type_check_only
class SegmentPlan(TypedDict):
    interval: int
    warm_up: int
    max_warm_up: int
    band_edge: float
    streams: list[int]
    starts: list[tuple[int, int]]

def simulate(
    setup: Setup, signals: Signals, control: Sequence[Window], request: Request, report: _Report
) -> Details: ...
def simulate_days(
    setup: Setup,
    model: DayModel,
    controls: Sequence[Sequence[Window]],
    days: Sequence[int],
    report: _Report,
) -> Batch: ...
def draw_day(setup: Setup, model: DayModel, day: int, every: int) -> tuple[NDArray[np.uint64], _Floats]: ...
def simulate_segments(
    setup: Setup, model: DayModel, control: Sequence[Window], plan: SegmentPlan
) -> tuple[_Floats, NDArray[np.uint32]]: ...

# Many cases over chosen rows

@type_check_only
class Rows(Protocol):
    @property
    def starts_ms(self) -> NDArray[np.int64]: ...
    @property
    def ends_ms(self) -> NDArray[np.int64]: ...
    @property
    def inputs_ms(self) -> NDArray[np.int64]: ...
    @property
    def hours(self) -> _Floats: ...
    @property
    def topologies(self) -> NDArray[np.int64]: ...
    @property
    def block_ends(self) -> NDArray[np.int64]: ...
    @property
    def week_ends(self) -> NDArray[np.int64]: ...
    @property
    def tolerated(self) -> NDArray[np.int64]: ...
    @property
    def clock_ms(self) -> int: ...

@type_check_only
class SeriesRequest(TypedDict):
    cases: int
    laws: Sequence[Law]
    biases: _Floats | None
    sizes: _Floats | None
    limits_pu: _Floats
    tolerance_pu: float
    band_edge: float
    branches: int
    by_row: bool

def steady_series(
    networks: Sequence[Network], signals: Signals, rows: Rows, request: SeriesRequest, report: _Report
) -> dict[str, _Floats]: ...
