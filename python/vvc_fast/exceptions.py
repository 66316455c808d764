"""The errors and the warning category of the package."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_COLLECTED: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class VvcError(Exception):
    """Base class of every error that vvc-fast raises on purpose."""


class InputError(VvcError, ValueError):
    """An argument or a file cannot be used. The message names the cause."""


class DivergenceError(VvcError, RuntimeError):
    """The AC power flow has no solution where one is needed."""


class VvcWarning(UserWarning):
    """Something was left out, adjusted or looks wrong, and the work went on."""


def warn(message: str) -> None:
    """Issue a `VvcWarning`."""
    if (collected := _COLLECTED.get()) is None:
        warnings.warn(message, VvcWarning, stacklevel=3)
    else:
        collected.append(message)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Keeps this thread's warnings back, to be issued elsewhere. The `warnings` module would catch those of all."""
    collected: list[str] = []
    token = _COLLECTED.set(collected)
    try:
        yield collected
    finally:
        _COLLECTED.reset(token)


def name_some(items: Iterable[object], most: int = 8, separator: str = ", ") -> str:
    """Join the first few items for a message, and count the rest."""
    names = [str(item) for item in items]
    listed = separator.join(names[:most])
    return listed if len(names) <= most else f"{listed} and {len(names) - most} more"


def counted(noun: str, number: float) -> str:
    """Such as "1 day" or "3 days"."""
    return f"{number:,.10g} {noun}{'' if number == 1 else 's'}"
