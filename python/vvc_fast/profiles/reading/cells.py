"""What a single cell or label looks like. Only samples of a file pass through here."""

import re
import unicodedata
from enum import Enum, auto

from vvc_fast.profiles.reading.stamps import is_stamp

MISSING = (
    *("", "-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", "?"),
    *("na", "n/a", "n.a.", "<na>", "nan", "-nan", "null", "none", "inf", "+inf", "-inf"),
    *("infinity", "-infinity", "\N{INFINITY}", "#n/a", "#nv", "#value!", "#wert!", "#div/0!", "#ref!"),
    *("#num!", "#name?", "#null!"),
)
_NUMBER = re.compile(
    r"[-+\u2212\u2013(]?(\d{1,3}([ '\u2019.,]\d{3})+([.,]\d*)?|\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?[-)]?", re.I
)
_UNIT = re.compile(r"[\[(].*[\])]|(in )?([km]?(wp?|wh|varh?|va|v|a)|p\.?u\.?|%|w/m.+|°c|hz|s|-|units?)", re.I)

_TIME_WORDS = r"t|(date|local|utc)?[ _]?time([ _]?stamp)?|zeit(stempel|punkt)?|uhrzeit|epoch|unix([ _]?time)?"
_TIME_UNITS = {
    "ms": "ms|milliseconds?",
    "s": "s|secs?|seconds?|sekunden?",
    "min": "mins?|minutes?|minuten",
    "h": "h|hrs?|hours?|stunden?",
}
_CALENDAR_WORDS = {"year": "year|jahr", "month": "month|monat", "day": "day|tag", "date": "date|datum"}


class Kind(Enum):
    """The sorts of cell that tell a table's parts from one another."""

    MISSING = auto()
    NUMBER = auto()
    TIME = auto()
    TEXT = auto()


def kind_of(cell: str) -> Kind:
    """Classify a trimmed cell."""
    if cell.lower() in MISSING:
        return Kind.MISSING
    if _NUMBER.fullmatch(unicodedata.normalize("NFKC", cell)):
        return Kind.NUMBER
    return Kind.TIME if is_stamp(cell) else Kind.TEXT


def is_unit(cell: str) -> bool:
    """Tell whether a cell could belong to a row of units."""
    return _UNIT.fullmatch(cell) is not None


def time_meaning(label: str) -> str | None:
    """Return what a label says about time: "time", a unit such as "min", a calendar field, or None."""
    label = label.lower()
    for unit, words in _TIME_UNITS.items():
        after_time_word = re.fullmatch(rf"({_TIME_WORDS}|elapsed)[ _/\[(]+(in )?({words})[\])]?", label)
        # "s", "h" and "min" alone may well name an element or a minimum.
        if after_time_word or (re.fullmatch(words, label) and label not in _TIME_UNITS):
            return unit
    for field, words in _CALENDAR_WORDS.items():
        if re.fullmatch(words, label):
            return field
    return "time" if re.fullmatch(rf"({_TIME_WORDS})([ _]*[\[(]?(utc|local)[\])]?)?", label) else None
