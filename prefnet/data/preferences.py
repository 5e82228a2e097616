"""People's judgments of options, with no optimisation problem behind them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from prefnet.data.attributes import Attribute
from prefnet.data.layout import Roles
from prefnet.data.sets import Sets
from prefnet.data.tables import Columns, Order, Table, read_table
from solvers import checks
from solvers.checks import Array, Names, Sense
from solvers.errors import PrefnetError, quote
from solvers.problem.objective import Objective
from solvers.reading.sheet import column_name, column_names


@dataclass(frozen=True, eq=False, repr=False)
class Preferences:
    """Ratings of options, or comparisons between them. Build it with a class method.

    `group` labels each judgment with its person, and `names` are the objectives' names.
    The length of rankings and choices is that of the pairs they imply.

    Example:
        >>> prefnet.Preferences.ratings([[1, 2], [2, 1]], [70, 40])
        Preferences: 2 ratings, on 2 objectives
    """

    objectives: tuple[Objective, ...]
    points: Array  # (n, k)
    targets: Array  # (o,): a rating of each point, or for a comparison 1, and 0.5 for a tie
    weights: Array  # (o,)
    compared: Array | None = None  # (o, 2): indices of points, the preferred one first
    people: tuple[Any, ...] | None = None
    person: Array | None = None  # (o,): indices of people
    source: Array | None = None  # (o,): the rating, pair or set that each came from
    sets: Sets | None = None  # of comparisons, as they were offered
    described: tuple[Attribute, ...] = ()  # the columns of `points`, if not just the objectives
    covariates: tuple[Attribute, ...] = ()
    backgrounds: dict[Any, Array] = field(default_factory=dict)  # each person's covariates (c,)
    roles: Roles = field(default_factory=Roles)  # of a frame's other columns
    rated: Preferences | None = None  # ratings that come with these comparisons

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
    ) -> Preferences:
        """From the named columns of a pandas or polars frame.

        Args:
            frame: One option a row, or wide (price1, price2, …). An option without any numbers is
                "none of these".
            choice, rating, rank: The judgments: 1 for a chosen option, a number, or a place from 1.
                With several of them, each may be blank where another is given.
            set: What ties together the rows that were offered together, within a person.
            group: The person.
            maximize, minimize: Numbers of which everybody prefers more, or less.
            free: Numbers of unknown or personal direction.
            categories: Brands, modes and the like. Each level gets a constant.
            covariates: What is known of each person.
            available: 0 for an option that was not on offer.

        Example:
            >>> frame = {"task": [1, 1], "brand": ["a", "b"], "price": [9, 7], "chosen": [1, 0]}
            >>> prefnet.Preferences.from_frame(
            ...     frame, choice="chosen", set="task", minimize=["price"], categories=["brand"]
            ... )
            Preferences: 1 comparisons, on 2 attributes
        """
        from solvers.reading.frames import Frame

        more, less, sets, free, categories, covariates = map(
            column_names, (maximize, minimize, set, free, categories, covariates)
        )
        rating, choice, rank, group, available = map(
            column_name, (rating, choice, rank, group, available)
        )
        columns = Columns(
            more, less, rating, choice, rank, sets, group, free, categories, covariates, available
        )
        return cls.of_table(read_table(Frame(frame), columns))

    @classmethod
    def of_table(cls, table: Table) -> Preferences:
        attributes = tuple(table.attributes)
        objectives = tuple(Objective(a.name, a.kind) for a in attributes if a.is_signed)
        about: dict[str, Any] = {"described": attributes, "roles": table.roles}
        about |= {"covariates": tuple(table.covariates), "backgrounds": table.backgrounds}
        rated = None
        if count := len(table.ratings):
            rated = cls(objectives, table.rated, table.ratings, np.ones(count), **about)
            rated = rated._grouped(table.raters, np.arange(count), count)
        if rated and not table.orders:
            return rated
        group = [order.person for order in table.orders] if table.roles.group else None
        return replace(cls._from_orders(table.orders, objectives, group), rated=rated, **about)

    @classmethod
    def ratings(
        cls, Z: Any, values: Any, sense: Sense = "max", group: Any = None, *, names: Names = None
    ) -> Preferences:
        """Ratings on any scale, where higher is better.

        Args:
            Z: The options (n, k).
            values: Their ratings (n,).
            sense: "max", "min", or a list with one of them for each objective.
            group: The person behind each rating.
            names: Of the objectives.

        Example:
            >>> len(prefnet.Preferences.ratings([[900, 8], [1400, 15]], [4, 3], ["min", "max"]))
            2
        """
        names, (Z,) = _by_name(names, [Z])
        points, targets = _options(Z, "Z"), checks.numbers(values, "values", ndim=1)
        if len(targets) != len(points):
            raise PrefnetError(f"Z has {len(points)} rows, but there are {len(targets)} values.")
        data = cls(_objectives(points, sense, names), points, targets, np.ones(len(points)))
        return data._grouped(group, np.arange(len(points)), len(points))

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
            sense: "max", "min", or a list with one of them for each objective.
            group: The person behind each pair.
            names: Of the objectives.
            ties: (n,), true where neither was preferred.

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
        points, compared = np.r_[first, second], np.arange(2 * count).reshape(2, count).T
        sets = Sets(compared, np.c_[np.zeros(count), 1 - tied], np.zeros(count, dtype=bool))
        objectives = _objectives(points, sense, names)
        data = cls(objectives, points, 1 - tied / 2, np.ones(count), compared, sets=sets)
        return data._grouped(group, np.arange(count), count)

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
            sense: "max", "min", or a list with one of them for each objective.
            group: The person behind each set.
            names: Of the objectives.
            ranks: The places of each set's options: lower is better, and equal places tie.

        Example:
            >>> prefnet.Preferences.rankings([[[3, 3], [1, 4], [2, 1]]])
            Preferences: 3 comparisons, on 2 objectives
        """
        names, options = _sets(sets, names)
        orders = []
        for i, places in enumerate(_one_each(ranks, options, "ranks")):
            places = np.arange(len(options[i])) if places is None else places
            places = checks.numbers(places, f"ranks[{i}]", ndim=1)
            if len(places) != len(options[i]):
                raise PrefnetError(f"ranks[{i}] must have one place for each option of sets[{i}].")
            orders.append(Order(options[i], places, True, None))
        return cls._from_orders(orders, _objectives(options[0], sense, names), group)

    @classmethod
    def choices(
        cls, sets: Any, chosen: Any, sense: Sense = "max", group: Any = None, *, names: Names = None
    ) -> Preferences:
        """Favourites among options.

        Args:
            sets: Arrays (options, k).
            chosen: The index picked from each, or a list of those that tied for best.
            sense: "max", "min", or a list with one of them for each objective.
            group: The person behind each set.
            names: Of the objectives.

        Example:
            >>> prefnet.Preferences.choices([[[3, 3], [1, 4], [2, 1]]], [0])
            Preferences: 2 comparisons, on 2 objectives
        """
        names, options = _sets(sets, names)
        orders = []
        for i, pick in enumerate(_one_each(chosen, options, "chosen")):
            size = len(options[i])
            picks = np.ravel(pick).tolist() or [None]
            best = [checks.whole(p, f"chosen[{i}]", 0, size - 1) for p in picks]
            orders.append(Order(options[i], 1.0 - np.isin(range(size), best), False, None))
        return cls._from_orders(orders, _objectives(options[0], sense, names), group)

    @classmethod
    def _from_orders(
        cls, orders: Sequence[Order], objectives: tuple[Objective, ...], group: Any
    ) -> Preferences:
        sets = Sets.of([order.places for order in orders], [order.is_ranking for order in orders])
        source, compared, targets, weights = sets.pairs()
        points = np.concatenate([order.options for order in orders])
        data = cls(objectives, points, targets, weights, compared, sets=sets)
        return data._grouped(group, source, len(orders))

    @property
    def attributes(self) -> tuple[Attribute, ...]:
        """The columns of `points`."""
        return self.described or tuple(map(Attribute.of, self.objectives))

    @property
    def parts(self) -> list[Preferences]:
        """Each of one kind: comparisons, or ratings."""
        return [self] if self.rated is None else [replace(self, rated=None), self.rated]

    @property
    def is_plain(self) -> bool:
        """Whether it is one kind of judgment, of nothing but numbers with known directions."""
        has_more = self.rated or self.covariates or len(self.attributes) > len(self.objectives)
        return not has_more and bool(np.isfinite(self.points).all())

    def labels(self, rows: Array | slice = slice(None)) -> list[Any] | None:
        """The person behind each of those judgments, if people are known."""
        if self.people is None or self.person is None:
            return None
        return [self.people[person] for person in self.person[rows]]

    def offered(self, rows: Array | slice = slice(None)) -> tuple[Sets, Array]:
        """The sets that those comparisons came from, and for each the number of one of them."""
        assert self.sets is not None
        assert self.source is not None
        kept, firsts = np.unique(self.source[rows], return_index=True)
        return self.sets.only(kept), np.arange(len(self.targets))[rows][firsts]

    def _grouped(self, group: Any, source: Array, count: int) -> Preferences:
        if group is None:
            return replace(self, source=source)
        labels = person_labels(group, count)
        index = {label: i for i, label in enumerate(dict.fromkeys(labels))}
        person = np.array([index[label] for label in labels])[source]
        return replace(self, people=tuple(index), person=person, source=source)

    def split(self, share: float, seed: int = 0) -> tuple[Preferences, Preferences]:
        """Training data and held-out data. Everybody keeps their first judgment for training.

        Args:
            share: How much to hold out, between 0 and 1.
            seed: Of the random choice.

        Example:
            >>> training, held_out = data.split(0.25)
            >>> len(training) + len(held_out) == len(data)
            True
        """
        if checks.positive(share, "The share to hold out") >= 1:
            raise PrefnetError(f"The share to hold out must be below 1; got {share}.")
        if self.rated is not None:
            sides = zip(*(part.split(share, seed) for part in self.parts), strict=True)
            training, held_out = (replace(compared, rated=rated) for compared, rated in sides)
            return training, held_out
        assert self.source is not None
        held = (
            np.random.default_rng(checks.whole(seed, "seed", 0)).random(self.source.max() + 1)
            < share
        )
        firsts = [0] if self.person is None else np.unique(self.person, return_index=True)[1]
        held[self.source[firsts]] = False
        if not held[self.source].any():
            raise PrefnetError("There are too few judgments to hold any out.")
        return self.only(~held[self.source]), self.only(held[self.source])

    def only(self, rows: Array) -> Preferences:
        """The judgments where `rows` (o,) is true, and the people who made any of them."""
        parts = (
            "targets",
            "weights",
            "person",
            "source",
            "points" if self.compared is None else "compared",
        )
        kept = replace(
            self, **{n: getattr(self, n)[rows] for n in parts if getattr(self, n) is not None}
        )
        if kept.people is None or kept.person is None:
            return kept
        present, person = np.unique(kept.person, return_inverse=True)
        return replace(kept, people=tuple(kept.people[i] for i in present), person=person)

    def __len__(self) -> int:
        return len(self.targets) + len(self.rated or ())

    def __repr__(self) -> str:
        counts = " and ".join(
            f"{len(part)} {'ratings' if part.compared is None else 'comparisons'}"
            for part in self.parts
        )
        everybody = {person for part in self.parts for person in part.people or ()}
        people = f" by {len(everybody)} people" if everybody else ""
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


def _sets(sets: Any, names: Names) -> tuple[Names, list[Array]]:
    if not hasattr(sets, "__len__") or not len(sets):
        raise PrefnetError("sets must be a list of arrays, each with one row an option.")
    names, sets = _by_name(names, list(sets))
    options = [_options(entry, f"sets[{i}]") for i, entry in enumerate(sets)]
    for i, entry in enumerate(options):
        if len(entry) < 2 or entry.shape[1] != options[0].shape[1]:
            raise PrefnetError(
                f"sets[{i}] has shape {entry.shape}; each set needs at least two options, "
                f"with {options[0].shape[1]} values each."
            )
    return names, options


def _one_each(given: Any, options: list[Array], name: str) -> list[Any]:
    if given is not None and (not hasattr(given, "__len__") or len(given) != len(options)):
        raise PrefnetError(f"{name} must have one entry for each of the {len(options)} sets.")
    return [None] * len(options) if given is None else list(given)


def _objectives(points: Array, sense: Sense, names: Names) -> tuple[Objective, ...]:
    return Objective.several(points.shape[1], sense, names)
