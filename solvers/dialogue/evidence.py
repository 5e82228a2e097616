"""What an input says about a study's stored solutions, whatever form it came in."""

from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass
from itertools import combinations, product
from typing import NamedTuple

# A ranking of n gives n(n - 1)/2 pairs that overlap, so each counts for this many over n.
PAIRS_AN_OPTION = 3
_REFUSAL = 0.1  # a rating this low is a "no", whatever the others got


class Comparison(NamedTuple):
    better: int
    worse: int
    is_tie: bool
    weight: float  # below 1 where one answer is broken into many overlapping pairs


@dataclass(frozen=True)
class Rated:
    """The numbers of one round, by solution. They were asked for on a scale from 0 to 1."""

    values: dict[int, float]

    def without_refusals(self, barred: Set[int]) -> "Rated | None":
        """Drop the `barred` solutions that came last, since they were rated on their breach."""
        least = min((v for i, v in self.values.items() if i not in barred), default=_REFUSAL)
        kept = {i: v for i, v in self.values.items() if i not in barred or v > max(least, _REFUSAL)}
        return Rated(kept) if kept else None


@dataclass(frozen=True)
class Ordered:
    """Solutions in tiers, best first. In a ranking each tier is a tie; in a choice, the first.

    A choice has a third tier if the worst was picked too.
    """

    tiers: Sequence[Sequence[int]]
    is_ranking: bool = False

    @property
    def names_worst(self) -> bool:
        return not self.is_ranking and len(self.tiers) == 3

    def without_refusals(self, barred: Set[int]) -> "Ordered | None":
        """The order without the `barred` solutions, except those put above one that is not."""
        last = max((n for n, tier in enumerate(self.tiers) if set(tier) - barred), default=0)
        tiers = [[i for i in t if n < last or i not in barred] for n, t in enumerate(self.tiers)]
        tiers = [tier for tier in tiers if tier]
        return Ordered(tiers, self.is_ranking) if sum(map(len, tiers)) > 1 else None

    def pairs(self) -> Iterator[Comparison]:
        size = sum(map(len, self.tiers))
        weight = min(1.0, PAIRS_AN_OPTION / size) if self.is_ranking else 1.0
        for tier in self.tiers if self.is_ranking else self.tiers[:1]:
            for first, second in combinations(tier, 2):
                yield Comparison(first, second, True, weight)
        for upper, lower in combinations(self.tiers, 2):
            for better, worse in product(upper, lower):
                yield Comparison(better, worse, False, weight)


Evidence = Rated | Ordered
