"""Reads the table of a study file that holds the source's voltage."""

from pathlib import Path

import pandas as pd

from vvc_fast.exceptions import InputError
from vvc_fast.study import schema
from vvc_fast.study.series import load_series


def load_source_voltage(section: schema.Series, folder: Path) -> tuple[str, pd.DataFrame]:
    """The argument of `Profiles`, and its table in pu."""
    if section.unit.strip().lower() not in ("pu", "p.u.", "%"):
        raise InputError(
            f'unit must be pu or %, not {section.unit!r}; for volts give unit = "pu" and a scale of 1 over the '
            "nominal voltage, such as scale = 0.0043478 for 230 V"
        )
    return "source_vm_pu", load_series("sgen_p", section.model_copy(update={"in_order": False}), folder, None)[1]
