"""What an input says about a study's stored solutions, whatever form it came in."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import NamedTuple

# A ranking of n gives n(n - 1)/2 pairs that overlap, so each counts for this many over n.
_PAIRS_AN_OPTION = 3


class Comparison(NamedTuple):
    better: int
    worse: int
    is_tie: bool
    weight: float  # below 1 where one answer is broken into many overlapping pairs


@dataclass(frozen=True)
class Rated:
    """The numbers of one round, by solution. They were asked for on a scale from 0 to 1."""

    values: dict[int, float]


@dataclass(frozen=True)
class Ordered:
    """Solutions in tiers, best first. In a ranking each tier is a tie; in a choice, the first."""

    tiers: Sequence[Sequence[int]]
    is_ranking: bool = False

    def pairs(self) -> Iterator[Comparison]:
        size = sum(map(len, self.tiers))
        weight = min(1.0, _PAIRS_AN_OPTION / size) if self.is_ranking else 1.0
        for tier in self.tiers if self.is_ranking else self.tiers[:1]:
            for first, second in combinations(tier, 2):
                yield Comparison(first, second, True, weight)
        for upper, lower in combinations(self.tiers, 2):
            for better, worse in product(upper, lower):
                yield Comparison(better, worse, False, weight)


Evidence = Rated | Ordered
