"""Choices that name the chosen option by what it holds, and answers that sum up many choices."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

import numpy as np

from prefnet.data.headings import Headings
from prefnet.data.labels import level_key
from solvers.checks import Array
from solvers.errors import PrefnetError, quote
from solvers.reading.cells import GAPS, folded
from solvers.reading.numerals import read_numeral
from solvers.reading.sheet import Sheet

_MOSTLY = 0.9  # of the answers; the rest are then reported as faults
_NUMBERED = re.compile(r"[^\d-]*(\d+)")  # as "option 2"
_COUNTS = re.compile(
    r"n|n ?obs|(n ?|num(ber)? (of )?)?(counts?|votes|responses|respondents)|freq(uency)?"
    r"|(sampl(e|ing)|case|survey) weights?"
)
_ONE_A_SET = "Each set must be one choice, with a row of its own or, in a long table, a number."


def picks_by_content(headings: Headings, column: int, asked: Array) -> Array | None:
    """Read picks (rows, options) from a wide table whose `asked` rows (rows,) quote a cell."""
    sheet = headings.sheet
    answers = _keys(sheet, column)[:, None]
    given = set(answers[asked, 0])
    if all(map(str.isdigit, given)) and len(given) <= len(headings.options) + 1:
        return None  # they may be the options' codes, which a coded attribute can match by chance
    for stem in dict.fromkeys(map(headings.stem_of, filter(None, sheet.header))):
        columns = [headings.of(stem).get(option) for option in headings.options]
        if None not in columns:
            picks = np.column_stack([_keys(sheet, c) for c in columns if c is not None]) == answers
            if picks[asked].any(axis=1).mean() >= _MOSTLY:
                sheet.note(f"{quote(sheet.header[column])} was read as the chosen {quote(stem)}.")
                return np.asarray(1.0 * picks)
    return None


def picks_by_set(sheet: Sheet, column: int, members: Array) -> Array | None:
    """Read picks (rows, 1) from a long table that has one answer for each set of `members`.

    The answer stands in the set's first row or in all, and is the option's number or its name.
    """
    is_member, cells = members >= 0, _keys(sheet, column)[members]
    answers = cells[:, :1]
    is_once = (np.isin(cells, ("0", *GAPS)) | ~is_member)[:, 1:].all(axis=1)
    is_repeated = ((cells == answers) | ~is_member).all(axis=1)
    is_answered = max(is_once, is_repeated, key=np.sum) & ~np.isin(answers[:, 0], GAPS)
    numbers = np.arange(1, members.shape[1] + 1).astype(str)
    may_count_from_0 = "0" in answers and numbers[-1] not in answers
    readings = {} if may_count_from_0 else {"number in its set": numbers == answers}
    for other in set(range(len(sheet.header))) - {column}:
        keys = _keys(sheet, other)
        bare = {key: match[1] if (match := _NUMBERED.fullmatch(key)) else key for key in set(keys)}
        numbered = np.array([bare[key] for key in keys], dtype=object)
        is_named = (keys[members] == answers) | (numbered[members] == answers)
        readings[quote(sheet.header[other])] = is_named
    fitting = {}
    for name, picks in readings.items():
        is_single = is_answered & ((picks & is_member).sum(axis=1) == 1)
        if is_single.mean() >= _MOSTLY:
            fitting[name] = picks & is_member & is_single[:, None]
    if not fitting:
        return None
    (name, picks), *others = fitting.items()
    for rival in (rival for rival, own in others if (own != picks).any()):
        raise PrefnetError(
            f"{sheet.path}: {quote(sheet.header[column])} could be the chosen option's {name} or "
            f"its {rival}. Give a column that is 1 for the chosen row, and 0 for the others."
        )
    sheet.note(f"{quote(sheet.header[column])} was read as the chosen option's {name}.")
    marks = np.zeros((len(sheet), 1))
    marks[members[picks]] = 1
    return marks


def _keys(sheet: Sheet, column: int) -> Array:
    texts = sheet.texts(column)
    keys = {text: level_key(text) for text in set(texts)}
    return np.array([keys[text] for text in texts], dtype=object)


def refuse_totals(sheet: Sheet, column: int, unread: Sequence[str], most_codes: int) -> None:
    """Refuse `unread` answers that are shares, or more different numbers than codes could be."""
    numerals = [read_numeral(text) for text in unread]
    values = [n.with_comma if n.with_point is None else n.with_point for n in numerals]
    numbers = [value for value in values if value is not None]
    if len(numbers) < max(len(values), len(sheet) / 10, 2):
        return
    place = f"{sheet.path}: {quote(sheet.header[column])}"
    are_fractions = min(numbers) >= 0 and max(numbers) <= 1 and any(n % 1 for n in numbers)
    if are_fractions or any(n.unit == "%" for n in numerals):
        raise PrefnetError(
            f"{place} holds shares, and no single choices. Multiply each by the number of people "
            "who were asked. Then repeat the set that often with that option as its choice, and "
            f"likewise for the other options. {_ONE_A_SET}"
        )
    if len(set(numbers)) > most_codes:
        raise PrefnetError(
            f"{place} seems to hold counts, and no single choices. Repeat each set as often as "
            f"each of its options was chosen, with that option as its choice. {_ONE_A_SET}"
        )


def on_unused_counts(sheet: Sheet, used: Collection[str], is_wide: bool) -> list[str]:
    """A note for each column that seems to say for how many answers its row stands."""
    notes = []
    for column, heading in enumerate(sheet.header):
        name = folded(heading)
        # In a long table, a weight may be the option's own.
        is_count = _COUNTS.fullmatch(re.sub("[_.]", " ", name)) or (is_wide and name == "weight")
        if name in map(folded, used) or not is_count:
            continue
        values = {read_numeral(text).with_point for text in set(sheet.texts(column))}
        if None not in values and values not in ({1}, {*range(1, len(sheet) + 1)}):
            notes.append(
                f"{quote(heading)} was not used, so each row counts once. If it says how many gave "
                "that answer, repeat the rows, in pandas by "
                f"frame.loc[frame.index.repeat(frame[{quote(heading)}])]. {_ONE_A_SET}"
            )
    return notes
