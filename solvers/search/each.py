"""The maxima of many surrogates over one problem, with the solves that they can share made once."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from solvers.checks import Array
from solvers.errors import InfeasibleError
from solvers.search.anywhere import Anywhere, checked_pieces
from solvers.search.attainable import Attainable
from solvers.search.maximum import maximize
from solvers.search.ranges import scale_roughly
from solvers.search.surrogate import Maximum, Surrogate, scale_of
from solvers.subproblems.base import Subproblems
from solvers.subproblems.exploration import OPENING
from solvers.subproblems.goal import Differentiable
from solvers.subproblems.matrix.linear import LinearSubproblems

_TOGETHER = 50  # surrogates that climb as one batch
_ROUNDING = 1e-12
_CLIMBING = 0.3  # the share of the time limit that a climb may take


def maximize_each(
    subproblems: Subproblems,
    surrogates: Sequence[Surrogate],
    together: Callable[[slice], Differentiable],
    limits: Array,
) -> Iterator[Maximum]:
    """Anywhere within the signed `limits` (k,). The time limit is for each surrogate's search.

    `together` gives some of the surrogates as one batch. While a maximum is being yielded, the
    `diagnostics` and `cut_short` of `subproblems` are about that one.
    """
    began = time.monotonic()
    seconds = subproblems.time_limit or np.inf
    _prepare(subproblems, surrogates, limits, began + seconds)
    # Only a simulator's doubts are about more than the scale.
    notes = subproblems.diagnostics if subproblems.spends_calls else []
    was_cut_short = subproblems.spends_calls and subproblems.cut_short
    has_corners = subproblems.every_solution() is None and not subproblems.is_local
    is_increasing = all(surrogate.is_increasing for surrogate in surrogates)
    attainable = Attainable(subproblems, is_increasing) if has_corners else None
    for start in range(0, len(surrogates), _TOGETHER):
        rows = slice(start, start + _TOGETHER)
        subproblems.deadline = began + _CLIMBING * seconds
        scopes = _scopes(subproblems, attainable, surrogates[rows], together(rows))
        for surrogate, scope in zip(surrogates[rows], scopes, strict=True):
            subproblems.deadline = began + seconds
            subproblems.diagnostics, subproblems.cut_short = list(notes), was_cut_short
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
        subproblems.deadline = deadline
        for share in np.linspace(OPENING, 1, 7)[1:]:
            subproblems.cut_short |= subproblems.is_late
            if not subproblems.cut_short:
                subproblems.explore(share, [surrogate.values for surrogate in surrogates])
    if subproblems.every_solution() is not None:
        # Three times 1.1 is within a limit of 3.3.
        subproblems.limit_to(limits - _ROUNDING * np.abs(limits))
        return
    if deadline < np.inf:
        subproblems.maximize(np.zeros(subproblems.count))  # on which later solves can fall back
    now = time.monotonic()
    subproblems.deadline = now + _CLIMBING * (deadline - now)
    scale_roughly(subproblems)
    subproblems.limit_to(limits)
    subproblems.deadline = deadline
    is_met = bool(subproblems.known_within_limits())
    if not is_met and subproblems.maximize(np.zeros(subproblems.count)) is None:
        what = "A local search found no solution" if subproblems.is_local else "No solution is"
        raise InfeasibleError(f"{what} within the limits.")


def _scopes(
    subproblems: Subproblems,
    attainable: Attainable | None,
    surrogates: Sequence[Surrogate],
    together: Differentiable,
) -> list[Anywhere]:
    first = surrogates[0]  # all have one architecture
    if attainable is None:
        points = np.random.default_rng(0).random((64, subproblems.count))
        if not subproblems.is_local:
            return [Anywhere() for _ in surrogates]
        return [Anywhere(scale=scale_of(own.values(points), own)) for own in surrogates]
    starts, scales = attainable.starts_for(together, surrogates)
    is_linear = attainable.has_true_ends and isinstance(subproblems, LinearSubproblems)
    is_exact = is_linear and not first.is_concave
    is_exact = is_exact and checked_pieces(attainable, first.over(scales[0])) is not None
    # Without integers, the exact search finds its own way to the top.
    if not (is_exact and subproblems.is_convex_set):
        starts = attainable.climbed(together, starts, scales, not (is_exact or first.is_concave))
    return [Anywhere(attainable, *own, is_exact) for own in zip(starts, scales, strict=True)]
