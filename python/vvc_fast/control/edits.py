"""A window whose setting a user has edited loses what its design found, since that was of another setting.

The table's `attrs` remember the settings as designed. They are text, which pandas hands on cheaply with each copy.
"""

import json
import zlib
from collections.abc import Sequence

import numpy as np
import pandas as pd

from vvc_fast.common.storage import plain
from vvc_fast.control.settings import Setting

_DESIGNED, _LOST = "vvc_fast_designed", "vvc_fast_lost_findings"
_FINDINGS = (
    "violation_rate", "violation_rate_low", "violation_rate_high", "trips", "stability_margin", "curtailed_kw",
    "reactive_energy_kvarh", "lost_energy_kwh", "margin_pu", "confidence",
)  # fmt: skip


def mark_edits(table: pd.DataFrame, settings: Sequence[Setting]) -> None:
    """In place. A table that is seen for the first time counts as designed."""
    if "violation_rate" not in table:
        return
    # The rate is part of the key, so that a setting copied from another window does not keep this one's rate.
    keys = [f"{zlib.crc32(repr(one).encode()):08x}" for one in zip(settings, table["violation_rate"], strict=True)]
    designed = table.attrs.setdefault(_DESIGNED, " ".join(keys)).split()
    if (edited := ~np.isin(keys, designed) & (table["status"] != "edited").to_numpy()).any():
        findings = list(table.columns.intersection(_FINDINGS))
        table.attrs.setdefault(_LOST, json.dumps(plain(table[["status", *findings]].to_dict("list"))))
        table["status"] = table["status"].mask(edited, "edited")
        for column in findings:
            table[column] = table[column].mask(edited)


def with_lost_findings(table: pd.DataFrame) -> pd.DataFrame:
    """The table as releases that kept an edited window's findings had it, by which stored backtests know it."""
    lost = json.loads(table.attrs.get(_LOST, "{}"))
    return table.assign(**{column: values for column, values in lost.items() if len(values) == len(table)})
