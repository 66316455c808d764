"""The entries of a network saved by `pandapower.to_json`."""

import json
from typing import Any

from vvc_fast.exceptions import InputError
from vvc_fast.network.pandapower.files.values import Decoder
from vvc_fast.network.pandapower.files.version import require_known_format


def read_json_items(content: bytes, decoder: Decoder) -> dict[str, Any]:
    """Return the network's tables and values by name."""
    stored = _parse(content)
    if isinstance(stored, dict) and stored.get("_class") == "pandapowerNet":
        stored = stored.get("_object")
        if isinstance(stored, str):  # up to pandapower 2.0 the whole network is one nested string
            stored = json.loads(stored)
    if not isinstance(stored, dict) or "bus" not in stored:
        raise InputError("this is JSON, but not a network saved by `pandapower.to_json`.")
    require_known_format(stored)
    return {key: decoder.value(value, key) for key, value in stored.items()}


def _parse(content: bytes) -> Any:
    encoding = json.detect_encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        # pandapower writes ASCII, so other bytes come from a name typed in an editor, or from a cut.
        text = content.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")
    if not text.strip():
        raise InputError("the file is empty.")
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if not text.lstrip().startswith("{"):
            raise InputError(
                f"this is neither JSON nor xlsx: it begins with {text.lstrip()[:20]!r}. "
                "Save the network with `pandapower.to_json`, without encryption."
            ) from None
        raise InputError(
            f"the JSON is cut off or damaged at line {error.lineno}, column {error.colno} ({error.msg})."
        ) from None
