"""Whether the installed pandapower understands a saved network."""

import re
from collections.abc import Mapping

from vvc_fast.exceptions import InputError


def require_known_format(items: Mapping[str, object]) -> None:
    """Refuse a newer format: its columns may mean something that this pandapower would ignore."""
    import pandapower

    saved_by = items.get("version", 0)
    # Old files have no `format_version`; pandapower lowers one that exceeds the release.
    saved_format = min(_release(items.get("format_version", saved_by)), _release(saved_by))
    if saved_format > _release(pandapower.__format_version__):
        raise InputError(
            f"the network was saved by pandapower {saved_by}, in a format that the installed "
            f'{pandapower.__version__} does not know. Run `pip install "pandapower>={saved_by}"`.'
        )


def _release(version: object) -> tuple[int, ...]:
    return tuple(map(int, [*re.findall(r"\d+", str(version)), "0", "0"][:3]))
