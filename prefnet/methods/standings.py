"""The result and its runners-up: the belief's order, where it makes sense beside the answers."""

from __future__ import annotations

from prefnet.methods.belief import Belief
from solvers.dialogue.history import History

LITTLE_LEFT = 0.002  # a gain, as a share of the scale, that is not worth troubling a person for
_RUNNERS_UP = 3
_CLOSE = 0.051  # ratings within one step of five are alike to the person who gave them


def best_first(history: History, belief: Belief, has_prior: bool) -> list[int]:
    """The eligible solutions, with the one to recommend first."""
    ranked = belief.ranked(history.eligible)
    if not ranked:
        return []
    if len(history.evidence) == 1 and ranked[0] in history.judged and not has_prior:
        # A lone answer has nothing to be checked against, so it stands among those that it judged.
        winners = history.informative[0][0].winners
        return sorted(ranked, key=lambda solution: solution not in winners)
    # A rating far too low is probably a slip. But if it was meant, to recommend that solution is
    # the worst of mistakes, and to pass it over costs little.
    disliked = {
        slip.solution
        for slip in belief.slips
        if slip.expected is not None and 100 * history.ratings[slip.solution] < slip.expected
        if sum(slip.solution in found.values for found in history.rated) == 1
    }
    ranked.sort(key=lambda solution: solution in disliked)
    favourite = _near_rival(history, ranked[0])
    if favourite is not None and belief.worths[ranked[0]] < belief.worths[favourite] + LITTLE_LEFT:
        ranked.sort(key=lambda solution: solution != favourite)  # a near tie is theirs to settle
    return ranked


def _near_rival(history: History, best: int) -> int | None:
    """The solution that the person would now take over `best`, as far as their answers show."""
    if history.ratings:
        return overruled_favourite(history, best)
    winners = [i for i in history.ordered[-1].tiers[0] if i in history.eligible]
    return None if best in winners else next(iter(winners), None)


def overruled_favourite(history: History, result: int) -> int | None:
    """The solution that the person put highest, if they put it above `result`.

    Ratings from different rounds count only if they are far apart, since scales drift.
    """
    ratings, eligible = history.ratings, set(history.eligible)
    if result in ratings:
        favourite = history.favourite
        if favourite is not None and ratings[favourite] > ratings[result] + _CLOSE:
            return favourite
        beside = next(found.values for found in reversed(history.rated) if result in found.values)
        higher = [i for i in beside if i in eligible and ratings[i] == beside[i]]
        higher = [i for i in higher if beside[i] > beside[result] + 1e-9]
        return max(higher, key=beside.__getitem__, default=None)
    for found in reversed(history.ordered):
        for place, tier in enumerate(found.tiers):
            if result in tier:
                above = found.tiers[: place if found.is_ranking else min(place, 1)]
                return next((i for higher in above for i in higher if i in eligible), None)
    return None


def runners_up(history: History, ranked: list[int]) -> tuple[list[int], list[int]]:
    """Of `ranked`, those that must be listed, and those that may be.

    No solution that is left out was rated far above one that is listed.
    """
    ratings = {i: history.ratings[i] for i in ranked if i in history.ratings}
    if not ratings:
        worst = {i for found in history.ordered if found.names_worst for i in found.tiers[-1]}
        return [], [i for i in ranked if i not in worst]
    by_rating = sorted(ratings, key=lambda solution: -ratings[solution])
    bar = ratings[by_rating[:_RUNNERS_UP][-1]]
    return (
        [i for i in by_rating if ratings[i] > bar + _CLOSE],
        [i for i in ratings if ratings[i] >= bar - _CLOSE],
    )
