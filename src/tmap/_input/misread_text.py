"""Finds text that is not really a category: numbers, dates or identifiers.

It reads a sample of a column's distinct values, and the rest only if those raise a doubt.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmap._input.coding import Coded
from tmap._input.wording import counted, listed, shown

FEW = 12  # levels. So few whole numbers may well be codes, and so few rows show no identifier.
SAMPLED = 40  # levels that decide whether all are worth reading
RARE = 0.02  # of the rows. Commoner text among a few whole numbers is a category.
ALONE = 0.75  # of an identifier's rows, at least, are the only one of their level

MISSING = re.compile(
    r"[-\u2013\u2014?.*]*|#.+[!?]|<na>|#?n[./]?a\.?|nan|nat|null|none|nil|missing|unknown|\\n", re.I
)
WHOLE = re.compile(r"[-+]?\d+")
CODE = re.compile(r"0\d+")
RANGE = re.compile(r"[<>=\u2264\u2265]+ ?\d+|\d+ ?(\+|(-|to) ?\d+|(or )?more)")

_CURRENCY = r"(?:[A-Z]{0,2}[$\xa2-\xa5\u20a0-\u20bf]|USD|EUR|GBP|CHF|JPY|kr\.?)"
_DIGITS = r"(?:(?:\d{1,3}(?:[,.'\u2019 _]\d{2,3})*[,.'\u2019 _]\d{3}|\d+)(?:[.,]\d*)?|[.,]\d+)"
_SIGN = r"[-+\u2212]?"
NUMBER = re.compile(
    rf"\(?{_SIGN}(?:{_CURRENCY} ?{_SIGN})?{_DIGITS}(?:[eE][-+]?\d+)?(?: ?(?:%|{_CURRENCY}))?\)?"
)
WITH_UNIT = re.compile(rf"{_SIGN}{_CURRENCY}?{_DIGITS} ?([^\W\d]|[\xb0/])" + "{1,6}")

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_YEAR, _DAY = r"(?:1[5-9]|2[01])\d\d", r"[0-3]?\d"
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?(?: ?(?:z|utc|gmt|[-+]\d\d:?\d\d))?"
DATE = re.compile(
    rf"(?:[a-z]{{3,9}},? )?(?:{_YEAR}[-/.]{_DAY}[-/.]{_DAY}"
    rf"|{_DAY}[-/.]{_DAY}[-/.](?:{_YEAR}|\d\d)"
    rf"|{_DAY}\.?[-/ ]?{_MONTH}[-/ ,]*(?:{_YEAR}|\d\d)"
    rf"|{_MONTH}[-/ ]{_DAY}(?:st|nd|rd|th)?[-/ ,]+{_YEAR})(?:[t ,]+{_CLOCK})?",
    re.I,
)
# A few of these, such as the waves of a survey, are categories.
PERIOD = re.compile(rf"{_CLOCK}|{_YEAR}[-/][01]\d|(?:[01]?\d|{_MONTH})[-/ ]{_YEAR}", re.I)


def diagnosis(column: Coded) -> str | None:
    """What the text seems to hold, with the remedy; or None if it passes for categories."""
    levels = column.items()
    sample = [_bare(level) for level in levels[:: len(levels) // SAMPLED + 1]]
    forms = NUMBER, DATE, PERIOD, WITH_UNIT
    if 4 * sum(any(form.fullmatch(text) for form in forms) for text in sample) >= len(sample):
        texts = [_bare(level) for level in levels]
        if found := _as_dates(levels, texts) or _as_numbers(column, texts):
            return found
    if len(levels) > FEW and _are_identifiers(column.counts()):
        return (
            f"seems to hold identifiers, such as {shown(levels[0])}: nearly every row has a value "
            f"of its own. {_separator_advice(levels) or 'Drop it'}"
        )
    return None


def _are_identifiers(counts: NDArray[Any]) -> bool:
    return bool(np.count_nonzero(counts == 1) >= ALONE * counts.sum())


def _bare(level: str) -> str:
    return (level if level.isascii() else unicodedata.normalize("NFKC", level)).strip()


def _matches(form: re.Pattern[str], texts: Sequence[str]) -> NDArray[np.bool_]:
    return np.array([form.fullmatch(text) is not None for text in texts])


def _as_dates(levels: Sequence[str], texts: list[str]) -> str | None:
    is_date = _matches(DATE, texts)
    if len(texts) > FEW:
        is_date |= _matches(PERIOD, texts)
    if is_date.sum() < 2 or 2 * is_date.sum() <= len(texts):
        return None
    return (
        f"seems to hold dates or times, such as {shown(next(compress(levels, is_date)))}. Convert "
        "them to numbers, such as the days since a start"
    )


def _as_numbers(column: Coded, texts: list[str]) -> str | None:
    is_number = _matches(NUMBER, texts)
    if len(texts) > 2 * FEW and (with_unit := _with_common_unit(texts)).sum() > 2 * FEW:
        is_number |= with_unit
    is_gap = _matches(MISSING, texts)
    is_word, numbers = ~(is_number | is_gap), list(compress(texts, is_number))
    if len(numbers) < 2 or len(numbers) <= is_word.sum():
        return None
    levels, counts, first = column.items(), column.counts(), column.codes[0]
    words, word_rows = list(compress(texts, is_word)), counts[is_word].sum()
    is_rare = word_rows <= RARE * counts.sum()
    has_header = bool(is_rare and word_rows == 1 and first >= 0 and is_word[first])
    if all(map(WHOLE.fullmatch, numbers)):
        if any(map(CODE.fullmatch, numbers)):
            return None
        has_slips = is_rare and not is_number.all() and all(map(_is_slip, words))
        if len(numbers) <= FEW and not (has_slips or has_header):
            return None
    if word_rows > counts[is_number].sum():
        return None
    if has_header:
        return (
            f"seems to hold numbers, except for {shown(levels[first])} in its first row. If that "
            "is a file's header, skip the lines above it; or else correct it"
        )
    return _about_numbers(levels, is_number, counts)


def _about_numbers(
    levels: Sequence[str], is_number: NDArray[np.bool_], counts: NDArray[Any]
) -> str:
    causes, remedies = [], []
    if len(strays := np.flatnonzero(~is_number)):
        strays = strays[np.argsort(-counts[strays], kind="stable")]
        rows = counted(counts[strays].sum(), "row")
        causes += [f"except for {listed([levels[place] for place in strays.tolist()])} in {rows}"]
        remedies += [
            "Correct such entries, or read them as missing (na_values in pandas, null_values in "
            "polars) and then drop or fill their rows"
        ]
    plain = list(compress(levels, is_number))
    if written := next((level for level in plain if not _is_plain(level)), None):
        causes += [f"written like {shown(written)}"]
        remedies += [
            "Convert them to numbers: strip spaces, signs and units, and tell the reader of any "
            "decimal comma or thousands separator"
        ]
    if not causes:
        causes, remedies = [f"such as {shown(plain[0])}"], ["Cast it to a numeric type"]
    return f"seems to hold numbers, {', and '.join(causes)}. {'. '.join(remedies)}"


def _is_slip(text: str) -> bool:
    """Whether it is a mistyped number, such as "2O09". "other" and "5+" are categories."""
    return any(map(str.isdigit, text)) and not RANGE.fullmatch(text)


def _with_common_unit(texts: list[str]) -> NDArray[np.bool_]:
    """Finds numbers that share a unit, such as "12 kg". Seats like "12A" and "12B" share none."""
    has_unit = _matches(WITH_UNIT, texts)
    units = {re.sub(r".*\d ?", "", text) for text in compress(texts, has_unit)}
    return has_unit & (len(units) == 1)


def _is_plain(level: str) -> bool:
    return re.fullmatch(r"[-+]?[0-9]*\.?[0-9]*([eE][-+]?[0-9]+)?", level) is not None


def _separator_advice(levels: Sequence[str]) -> str | None:
    """The advice to give if the levels are lines of a file that were read as one field."""
    for separator in ";\t|,":
        if all(level.count(separator) > 1 for level in levels[:SAMPLED]):
            return f"If these are whole lines of a file, read it with the separator {separator!r}"
    return None
