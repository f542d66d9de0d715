"""When two levels are the same, and when they only look it."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from decimal import Decimal
from difflib import get_close_matches
from functools import partial
from typing import Any

import numpy as np

from tmap._input.wording import listed, shown
from tmap._records.warn import InputWarning, warn

Level = str | int | float
Levels = tuple[Level, ...]

INTERVAL = re.compile(r"([(\[])([^,]+),([^,]+)([)\]])")
UNSEEN_CHARACTERS = re.compile(r"[\s\x00-\x1f\xad\u200b-\u200f\u2060\ufeff]+")
LARGEST_FLOAT32 = float(np.finfo(np.float32).max)
MOST_COMPARED = 2000, 50  # known levels, and characters of each, in a search for a misspelling


def as_level(value: Any) -> Level:
    """A level as a built-in value, since it is stored. Intervals and the like go by their names."""
    value = value.item() if isinstance(value, np.generic) else value
    return value if type(value) in (str, int, float, bool) else str(value)


def as_time(value: Any) -> Any:
    """A date or a duration in NumPy's form, and in UTC; or None for anything else."""
    if isinstance(value, (np.datetime64, np.timedelta64)):
        return value
    if not isinstance(value, (datetime.date, datetime.timedelta)):
        return None
    if hasattr(value, "to_numpy"):  # pandas, whose nanoseconds Python's types would drop
        return value.to_numpy()
    if isinstance(value, datetime.timedelta):
        return np.timedelta64(value)
    if isinstance(value, datetime.datetime) and value.tzinfo:
        value = value.astimezone(datetime.UTC).replace(tzinfo=None)
    return np.datetime64(value)


def positions(found: Sequence[Any], known: Sequence[Any]) -> list[int]:
    """Where each value is among the `known` levels, or -1. Its type need not be theirs."""
    exact = {level: place for place, level in enumerate(known)}
    places = [exact.get(value, -1) for value in found]
    if -1 not in places:
        return places
    decimals = any(isinstance(value, Decimal) for value in found)  # which were stored as text
    equal = {_key(_number(level) if decimals else level): place for level, place in exact.items()}

    def place_of(value: Any) -> int:
        if isinstance(value, (Decimal, tuple)) and str(value) in exact:
            return exact[str(value)]
        return equal.get(_key(value), -1)

    pairs = zip(found, places, strict=True)
    return [place_of(value) if place < 0 else place for value, place in pairs]


def _key(value: Any) -> Any:
    """A key for comparing levels, which is the same for all forms of one value."""
    if type(value) is str and not value.endswith((")", "]")):
        return value
    if isinstance(value, tuple):
        return tuple(map(_key, value))
    if (time := as_time(value)) is not None:
        is_date = time.dtype.kind == "M"
        return str(np.datetime_as_string(time, "auto")) if is_date else ("days", days(time))
    value = _number(str(value)) if isinstance(value, Decimal) else as_level(value)
    if isinstance(value, str) and (interval := INTERVAL.fullmatch(value)):
        return interval[1], _key(_number(interval[2])), _key(_number(interval[3])), interval[4]
    if isinstance(value, float) and abs(value) < LARGEST_FLOAT32 and not value.is_integer():
        narrow = np.float32(value)
        # A float32 stands for the decimal that it prints as.
        return float(str(narrow)) if float(narrow) == value else value
    return value


def _number(value: Any) -> Any:
    """The number that some text spells, if it spells one."""
    if isinstance(value, str):
        for kind in (int, float):
            with suppress(ValueError):
                return kind(value)
    return value


def days(durations: Any) -> Any:
    """Durations in days. Equal durations give equal floats, whatever their units."""
    day = np.timedelta64(1, "D")
    with np.errstate(invalid="ignore"):
        count, rest = np.divmod(durations, day)
    return count + rest / day


def folded(text: str) -> str:
    """The text without differences of case, spacing, Unicode form or a final full stop."""
    if text.isascii() and text.isalnum():
        return text.lower()
    text = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", text).casefold())
    return UNSEEN_CHARACTERS.sub("", text).removesuffix(".")


def lookalikes(levels: Iterable[Any]) -> str | None:
    """Names the levels that are spellings of one another, if any are."""
    texts = [level for level in levels if isinstance(level, str)]
    keys = list(map(folded, texts))
    if len(set(keys)) == len(keys):
        return None
    spellings: dict[str, list[str]] = {}
    for key, text in zip(keys, texts, strict=True):
        spellings.setdefault(key, []).append(text)
    sets = [same for same in spellings.values() if len(same) > 1 and not _are_genotypes(same)]
    if not sets:
        return None
    named = listed(sets, _spellings, "; ")
    return f"differ only by case, spaces, Unicode form or a full stop: {named}"


def _are_genotypes(texts: list[str]) -> bool:
    """Whether the texts are like "AA", "Aa" and "aa", where case is all the meaning."""
    big, small = texts[0][:1].upper(), texts[0][:1].lower()
    return big + small in texts and set(texts) <= {big + big, big + small, small + small}


def _spellings(texts: list[str]) -> str:
    return listed(texts, partial(shown, form=_telling_apart(texts)), " and ")


def _telling_apart(texts: list[str]) -> Callable[[Any], str]:
    """A way to show the texts apart: composed and decomposed accents print alike unescaped."""
    alike = len({unicodedata.normalize("NFC", text) for text in texts}) < len(texts)
    return ascii if alike else repr


def warn_of_lookalikes(title: str, levels: Iterable[Any]) -> None:
    if found := lookalikes(levels):
        warn(
            f"{title} has levels that {found}. They count as distinct; if they are not, spell "
            "them alike",
            InputWarning,
        )


def with_suggestion(value: Any, known: Sequence[Any], hint: str = "did you mean {}?") -> str:
    """For a message: the value, and the known one that it may be a misspelling of."""
    if not isinstance(value, str):
        return shown(value)
    by_key = {folded(level): level for level in known if isinstance(level, str)}
    key, (most, longest) = folded(value), MOST_COMPARED
    if key not in by_key and len(by_key) <= most and len(key) <= longest:
        # "town 12" is no misspelling of "town 13".
        digits = re.findall(r"\d+", key)
        candidates = [other for other in by_key if re.findall(r"\d+", other) == digits]
        key = next(iter(get_close_matches(key, candidates, 1, 0.8)), key)
    if key not in by_key:
        return shown(value)
    form = _telling_apart([value, by_key[key]])
    return f"{shown(value, form)} ({hint.format(shown(by_key[key], form))})"
