"""Which of a problem's columns is which of a model's attributes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from msgspec import structs

from prefnet.data.attributes import Attribute, aligned, is_unnamed
from prefnet.fitted.model import PreferenceModel
from solvers import display
from solvers.checks import Array
from solvers.errors import PrefnetError, listing, quote, suggest
from solvers.problem import Problem
from solvers.statements.objective import Objective
from solvers.statements.traits import Trait
from solvers.subproblems.solutions import Listing


@dataclass(frozen=True)
class ColumnMatch:
    """Attribute `places[i]` of the model is column `sources[i]` of the problem's criteria."""

    problem: Problem
    attributes: tuple[Attribute, ...]
    places: list[int]
    sources: list[int]
    held: Array  # (attributes,): the values of those that the problem lacks, and 0 for the others
    notes: list[str] = field(default_factory=list)

    @classmethod
    def in_order(cls, problem: Problem) -> ColumnMatch:
        """The match for a module, which takes the objectives as they are."""
        order = list(range(len(problem.objectives)))
        attributes = tuple(map(Attribute.of, problem.objectives))
        notes = _on_unused(problem, order)
        return cls(problem, attributes, order, order, np.zeros(len(order)), notes)

    @classmethod
    def by_name(cls, problem: Problem, model: PreferenceModel) -> ColumnMatch:
        described = {objective.name: objective for objective in model.objectives}
        attributes = model.attributes
        found, notes = _sources(problem, attributes)
        places = [place for place, source in enumerate(found) if source is not None]
        sources = [source for source in found if source is not None]
        held = np.array(model.profile().reference, dtype=float)
        held[places] = 0
        lacking = [place for place in range(len(attributes)) if place not in places]
        _check_lacking(problem, [attributes[place] for place in lacking], bool(places))
        if lacking:
            values = [f"{attributes[i].name} {text_of(attributes[i], held[i])}" for i in lacking]
            notes.append(
                f"What the problem lacks was held as is typical: {display.joined(values)}."
            )
        completed = list(attributes)
        for place, source in zip(places, sources, strict=True):
            criterion, own = problem.criteria[source], described.get(attributes[place].name)
            _check_target(own, criterion)
            notes += _on_direction(attributes[place], criterion)
            completed[place] = _completed(attributes[place], own, criterion)
        attributes = tuple(completed)
        return cls(problem, attributes, places, sources, held, notes + _on_unused(problem, sources))

    @property
    def agree_in_direction(self) -> bool:
        """Whether what is better for the problem is better for the model too."""
        pairs = zip(self.places, self.sources, strict=True)
        criteria = self.problem.criteria
        return all(self.attributes[i].kind == getattr(criteria[j], "sense", "") for i, j in pairs)

    def options(self, values: Array) -> Array:
        """The model's columns (n, attributes), from the problem's (n, criteria)."""
        wanted = [self.attributes[place] for place in self.places]
        given = [
            _as_attribute(self.problem.criteria[source], attribute)
            for source, attribute in zip(self.sources, wanted, strict=True)
        ]
        options = np.tile(self.held, (len(values), 1))
        options[:, self.places] = aligned(values[:, self.sources], given, wanted)
        return options

    def column(self, place: int, values: Array) -> Array:
        """One of the model's columns (n,), from the problem's `values` (n,) for it."""
        criterion = self.problem.criteria[self.sources[self.places.index(place)]]
        wanted = self.attributes[place]
        return aligned(values[:, None] * 1.0, [_as_attribute(criterion, wanted)], [wanted])[:, 0]

    def of_listing(self, listed: Listing) -> Array:
        """A listing's attributes, with NaN for a table's blanks."""
        table = self.problem.table
        return self.options(listed.z if table is None else table.known(table.positions(listed.x)))

    def linear_map(self) -> Array:
        """The matrix (k, attributes) that takes objective values to `options`, less `held`."""
        return np.asarray(self.options(np.eye(len(self.problem.objectives))) - self.held)


def text_of(attribute: Attribute, value: float) -> str:
    if attribute.levels:
        return attribute.levels[int(value)]
    return f"{display.quantity(value)} {attribute.unit}".rstrip()


def _sources(
    problem: Problem, attributes: Sequence[Attribute]
) -> tuple[list[int | None], list[str]]:
    """Each attribute's place among the criteria, if it has one; and any note on that."""
    ours = [criterion.name for criterion in problem.criteria]
    theirs = [attribute.name for attribute in attributes]
    objectives = ours[: len(problem.objectives)]
    lacks_names = is_unnamed(theirs) or (is_unnamed(objectives) and not set(ours) & set(theirs))
    if not lacks_names:
        return [ours.index(name) if name in ours else None for name in theirs], []
    if len(theirs) != len(objectives) or any(attribute.levels for attribute in attributes):
        raise PrefnetError(
            f"The model is about {listing(theirs)}, but the problem has {listing(ours)}. Without "
            "names on both sides, they must be equally many numbers."
        )
    if set(theirs) == set(objectives):
        return [ours.index(name) for name in theirs], []
    pairs = [f"{one} as {other}" for one, other in zip(theirs, objectives, strict=True)]
    return list(range(len(theirs))), [f"Columns were matched in order: {', '.join(pairs)}."]


def _check_lacking(problem: Problem, lacking: Sequence[Attribute], has_others: bool) -> None:
    """Refuse attributes that the problem lacks, except a program's categories and free numbers."""
    names = [criterion.name for criterion in problem.criteria]
    for attribute in lacking:
        flag = {"category": "categories", "free": "free"}.get(attribute.kind)
        if flag and problem.table is None and has_others:
            continue
        advice = suggest(attribute.name, names)
        if problem.table and flag:
            advice = f"If the table has that column, name it in {flag}= or --{flag}."
        raise PrefnetError(
            f"The model needs {quote(attribute.name)}, which the problem lacks. {advice}"
        )


def _as_attribute(criterion: Objective | Trait, like: Attribute) -> Attribute:
    """Words with an order are a category to a model that has them as one, and otherwise numbers."""
    levels = criterion.levels if like.levels or isinstance(criterion, Trait) else ()
    unit = getattr(criterion, "plain_unit", criterion.unit)
    return structs.replace(like, levels=levels, unit=unit)


def _completed(
    attribute: Attribute, own: Objective | None, criterion: Objective | Trait
) -> Attribute:
    """Give the attribute the unit and ordered words of a study's model's `own` objective."""
    if own is None:
        return attribute
    levels = own.levels if criterion.levels else ()
    return structs.replace(attribute, levels=levels, unit=attribute.unit or own.plain_unit)


def _check_target(own: Objective | None, criterion: Objective | Trait) -> None:
    theirs, ours = (getattr(side, "target", "") for side in (own, criterion))
    if theirs != ours:
        needed, given = (
            f"its distance from {t}" if t else "the value itself" for t in (theirs, ours)
        )
        raise PrefnetError(
            f"Of {quote(criterion.name)} the model needs {needed}, but the problem has {given}."
        )


def _on_direction(attribute: Attribute, criterion: Objective | Trait) -> list[str]:
    if not isinstance(criterion, Objective):
        return []
    if not attribute.is_signed or attribute.kind == criterion.sense:
        return []
    theirs, ours = ("more", "less") if attribute.kind == "max" else ("less", "more")
    return [f"To the model {theirs} {criterion.name} is better, and to the problem {ours}."]


def _on_unused(problem: Problem, sources: Sequence[int]) -> list[str]:
    unused = [own.name for place, own in enumerate(problem.criteria) if place not in sources]
    return [f"The model knows nothing of {display.joined(unused)}."] if unused else []
