"""People's judgments of options, with no optimisation problem behind them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from solvers import checks
from solvers.checks import Array, Names, Sense
from solvers.dialogue.evidence import Ordered
from solvers.errors import PrefnetError, quote
from solvers.problem.objective import Objective


@dataclass(frozen=True, eq=False, repr=False)
class Preferences:
    """Ratings of options, or comparisons between them. Build it with a class method.

    `group` labels each judgment with its person, and `names` are the objectives' names.
    Rankings and choices are held as the pairs they imply.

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
        first, second = _options(winners, "winners"), _options(losers, "losers")
        if first.shape != second.shape:
            raise PrefnetError(f"winners has shape {first.shape}, but losers has {second.shape}.")
        count = len(first)
        tied = np.zeros(count) if ties is None else checks.numbers(ties, "ties", ndim=1)
        if len(tied) != count or not np.isin(tied, (0, 1)).all():
            raise PrefnetError(f"ties must hold True or False for each of the {count} pairs.")
        points, compared = np.r_[first, second], np.arange(2 * count).reshape(2, count).T
        data = cls(
            _objectives(points, sense, names), points, 1 - tied / 2, np.ones(count), compared
        )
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
        options = _sets(sets)
        orders = []
        for i, places in enumerate(_one_each(ranks, options, "ranks")):
            places = np.arange(len(options[i])) if places is None else places
            places = checks.numbers(places, f"ranks[{i}]", ndim=1)
            if len(places) != len(options[i]):
                raise PrefnetError(f"ranks[{i}] must have one place for each option of sets[{i}].")
            orders.append([np.flatnonzero(places == place).tolist() for place in np.unique(places)])
        return cls._from_orders(options, orders, True, sense, group, names)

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
        options = _sets(sets)
        orders = []
        for i, pick in enumerate(_one_each(chosen, options, "chosen")):
            size = len(options[i])
            picks = np.ravel(pick).tolist() or [None]
            best = sorted({checks.whole(p, f"chosen[{i}]", 0, size - 1) for p in picks})
            orders.append([best, [j for j in range(size) if j not in best]])
        return cls._from_orders(options, orders, False, sense, group, names)

    @classmethod
    def _from_orders(
        cls,
        options: list[Array],
        orders: list[list[list[int]]],
        is_ranking: bool,
        sense: Sense,
        group: Any,
        names: Names,
    ) -> Preferences:
        starts = np.cumsum([0, *map(len, options)])
        rows = np.array(
            [
                (i, starts[i] + pair.better, starts[i] + pair.worse, pair.is_tie, pair.weight)
                for i, order in enumerate(orders)
                for pair in Ordered(order, is_ranking).pairs()
            ]
        )
        points, indices = np.concatenate(options), rows[:, :3].astype(int)
        objectives = _objectives(points, sense, names)
        data = cls(objectives, points, 1 - rows[:, 3] / 2, rows[:, 4], indices[:, 1:])
        return data._grouped(group, indices[:, 0], len(options))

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
        return len(self.targets)

    def __repr__(self) -> str:
        kind = "ratings" if self.compared is None else "comparisons"
        people = f" by {len(self.people)} people" if self.people else ""
        return f"Preferences: {len(self)} {kind}{people}, on {len(self.objectives)} objectives"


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


def _sets(sets: Any) -> list[Array]:
    if not hasattr(sets, "__len__") or not len(sets):
        raise PrefnetError("sets must be a list of arrays, each with one row an option.")
    options = [_options(entry, f"sets[{i}]") for i, entry in enumerate(sets)]
    for i, entry in enumerate(options):
        if len(entry) < 2 or entry.shape[1] != options[0].shape[1]:
            raise PrefnetError(
                f"sets[{i}] has shape {entry.shape}; each set needs at least two options, "
                f"with {options[0].shape[1]} values each."
            )
    return options


def _one_each(given: Any, options: list[Array], name: str) -> list[Any]:
    if given is not None and (not hasattr(given, "__len__") or len(given) != len(options)):
        raise PrefnetError(f"{name} must have one entry for each of the {len(options)} sets.")
    return [None] * len(options) if given is None else list(given)


def _objectives(points: Array, sense: Sense, names: Names) -> tuple[Objective, ...]:
    return Objective.several(points.shape[1], sense, names)
