"""People's judgments of options, with no optimisation problem behind them."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from prefnet.data import splits
from prefnet.data.attributes import Attribute
from prefnet.data.columns import SurveyColumns
from prefnet.data.labels import unified
from prefnet.data.roles import Roles
from prefnet.data.sets import Sets, consecutive, gathered
from prefnet.data.tables import SurveyTable, read_table
from solvers import checks
from solvers.checks import Array, Names, Sense
from solvers.errors import PrefnetError, quote
from solvers.reading.cells import folded
from solvers.reading.sheet import column_names
from solvers.statements.objective import Objective


@dataclass(frozen=True, eq=False, repr=False)
class Preferences:
    """Ratings of options, or comparisons between them. Build it with a class method.

    `group` labels each judgment with its person, and `names` are the objectives' names.
    The length of rankings and choices is that of the pairs they imply.

    Example:
        >>> prefnet.Preferences.ratings([[1, 2], [2, 1]], [70, 40])
        Preferences: 2 ratings, on 2 objectives
    """

    attributes: tuple[Attribute, ...]
    covariates: tuple[Attribute, ...]
    sets: Sets
    people: tuple[Any, ...] | None
    person: Array  # (s,): each set's place among `people`; 0 if they are not known
    roles: Roles  # of a frame's other columns

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        *,
        choice: str | None = None,
        rating: str | None = None,
        rank: str | None = None,
        set: str | Sequence[str] | None = None,
        group: str | None = None,
        maximize: Sequence[str] = (),
        minimize: Sequence[str] = (),
        free: Sequence[str] = (),
        categories: Sequence[str] = (),
        covariates: Sequence[str] = (),
        available: str | None = None,
        worst: str | None = None,
        options: Sequence[str] | Mapping[Any, str] | None = None,
        layout: str | None = None,
    ) -> Preferences:
        """Judgments from the named columns of a pandas or polars frame.

        Args:
            frame: One option a row, or wide (price1, price_bus or BUS_PRICE). An option without any
                numbers is "none of these".
            choice, rating, rank: The judgments: 1 for a chosen option, a number, or a place from 1.
                With several of them, each may be blank where another is given.
            set: What ties together the rows that were offered together, within a person.
            group: The person.
            maximize, minimize: Numbers of which everybody prefers more, or less.
            free: Numbers of unknown or personal direction.
            categories: Brands, modes and the like. Each level gets a constant.
            covariates: What is known of the person or the occasion. It may change from set to set.
            available: 0 for an option that was not on offer.
            worst: Like `choice`, for the option liked least.
            options: Of a wide table: a list, for choices coded from 1, or a dict by code.
            layout: With several tasks in a row, "task_option" or "option_task": the order of the
                two numbers in cost_1_2.

        Returns:
            `Preferences`. What was assumed in reading them comes as a warning.

        Raises:
            PrefnetError: If a column is missing, or a cell or a set cannot be read. The message
                names the place.

        Example:
            >>> frame = {"task": [1, 1], "brand": ["a", "b"], "price": [9, 7], "chosen": [1, 0]}
            >>> prefnet.Preferences.from_frame(
            ...     frame, choice="chosen", set="task", minimize=["price"], categories=["brand"]
            ... )
            Preferences: 1 comparisons, on 2 attributes
        """
        from solvers.reading.frames import Frame

        columns = SurveyColumns.of(
            maximize=maximize,
            minimize=minimize,
            rating=rating,
            choice=choice,
            rank=rank,
            set=set,
            group=group,
            free=free,
            categories=categories,
            covariates=covariates,
            available=available,
            worst=worst,
            options=options,
            layout=layout,
        )
        table = read_table(Frame(frame), columns)
        for note in table.notes:
            warnings.warn(note, stacklevel=2)
        return cls.of_table(table)

    @classmethod
    def of_table(cls, table: SurveyTable) -> Preferences:
        labels = table.labels or [None] * len(table.sets.places)
        index = {label: place for place, label in enumerate(dict.fromkeys(labels))}
        person = np.array([index[label] for label in labels])
        people = tuple(index) if table.labels else None
        return cls(table.attributes, table.covariates, table.sets, people, person, table.roles)

    @classmethod
    def _of_numbers(cls, sets: Sets, sense: Sense, group: Any, names: Names) -> Preferences:
        count = sets.options.shape[2]
        kinds = checks.senses(sense, count, "free")
        named = zip(checks.names(names, count, "names", "f"), kinds, strict=True)
        attributes = tuple(Attribute(name, kind) for name, kind in named)  # type: ignore[arg-type]
        labels = None if group is None else unified(person_labels(group, len(sets.places)))
        return cls.of_table(SurveyTable(attributes, (), sets, labels, Roles()))

    @classmethod
    def ratings(
        cls, Z: Any, values: Any, sense: Sense = "max", group: Any = None, *, names: Names = None
    ) -> Preferences:
        """Ratings on any scale, where higher is better.

        Args:
            Z: The options (n, k).
            values: Their ratings (n,).
            sense: "max", "min", "free" for no known direction, or a list with one for each column.
            group: The person behind each rating.
            names: Of the objectives.

        Returns:
            `Preferences` with a judgment for each option.

        Raises:
            PrefnetError: If the shapes do not agree, or a number is not finite.

        Example:
            >>> len(prefnet.Preferences.ratings([[900, 8], [1400, 15]], [4, 3], ["min", "max"]))
            2
        """
        names, (Z,) = _by_name(names, [Z])
        points, targets = _options(Z, "Z"), checks.numbers(values, "values", ndim=1)
        if len(targets) != len(points):
            raise PrefnetError(f"Z has {len(points)} rows, but there are {len(targets)} values.")
        return cls._of_numbers(Sets.rated(points, targets), sense, group, names)

    @classmethod
    def pairs(
        cls,
        winners: Any,
        losers: Any,
        sense: Sense = "max",
        group: Any = None,
        *,
        ties: Any = None,
        names: Names = None,
    ) -> Preferences:
        """Comparisons of two options.

        Args:
            winners, losers: (n, k); each row of the first beat that row of the second.
            sense: "max", "min", "free" for no known direction, or a list with one for each column.
            group: The person behind each pair.
            names: Of the objectives.
            ties: (n,), true where neither was preferred.

        Returns:
            `Preferences` with a judgment for each pair.

        Raises:
            PrefnetError: If the shapes do not agree, or a number is not finite.

        Example:
            >>> len(prefnet.Preferences.pairs([[900, 8]], [[1400, 15]], ["min", "max"]))
            1
        """
        names, (winners, losers) = _by_name(names, [winners, losers])
        first, second = _options(winners, "winners"), _options(losers, "losers")
        if first.shape != second.shape:
            raise PrefnetError(f"winners has shape {first.shape}, but losers has {second.shape}.")
        count = len(first)
        tied = np.zeros(count) if ties is None else checks.numbers(ties, "ties", ndim=1)
        if len(tied) != count or not np.isin(tied, (0, 1)).all():
            raise PrefnetError(f"ties must hold True or False for each of the {count} pairs.")
        sets = Sets.compared(np.stack([first, second], axis=1), np.c_[0 * tied, 1 - tied], False)
        return cls._of_numbers(sets, sense, group, names)

    @classmethod
    def rankings(
        cls,
        sets: Any,
        sense: Sense = "max",
        group: Any = None,
        *,
        ranks: Any = None,
        names: Names = None,
    ) -> Preferences:
        """Options put in order.

        Args:
            sets: Arrays (options, k), each with the best option first unless `ranks` is given.
            sense: "max", "min", "free" for no known direction, or a list with one for each column.
            group: The person behind each set.
            names: Of the objectives.
            ranks: The places of each set's options: lower is better, and equal places tie.

        Returns:
            `Preferences` with a judgment for each set.

        Raises:
            PrefnetError: If the shapes do not agree, or a number is not finite.

        Example:
            >>> prefnet.Preferences.rankings([[[3, 3], [1, 4], [2, 1]]])
            Preferences: 3 comparisons in 1 set, on 2 objectives
        """
        names, options = _sets(sets, names)
        places = np.where(np.isnan(options[..., 0]), np.nan, np.arange(options.shape[1]))
        for i, given in enumerate(() if ranks is None else _one_each(ranks, options, "ranks")):
            size = np.isfinite(places[i]).sum()
            own = np.arange(size) if given is None else checks.numbers(given, f"ranks[{i}]", ndim=1)
            if len(own) != size:
                raise PrefnetError(f"ranks[{i}] must have one place for each option of sets[{i}].")
            places[i, :size] = own
        return cls._of_numbers(Sets.compared(options, places, True), sense, group, names)

    @classmethod
    def choices(
        cls, sets: Any, chosen: Any, sense: Sense = "max", group: Any = None, *, names: Names = None
    ) -> Preferences:
        """Favourites among options.

        Args:
            sets: Arrays (options, k).
            chosen: The index picked from each, or a list of those that tied for best.
            sense: "max", "min", "free" for no known direction, or a list with one for each column.
            group: The person behind each set.
            names: Of the objectives.

        Returns:
            `Preferences` with a judgment for each set.

        Raises:
            PrefnetError: If the shapes do not agree, or an index is outside its set.

        Example:
            >>> prefnet.Preferences.choices([[[3, 3], [1, 4], [2, 1]]], [0])
            Preferences: 2 comparisons in 1 set, on 2 objectives
        """
        names, options = _sets(sets, names)
        places = np.where(np.isnan(options[..., 0]), np.nan, 1.0)
        sizes = np.isfinite(places).sum(axis=1).tolist()
        for i, pick in enumerate(_one_each(chosen, options, "chosen")):
            for best in np.ravel(pick).tolist() or [None]:
                places[i, checks.whole(best, f"chosen[{i}]", 0, sizes[i] - 1)] = 0
        return cls._of_numbers(Sets.compared(options, places, False), sense, group, names)

    @property
    def objectives(self) -> tuple[Objective, ...]:
        return tuple(Objective(a.name, a.kind) for a in self.attributes if a.is_signed)

    @property
    def points(self) -> Array:
        """Every option (n, k) that was on offer."""
        return np.asarray(self.sets.options[self.sets.available])

    @cached_property
    def parts(self) -> list[Preferences]:
        """The comparisons and the ratings, as far as there are any."""
        is_rating = self.sets.is_rating
        if is_rating.all() or not is_rating.any():
            return [self]
        return [self.only(~is_rating), self.only(is_rating)]

    @property
    def is_rated(self) -> bool:
        """Whether it holds nothing but ratings."""
        return bool(self.sets.is_rating.all())

    @cached_property
    def is_plain(self) -> bool:
        """Whether it is one kind of judgment, of nothing but numbers with known directions."""
        has_more = self.covariates or len(self.attributes) > len(self.objectives)
        return not has_more and len(self.parts) == 1 and bool(np.isfinite(self.points).all())

    def split(
        self, share: float, seed: int = 0, *, by: str = "judgments"
    ) -> tuple[Preferences, Preferences]:
        """Training data and held-out data.

        Args:
            share: How much to hold out, between 0 and 1.
            seed: Of the random choice.
            by: With "judgments", everybody keeps their first one for training. With "people", that
                share of them is held out whole, which tests predictions for new people.

        Returns:
            The training data and the held-out data.

        Raises:
            PrefnetError: If an argument is not valid, or the data are too few to split.

        Example:
            >>> training, held_out = data.split(0.25)
            >>> len(training) + len(held_out) == len(data)
            True
        """
        is_held = splits.held_out(self.person, share, seed, by)
        return self.only(~is_held), self.only(is_held)

    def folds(
        self, count: int = 5, seed: int = 0, *, by: str = "judgments"
    ) -> list[tuple[Preferences, Preferences]]:
        """Pairs of training data and held-out data, in which each judgment is held out once.

        Args:
            count: How many folds.
            seed: Of the random choice.
            by: "judgments" spreads each person's evenly over the folds. "people" keeps them in one.

        Returns:
            A list of (training, held-out) pairs.

        Raises:
            PrefnetError: If an argument is not valid, or the data are too few for that many folds.

        Example:
            >>> [len(held_out) for training, held_out in data.folds(3)]
            [10, 10, 10]
        """
        fold = splits.fold_numbers(self.person, count, seed, by)
        return [(self.only(fold != own), self.only(fold == own)) for own in range(count)]

    def only(self, index: Array | slice) -> Preferences:
        """Some of the sets, and the people who judged any of those."""
        present, person = np.unique(self.person[index], return_inverse=True)
        people = self.people and tuple(self.people[i] for i in present)
        return replace(self, sets=self.sets.only(index), people=people, person=person)

    def with_columns(self, names: Sequence[str]) -> Preferences:
        """The data with its attributes in that order."""
        own = [folded(attribute.name) for attribute in self.attributes]
        order = [own.index(folded(name)) for name in names]
        sets = self.sets._replace(options=self.sets.options[..., order])
        return replace(self, attributes=tuple(self.attributes[i] for i in order), sets=sets)

    @cached_property
    def _comparisons(self) -> int:
        parts = map(self.sets.only, self.sets.blocks())
        return sum(int(np.count_nonzero(part.pair_targets())) for part in parts)

    def __len__(self) -> int:
        return self._comparisons + int(self.sets.is_rating.sum())

    def __repr__(self) -> str:
        kinds = {"comparisons": self._comparisons, "ratings": len(self) - self._comparisons}
        counts = " and ".join(f"{count} {kind}" for kind, count in kinds.items() if count)
        if (sets := len(self.person)) < self._comparisons:
            counts += f" in {sets} set{'s' * (sets != 1)}"
        people = f" by {len(self.people)} people" if self.people else ""
        what = "objectives" if len(self.attributes) == len(self.objectives) else "attributes"
        return f"Preferences: {counts}{people}, on {len(self.attributes)} {what}"


def person_labels(group: Any, count: int) -> list[Any]:
    """`count` labels that JSON can hold: text or numbers."""
    labels = group.tolist() if hasattr(group, "tolist") else group
    if isinstance(labels, str) or not hasattr(labels, "__len__") or len(labels) != count:
        raise PrefnetError(f"group must hold one label for each of the {count} rows.")
    labels = [label.item() if isinstance(label, np.generic) else label for label in labels]
    for row, label in enumerate(labels):
        if not (isinstance(label, str | bool) or checks.is_number(label)):
            raise PrefnetError(f"group[{row}] is {quote(label)}; a label is text or a number.")
    return labels


def _options(values: Any, name: str) -> Array:
    points = checks.numbers(values, name, ndim=2)
    if not points.size:
        raise PrefnetError(f"{name} is empty.")
    return points


def _by_name(names: Names, tables: Sequence[Any]) -> tuple[Names, list[Any]]:
    """Frames with their columns in one order: that of `names`, or else the first frame's own."""
    headers = [list(getattr(table, "columns", ())) for table in tables]
    is_named = bool(headers[0]) and all(isinstance(name, str) for name in headers[0])
    order = column_names(names) if set(column_names(names)) == set(headers[0]) else headers[0]
    ordered = [
        table[order] if is_named and set(header) == set(order) else table
        for table, header in zip(tables, headers, strict=True)
    ]
    return order if names is None and is_named else names, ordered


def _sets(sets: Any, names: Names) -> tuple[Names, Array]:
    """The options (s, j, k), with NaN where a set is shorter."""
    if not hasattr(sets, "__len__") or not len(sets):
        raise PrefnetError("sets must be a list of arrays, each with one row an option.")
    if isinstance(sets, np.ndarray) and sets.ndim == 3 and sets.size and sets.shape[1] > 1:
        return names, checks.numbers(sets, "sets")
    names, sets = _by_name(names, list(sets))
    options = [_options(entry, f"sets[{i}]") for i, entry in enumerate(sets)]
    for i, entry in enumerate(options):
        if len(entry) < 2 or entry.shape[1] != options[0].shape[1]:
            raise PrefnetError(
                f"sets[{i}] has shape {entry.shape}; each set needs at least two options, "
                f"with {options[0].shape[1]} values each."
            )
    return names, gathered(np.concatenate(options), consecutive(list(map(len, options))))


def _one_each(given: Any, options: Array, name: str) -> list[Any]:
    if not hasattr(given, "__len__") or len(given) != len(options):
        raise PrefnetError(f"{name} must have one entry for each of the {len(options)} sets.")
    return list(given)
