"""Which options were on offer."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from prefnet.data.headings import Headings
from solvers.checks import Array
from solvers.errors import quote
from solvers.reading.cells import folded
from solvers.reading.sheet import Sheet

_YES = ("1", "1.0", "1,0", "yes", "y", "true", "t", "x", "available")
_NO = ("0", "0.0", "0,0", "no", "n", "false", "f", "", "unavailable", "not available")
YES_OR_NO = dict.fromkeys(_YES, 1.0) | dict.fromkeys(_NO, 0.0)
USUAL_NAMES = ("available", "availability", "avail", "av")
_MOST_STRANGE = 2  # values that are neither yes nor no, in a column that is taken for flags
_HABITUAL = 5  # so many blanks, in a column without a 0, are its way to say no


def flag_columns(
    headings: Headings, name: str | None, taken: Sequence[str], codes: Mapping[str, str]
) -> list[int | None]:
    """Each option's column, or None if it is always on offer. Without a `name`, a usual one."""
    sheet = headings.sheet
    if name is not None:
        return flags_named(headings, name, codes) or headings.columns(name)
    for usual in (usual for usual in USUAL_NAMES if usual not in map(folded, taken)):
        columns = flags_named(headings, usual, codes)
        present = [column for column in columns if column is not None]
        texts = {text.casefold() for column in present for text in sheet.texts(column)}
        # With many other values it is something else, such as a date or a stock.
        if present and len(texts - YES_OR_NO.keys()) <= _MOST_STRANGE:
            return columns
    return [None] * len(headings.options)


def flags_named(headings: Headings, name: str, codes: Mapping[str, str]) -> list[int | None]:
    """The columns of availability flags with that name, or [] if there are none."""
    if not headings.is_wide:
        return [headings.sheet.column(name)] if headings.has(name) else []
    columns = headings.either_way(headings.stem_of(name), codes)
    return columns if any(column is not None for column in columns) else []


def read_offered(sheet: Sheet, columns: Sequence[int | None], is_blank: Array) -> Array:
    """Which options were on offer, (rows, options).

    An option that `is_blank` throughout needs no flag to be absent.
    """
    offered = np.ones((len(sheet), len(columns)), dtype=bool)
    for option, column in enumerate(columns):
        if column is None:
            continue
        texts = [text.casefold() for text in sheet.texts(column)]
        counts = Counter(texts)
        has_noes = any(text and YES_OR_NO.get(text) == 0 for text in counts)
        is_ticked = not has_noes and ("x" in counts or counts[""] >= _HABITUAL)
        if is_ticked and counts[""] and "x" not in counts:
            sheet.note(f'A blank in {quote(sheet.header[column])} was read as "not on offer".')
        for row, text in enumerate(texts):
            flag = YES_OR_NO.get(text)
            if flag is None:
                sheet.mark_bad(row, column, f"{quote(text)} is neither 1 nor 0.")
            elif not (text or is_ticked or is_blank[row, option]):
                sheet.mark_bad(row, column, "the cell is empty; put 1 if on offer, and else 0.")
            offered[row, option] = flag != 0
    return offered
