"""How a table of judgments was read, in sentences for the person who gave it."""

from __future__ import annotations

from typing import Any

from prefnet.data.labels import twins
from prefnet.data.layout import OptionAttributes, SurveyLayout
from prefnet.data.sets import Sets
from solvers.errors import listing, quote


def account_of(
    layout: SurveyLayout,
    described: OptionAttributes,
    sets: Sets,
    labels: list[Any] | None,
    order: str | None,
) -> list[str]:
    sizes = sets.available[~sets.is_rating].sum(axis=1)
    parts = []
    if len(sizes):
        span = " to ".join(map(str, sorted({sizes.min(), sizes.max()})))
        parts.append(f"{len(sizes):,} sets of {span} options")
    if sets.is_rating.any():
        parts.append(f"{sets.is_rating.sum():,} ratings")
    whose = f"{len(set(labels)):,} people" if labels else "people who are not told apart"
    shape = "several sets" if order else "one set" if layout.is_wide else "one option"
    account = [f"Read {' and '.join(parts)}, by {whose}, with {shape} a row."]
    if layout.is_wide:
        account.append(f"The options are {listing(layout.options)}.")
    if described.flags:
        flags = listing(layout.sheet.header[column] for column in described.flags)
        account.append(f"What was on offer comes from {flags}.")
    return account


def assumptions_of(
    layout: SurveyLayout, described: OptionAttributes, people: list[Any]
) -> list[str]:
    notes = [
        f"The {lack.category} {quote(lack.level)} has no {quote(lack.attribute)}; it counts as 0."
        for lack in described.lacks
    ]
    if layout.left_out:
        notes.append(
            f"The columns of {listing(layout.left_out)} were left out, since nobody chose such an "
            "option. If it was one, name them all with --options (options=)."
        )
    for one, other in list(twins(people).items())[:1]:
        notes.append(f"{quote(other)} and {quote(one)} were taken to be different people.")
    return notes
