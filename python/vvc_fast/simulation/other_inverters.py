"""Tells when a schedule was designed for other inverters than are simulated."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

from vvc_fast.common.storage import plain
from vvc_fast.control.protection import Imperfections, Protection
from vvc_fast.exceptions import name_some, warn
from vvc_fast.network.inverters import Inverters


def _changed(designed: Mapping[str, Any], simulated: Imperfections | Protection) -> str:
    """A schedule from an earlier release lacks the newer fields, and was tuned as with their defaults."""
    designed, used = plain(asdict(type(simulated)())) | dict(designed), plain(asdict(simulated))
    found = [f"{key} {designed[key]} (here {value})" for key, value in used.items() if designed[key] != value]
    return name_some(found, most=3)


def _differences(
    settings: Mapping[str, Any], inverters: Inverters, protection: Protection | None, imperfections: Imperfections
) -> Iterator[str]:
    designed, used = settings.get("inverters", {}), inverters.identity
    if designed.get("grid_code", used["grid_code"]) != used["grid_code"]:
        yield f"the grid code {designed['grid_code'] or 'none'} (here {used['grid_code'] or 'none'})"
    if designed.get("ratings", used["ratings"]) != used["ratings"]:
        yield "other ratings"
    elif designed.get("capability", used["capability"]) != used["capability"]:
        yield "another reactive capability"
    # The paper's design knows neither of the two that follow.
    if settings.get("method") != "tuned":
        return
    if (settings.get("protection") is None) != (protection is None):
        yield "a protection, which is off here" if protection is None else "no protection"
    elif protection and (changed := _changed(settings["protection"], protection)):
        yield f"a protection with {changed}"
    if changed := _changed(settings.get("imperfections") or {}, imperfections):
        yield f"imperfections with {changed}"


def warn_of_other_inverters(
    name: str,
    settings: Mapping[str, Any],
    inverters: Inverters,
    protection: Protection | None,
    imperfections: Imperfections,
) -> None:
    if found := list(_differences(settings, inverters, protection, imperfections)):
        warn(
            f"{name} was {'tuned' if settings.get('method') == 'tuned' else 'designed'} for other inverters than are "
            f"simulated: for {'; and for '.join(found)}. Its rates and costs differ on those, so give the design and "
            "the simulation the same ones"
        )
