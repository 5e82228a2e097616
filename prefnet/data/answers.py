"""The columns that hold choices and places, in the codes that survey tools write."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from prefnet.data.availability import YES_OR_NO
from prefnet.data.chosen import picks_by_content, picks_by_set, refuse_totals
from prefnet.data.headings import Headings
from prefnet.data.labels import level_key
from prefnet.data.sets import gathered
from solvers.checks import Array
from solvers.errors import PrefnetError, listing, quote
from solvers.reading.cells import GAPS, folded
from solvers.reading.numerals import read_numeral
from solvers.reading.sheet import Sheet, column_names

_TIES = ("tie", "equal", "=", "indifferent", "no preference")
_NONE = ("none", "neither", "no choice", "none of these", "opt out", "opt-out")
_CONNECTIVE = re.compile(r"\b(and|or|nor|not|no|none|neither|either|both)\b|[&/+]")
_WORST = dict.fromkeys(("-1", "-1.0", "-1,0", "−1", "worst"), -1.0)
_MARKS = YES_OR_NO | _WORST | {"best": 1.0}


def option_codes(options: Any) -> dict[str, str]:
    """The option for which each code of a choice stands. A list's codes count from 1."""
    if isinstance(options, Mapping):
        return {level_key(code): folded(str(name)) for code, name in options.items()}
    listed = options.split(",") if isinstance(options, str) else options
    names = [folded(name) for name in column_names(listed)]
    if names and all("=" in name for name in names):
        return option_codes(dict(name.split("=", 1) for name in names))
    if len(set(names)) < len(names) or any("=" in name for name in names):
        raise PrefnetError("options must name each option once: as van,tram, or as 0=van,1=tram.")
    counted = {str(code): name for code, name in enumerate(names, 1)}
    return {} if not names else counted | {name: name for name in names}


def stated_options(codes: Mapping[str, str]) -> list[str]:
    return [name for name in dict.fromkeys(codes.values()) if name not in (*_NONE, *_TIES)]


def names_in(text: str) -> list[str]:
    """The options that a folded choice may name: "2" in "choice2" or "2.0", "b" in "option B"."""
    if (value := read_numeral(text).with_point) is not None:
        return [text, f"{value:g}"]
    if _CONNECTIVE.search(text):
        return [text, "none" if re.match(r"(neither|none)\b", text) else text]
    number = re.fullmatch(r"[^\d-]*(\d+)(?:,0+)?", text)
    return [text, number[1] if number else re.split(r"[ _.]", text)[-1]]


def read_marks(sheet: Sheet, column: int, members: Array) -> Array:
    """Read a long table's choices as marks (rows, 1): 1 if chosen, -1 if worst, and else 0."""
    texts = list(map(folded, sheet.texts(column)))
    if unread := [text for text in texts if text not in _MARKS]:
        if (marks := picks_by_set(sheet, column, members)) is not None:
            return marks
        refuse_totals(sheet, column, unread, members.shape[1])
    for row, text in enumerate(texts):
        if text not in _MARKS:
            cause = "Give 1 for the chosen option, and 0 for the others."
            sheet.mark_bad(row, column, f"{quote(text)} is not a choice. {cause}")
    return np.array([[_MARKS.get(text, 0.0)] for text in texts])


def read_picks(
    headings: Headings, column: int, codes: Mapping[str, str], may_be_blank: bool
) -> tuple[Array, Array]:
    """Read a wide table's picks (rows, options), 1 where chosen, and who chose none (rows,)."""
    sheet = headings.sheet
    options = headings.options
    texts = list(map(folded, sheet.texts(column)))
    counts = Counter(texts)
    meanings = {text: _meaning(codes.get(level_key(text), text), options) for text in counts}
    picks = np.array([[meanings[text] == option for option in options] for text in texts], float)
    is_pick = np.array([meanings[text] not in (*_TIES, *_NONE, *GAPS) for text in texts])
    # "Team B" ends like an option's name, and may yet stand in any column.
    is_indirect = not codes and any(texts[row] not in options for row in np.flatnonzero(is_pick))
    if is_indirect and (named := picks_by_content(headings, column, is_pick)) is not None:
        picks = named
    elif unread := [texts[row] for row in np.flatnonzero(is_pick & ~picks.any(axis=1))]:
        refuse_totals(sheet, column, unread, len(options) + 2)
    for row in np.flatnonzero(~picks.any(axis=1)).tolist():
        text = texts[row]
        if meanings[text] in _TIES:
            picks[row] = 1
        elif meanings[text] not in _NONE and (text or not may_be_blank):
            # A word that comes again and again is an option, which skipping would drop.
            is_stray = counts[text] == 1 or text in GAPS or bool(codes and text == "0")
            cause = _no_choice(text, headings, codes, counts_from=int("0" not in counts))
            sheet.mark_bad(row, column, cause, is_advised=is_stray)
    return picks, np.array([meanings[text] in _NONE for text in texts])


def _meaning(text: str, options: list[str]) -> str:
    if re.fullmatch(r"(a )?(tie|tied|draw)\b.*", text) and text not in options:
        return "tie"  # as in "tie (both bad)"
    for name in () if text in _TIES else names_in(text):
        numbered = [option for option in options if name.isdigit() and names_in(option)[1] == name]
        if name in (*options, "none"):
            return name
        if len(numbered) == 1:
            return numbered[0]
    return text


def _no_choice(text: str, headings: Headings, codes: Mapping[str, str], counts_from: int) -> str:
    expected = listing([*(codes or headings.options), "tie", "none"])
    cause = f"{quote(text)} is not a choice; expected {expected}."
    if text in GAPS or (codes and text != "0"):
        return cause
    names = stated_options(codes) or headings.candidates
    if codes:
        return f"{cause} If the codes count from 0, give each as in --options 0={names[0]},…"
    example = ",".join(f"{code}={name}" for code, name in enumerate(names, counts_from))
    return f"{cause} Say what each code means with --options (options=), perhaps {example}."


def best_worst_places(marks: Array) -> Array:
    """Turn marks into places: the best (1) is first, the worst (-1) last, and the others tie."""
    return np.asarray(2 - marks)


def checked_places(sheet: Sheet, columns: list[int], places: Array, members: Array) -> Array:
    """`places` (rows, options) from 1, with NaN for unranked. `members` has each set's rows."""
    name = quote(sheet.header[columns[0]])
    given = places[np.isfinite(places)]
    if (given == -1).any() and np.isin(given, (-1, 0, 1)).all():
        sheet.note(f"In {name}, 1 was read as the best and -1 as the worst.")
        is_answered = of_its_set(np.abs(places) == 1, members) > 0
        return np.where(is_answered, best_worst_places(np.nan_to_num(places)), np.nan)
    zeros = gathered(places == 0, members)
    if np.nansum(zeros, axis=(1, 2)).max(initial=0) > 1:
        sheet.note(f"In {name}, 0 was read as unranked, and so below the rest.")
        places = np.where(places == 0, np.nan, places)
    for row, option in np.argwhere(places < 1).tolist():
        cause = (
            f"{places[row, option]:g} is not a place. Count from 1 for the best, and leave "
            "unranked options blank."
        )
        sheet.mark_bad(row, columns[option], cause, is_advised=False)
    return places


def missing_places(places: Array, offered: Array, members: Array) -> Array:
    """The blanks (rows, options) that leave a hole in a ranking. Others rank below the rest."""
    ranked = of_its_set(np.isfinite(places), members)
    is_beyond = of_its_set(places > ranked, members) > 0
    return np.asarray(np.isnan(places) & offered & is_beyond)


def of_its_set(flags: Array, members: Array) -> Array:
    """For each row (rows, 1), how many `flags` (rows, options) its set has."""
    counts = np.zeros((len(flags), 1))
    totals = np.nansum(gathered(flags, members), axis=(1, 2))
    counts[members[members >= 0], 0] = totals[np.nonzero(members >= 0)[0]]
    return counts
