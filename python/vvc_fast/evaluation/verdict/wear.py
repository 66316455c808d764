"""What a control does to the tap changers and capacitor switches."""

from collections.abc import Iterator

from vvc_fast.evaluation.verdict.model import Finding, Trial

# Clouds undo a move now and then.
_LEAST_HUNTING, _LEAST_HUNTING_SHARE = 5, 0.25
# Over many days, a smaller rise of the mean is not worth a word.
_LEAST_RISE, _LEAST_RISE_SHARE = 0.5, 0.02
_KINDS = {"tap_operations": "tap operation", "capacitor_switchings": "capacitor switching"}


def _count(value: float) -> str:
    return f"{round(value, 1):,g}"


def hunting(trial: Trial, name: str) -> str | None:
    if not len(trial.grid.regulators):
        return None
    table = trial.regulators[name]
    undone = table["hunting_operations"]
    undone = undone[(undone >= _LEAST_HUNTING) & (undone >= _LEAST_HUNTING_SHARE * table["operations"])]
    if undone.empty:
        return None
    worst, others = undone.idxmax(), f", and so do {len(undone) - 1} more" * (len(undone) > 1)
    return (
        f"{worst} hunts{others}: {_count(undone.max())} of its {_count(table['operations'][worst])} "
        f"operations{trial.per} soon undo the one before; widen its band or lengthen its delay"
    )


def wear(trial: Trial, name: str) -> Iterator[Finding]:
    """These do not touch the promise, which is about voltages."""
    if clause := hunting(trial, name):
        yield Finding("held", "hunting", f"{clause[0].upper()}{clause[1:]}.")
    if not len(trial.grid.regulators) or "none" not in trial.regulators:
        return
    rises = trial.regulators[name]["operations"] - trial.regulators["none"]["operations"]
    for metric, noun in _KINDS.items():
        own, bare = trial.summary.at[name, metric], trial.summary.at["none", metric]
        of_kind = rises[rises.index.str.startswith("shunt") == (metric == "capacitor_switchings")]
        if own - bare >= max(_LEAST_RISE, _LEAST_RISE_SHARE * bare * (trial.days is not None)):
            text = (
                f"It causes {_count(own)} {noun}(s){trial.per}, against {_count(bare)} with no control; "
                f"{of_kind.idxmax()} has {_count(of_kind.max())} more. A wider band, or line compensation with less "
                "reactance, reacts less to the inverters."
            )
            yield Finding("held", f"more {noun}s than with no control", text)
        elif bare > 0:
            yield Finding("held", "", f"It causes {_count(own)} {noun}(s){trial.per}, and no control {_count(bare)}.")
