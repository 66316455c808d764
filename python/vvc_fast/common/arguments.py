"""Gathers the options that several public functions share into one object."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np


@dataclass(frozen=True, kw_only=True)
class Arguments:
    @classmethod
    def pick(cls, arguments: Mapping[str, Any]) -> Self:
        """From a function's arguments, among which are others."""
        given = {field.name: arguments[field.name] for field in fields(cls) if field.name in arguments}
        # Small NumPy integers would overflow in the size checks.
        plain: dict[str, Any] = {
            name: int(value)
            for name, value in given.items()
            if isinstance(value, np.generic) and value.dtype.kind in "iu"
        }
        return cls(**given | plain)
