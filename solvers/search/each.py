"""The maxima of many surrogates over one problem, with the solves that they can share made once."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from solvers.checks import Array
from solvers.errors import InfeasibleError
from solvers.search.anywhere import Anywhere, takes_pieces
from solvers.search.attainable import Attainable
from solvers.search.maximum import maximize
from solvers.search.ranges import scale_roughly
from solvers.search.surrogate import Maximum, Surrogate
from solvers.subproblems.base import Subproblems
from solvers.subproblems.goal import Differentiable

_TOGETHER = 50  # surrogates that climb as one batch
_CLIMBING = 0.3  # the share of the time limit that a climb may take


def maximize_each(
    subproblems: Subproblems,
    surrogates: Sequence[Surrogate],
    together: Callable[[slice], Differentiable],
    limits: Array,
) -> Iterator[Maximum]:
    """Anywhere within the signed `limits` (k,). The time limit is for each surrogate's search.

    `together` gives some of the surrogates as one batch. While a maximum is being yielded, the
    `doubts` and `cut_short` of `subproblems` are about that one.
    """
    began = time.monotonic()
    seconds = subproblems.time_limit or np.inf
    _prepare(subproblems, surrogates, limits, began + seconds)
    shared_doubts = list(subproblems.doubts) if subproblems.spends_calls else []
    has_corners = subproblems.every_solution() is None and not subproblems.is_local
    is_increasing = all(surrogate.is_increasing for surrogate in surrogates)
    attainable = Attainable(subproblems, is_increasing) if has_corners else None
    for start in range(0, len(surrogates), _TOGETHER):
        rows = slice(start, start + _TOGETHER)
        subproblems.deadline = began + _CLIMBING * seconds
        scopes = _scopes(subproblems, attainable, surrogates[rows], together(rows))
        for surrogate, scope in zip(surrogates[rows], scopes, strict=True):
            subproblems.deadline = began + seconds
            subproblems.doubts, subproblems.cut_short = list(shared_doubts), False
            yield maximize(subproblems, surrogate, scope)
            began = time.monotonic()


def _prepare(
    subproblems: Subproblems, surrogates: Sequence[Surrogate], limits: Array, deadline: float
) -> None:
    """Set the scale and the limits, and make sure that some solution is within those."""
    subproblems.check_feasible()
    if subproblems.spends_calls:
        subproblems.seek(limits)
        subproblems.limit_to(limits)
        subproblems.explore(1.0, [surrogate.values for surrogate in surrogates])
    if subproblems.every_solution() is not None:
        subproblems.limit_to(limits)
        return
    now = time.monotonic()
    subproblems.deadline = now + _CLIMBING * (deadline - now)
    scale_roughly(subproblems)
    subproblems.limit_to(limits)
    subproblems.deadline = deadline
    is_met = any(subproblems.obeys(solution.z) for solution in subproblems.known)
    if not is_met and subproblems.maximize(np.zeros(subproblems.count)) is None:
        what = "A local search found no solution" if subproblems.is_local else "No solution is"
        raise InfeasibleError(f"{what} within the limits.")


def _scopes(
    subproblems: Subproblems,
    attainable: Attainable | None,
    surrogates: Sequence[Surrogate],
    together: Differentiable,
) -> list[Anywhere]:
    if attainable is None:
        return [Anywhere(scale=_spread(subproblems, surrogate)) for surrogate in surrogates]
    starts_for = partial(attainable.starts_for, samples=attainable.samples())
    starts, scales = map(np.array, zip(*map(starts_for, surrogates), strict=True))
    first = surrogates[0]
    # Splitting boxes finds its own way to the top.
    is_split = not first.is_concave and takes_pieces(attainable) and first.pieces() is not None
    if not (is_split and subproblems.is_convex_set):
        starts = attainable.climbed(together, starts, scales)
    return [Anywhere(attainable, *own) for own in zip(starts, scales, strict=True)]


def _spread(subproblems: Subproblems, surrogate: Surrogate) -> float:
    if not subproblems.is_local:
        return 1.0
    values = surrogate.values(np.random.default_rng(0).random((64, subproblems.count)))
    values = values[np.isfinite(values)]
    return float(values.max() - np.median(values) or 1.0) if len(values) else 1.0
