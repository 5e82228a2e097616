"""Which options were on offer."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from prefnet.data.headings import Headings
from solvers.checks import Array
from solvers.errors import quote
from solvers.reading.cells import folded
from solvers.reading.sheet import Sheet

YES_OR_NO = dict.fromkeys(("1", "1.0", "1,0", "yes", "y", "true", "x"), 1.0) | dict.fromkeys(
    ("0", "0.0", "0,0", "no", "n", "false", ""), 0.0
)
USUAL_NAMES = ("available", "availability", "avail", "av")
_HABITUAL = 5  # so many blanks, in a column without a 0, are its way to say no


def flag_columns(headings: Headings, name: str | None, taken: Sequence[str]) -> list[int | None]:
    """Each option's column, or None if it is always on offer. Without a `name`, a usual one."""
    if name is not None:
        return headings.columns(headings.stem_of(name))
    for usual in USUAL_NAMES:
        if usual not in map(folded, taken) and has_flags(headings, usual):
            columns = headings.columns(usual)
            texts = [t for c in columns if c is not None for t in headings.sheet.texts(c) if t]
            if 2 * sum(text.casefold() in YES_OR_NO for text in texts) > len(texts):
                return columns
    return [None] * len(headings.options)


def has_flags(headings: Headings, name: str) -> bool:
    if not headings.is_wide:
        return headings.has(name)
    return bool(headings.of(headings.stem_of(name)).keys() & set(headings.options))


def read_offered(sheet: Sheet, columns: Sequence[int | None], is_blank: Array) -> Array:
    """(rows, options). An option that `is_blank` throughout needs no flag to be absent."""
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
