"""The errors and the warning category of the package."""

import warnings
from collections.abc import Iterable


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
    warnings.warn(message, VvcWarning, stacklevel=3)


def name_some(items: Iterable[object], most: int = 8, separator: str = ", ") -> str:
    """Join the first few items for a message, and count the rest."""
    names = [str(item) for item in items]
    listed = separator.join(names[:most])
    return listed if len(names) <= most else f"{listed} and {len(names) - most} more"
