"""The regulators that a user asks for."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, TypeAlias

from vvc_fast.common import checks
from vvc_fast.exceptions import InputError

DELAY_S = 30.0
FROZEN_REMEDY = "set regulators=True (in a study file, under [network]) to have that act"
# A band of less than one step hunts, and the load moves the voltage too.
_STEPS_IN_A_BAND = 1.6


@dataclass(frozen=True, kw_only=True)
class Regulator:
    """Gives a transformer a tap changer that holds a voltage, in place of any control that it has.

    Parameters
    ----------
    trafo, element
        The id or name of a "trafo" or a "trafo3w".
    vm_pu, band_pu, side
        The middle and the whole width of the band for the bus on the "lv", "mv" or "hv" side; 1.6 steps by default.
    delay_s, tap_delay_s
        The time out of the band before the first step, and from one step to the next; the same by default.
    step_percent, steps
        The size of a step, and how many there are to each side. By default the transformer's own, or else 4 of 2.5 %.
    """

    trafo: int | str
    vm_pu: float = 1.0
    band_pu: float | None = None
    delay_s: float = DELAY_S
    tap_delay_s: float | None = None
    step_percent: float | None = None
    steps: int | None = None
    element: str = "trafo"
    side: str = "lv"

    def __post_init__(self) -> None:
        checks.choice("the element of a regulator", self.element, ("trafo", "trafo3w"))
        checks.choice("the side of a regulator", self.side, ("lv", "hv", *["mv"] * (self.element == "trafo3w")))
        checks.number("vm_pu of a regulator", self.vm_pu, at_least=0.5, at_most=1.5)
        checks.number("delay_s of a regulator", self.delay_s, at_least=0)
        if self.band_pu is not None:
            checks.number("band_pu of a regulator", self.band_pu, above=0, at_most=0.5)
        if self.tap_delay_s is not None:
            checks.number("tap_delay_s of a regulator", self.tap_delay_s, at_least=0)
        if self.step_percent is not None:
            checks.number("step_percent of a regulator", self.step_percent, above=0, at_most=10)
        if self.steps is not None:
            checks.whole_number("steps of a regulator", self.steps, at_least=1, at_most=50)


RegulatorOption: TypeAlias = bool | Iterable[Regulator | Mapping[str, Any]]


def band_and_pause(regulator: Regulator, step_pu: float) -> tuple[float, float]:
    """`band_pu` and `tap_delay_s`, with their defaults."""
    pause_s = regulator.delay_s if regulator.tap_delay_s is None else regulator.tap_delay_s
    return regulator.band_pu or _STEPS_IN_A_BAND * abs(step_pu), pause_s


def added_regulators(option: object) -> list[Regulator] | None:
    """None if the network's own are to stay frozen too."""
    if isinstance(option, Regulator | Mapping):
        option = [option]
    if isinstance(option, str) or not isinstance(option, Iterable):
        return [] if checks.flag("regulators (or a list of them)", option) else None
    return [_regulator(one) for one in option]


def _regulator(given: object) -> Regulator:
    if not isinstance(given, Mapping):
        return checks.instance("each of regulators", given, Regulator, "a Regulator, or a table of its keys")
    keys, options = [field.name for field in fields(Regulator)], {str(key).lower(): one for key, one in given.items()}
    if unknown := sorted(options.keys() - set(keys)):
        raise InputError(f"a regulator has no key {unknown[0]!r}; {checks.suggest(unknown[0], keys)}")
    if "trafo" not in options:
        raise InputError("a regulator needs trafo, the id or name of its transformer")
    return Regulator(**options)
