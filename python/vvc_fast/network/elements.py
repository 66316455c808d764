"""The ids and names by which users know the elements of one kind."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from vvc_fast.common.arrays import Ints
from vvc_fast.exceptions import InputError, name_some


@dataclass(frozen=True, eq=False)
class Elements:
    """Inside, an element is known by its row here."""

    kind: str
    ids: pd.Index
    names: NDArray[np.object_]

    def __len__(self) -> int:
        return len(self.ids)

    def label(self, element_id: object) -> str:
        """Such as "bus 5 (Mill Lane)"."""
        name = self.names[self.ids.get_loc(element_id)]
        named = not pd.isna(name) and str(name) not in ("", str(element_id))
        return f"{self.kind} {element_id}" + (f" ({name})" if named else "")

    def locate(self, labels: Iterable[object], what: str) -> Ints:
        """The rows that `labels` name: by id, else by name, else by name in any letter case."""
        kind, ids = self.kind, {str(index): row for row, index in enumerate(self.ids)}
        names: dict[str, list[int]] = {}
        folded: dict[str, list[int]] = {}
        for row, name in enumerate(self.names):
            if not pd.isna(name):
                names.setdefault(str(name).strip(), []).append(row)
                folded.setdefault(str(name).strip().casefold(), []).append(row)
        texts = [str(label).strip() for label in labels]
        by_id = [ids.get(text.removesuffix(".0")) for text in texts]
        by_name = [names.get(text) or folded.get(text.casefold(), []) for text in texts]
        # Names may be numbers too. One reading must serve all labels, or 1..N would be half of each.
        if None in by_id and all(by_name):
            by_id = [None] * len(texts)
        matches = [rows if row is None else [row] for row, rows in zip(by_id, by_name, strict=True)]
        if unknown := [repr(text) for text, rows in zip(texts, matches, strict=True) if not rows]:
            known = name_some(self.ids) or "none"
            raise InputError(f"{what}: no {kind} has the id or name {name_some(unknown)}; the ids are {known}")
        if shared := [repr(text) for text, rows in zip(texts, matches, strict=True) if len(rows) > 1]:
            raise InputError(f"{what}: more than one {kind} is named {name_some(shared)}; use ids")
        found = pd.Index([rows[0] for rows in matches], dtype=np.int64)
        if found.has_duplicates:
            raise InputError(f"{what}: {kind} {name_some(self.ids[found[found.duplicated()]])} is given twice")
        return np.asarray(found, dtype=np.int64)

    def select(self, labels: object, what: str) -> Ints:
        """As `locate`, in the order of the rows."""
        if isinstance(labels, str) or not isinstance(labels, Iterable):
            raise InputError(f"{what} must be a list of {self.kind} ids or names, not {labels!r}")
        return np.sort(self.locate(labels, what))
