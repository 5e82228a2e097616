"""Solving a linear program with or without integers, and believing only what can be checked."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from solvers.checks import Array
from solvers.problem.region import Region
from solvers.subproblems import highs
from solvers.subproblems.checking import RowCheck, refusal
from solvers.subproblems.goal import Goal
from solvers.subproblems.highs import Answer
from solvers.subproblems.ladders import laddered, leverage
from solvers.subproblems.scaling import column_sizes, extremes, in_units, row_units
from solvers.subproblems.status import failure, timeout
from solvers.subproblems.tightening import restricted, tightened

_WORTH_TIGHTENING = 1e3  # in leverage, as `ladders` measures it
_DELICATE = 1e6  # beyond this leverage, even a feasible answer needs a second opinion
_DELICATE_COSTS = 1e8
_MODEST = 1e5  # the leverage that a big M is cut to, for a first opinion
_BOOST = 1e3  # a goal is scaled up, so that its small terms stay above the dual tolerance
_MOST_GAIN = 1e4  # beyond which scaling up one objective would swamp the others
_LOSS = 1e-6  # what rounding may cost, in u, before it shows that the solver leant on a fraction
_STRICT = {"primal_feasibility_tolerance": 1e-10, "mip_feasibility_tolerance": 1e-10}


class Frame(NamedTuple):
    """Points u = `slopes` * (costs x) + `shifts`."""

    slopes: Array
    shifts: Array


class _Form(NamedTuple):
    """The program as HiGHS gets it. Its first n variables are x / sizes."""

    region: Region
    costs: Any
    is_part: bool = False  # whether it leaves solutions out


class MatrixSolver:
    """Goals over `region`, with objectives `costs` (k, n) x. Results are in the units given."""

    def __init__(self, region: Region, costs: Any, time_limit: float | None = None) -> None:
        self.region, self.costs = region, costs
        self.limits: dict[str, Any] = {} if time_limit is None else {"time_limit": time_limit}
        self.has_integers = bool(region.integer.any())
        if leverage(region.matrix, region.integer).max(initial=0) > _WORTH_TIGHTENING:
            region = tightened(region)
        self.sizes = column_sizes(region, costs)
        scaled_costs = sparse.csr_array(costs @ sparse.diags_array(self.sizes))
        self.form = _Form(in_units(region, self.sizes), scaled_costs)
        self.check = RowCheck(self.region, self.sizes)
        self.is_delicate = bool(
            leverage(self.form.region.matrix, region.integer).max(initial=0) > _DELICATE
            or leverage(scaled_costs, region.integer).max() > _DELICATE_COSTS
        )

    @cached_property
    def cost_units(self) -> Array:
        """Each objective's largest coefficient (k,) on a variable that can move, or else 1.

        It is lowered where a huge penalty would push the ordinary ones below a solver's tolerance.
        """
        movable = sparse.diags_array(1.0 * (self.region.lower < self.region.upper))
        smallest, largest = extremes(self.form.costs @ movable)
        return np.where(largest > 0, np.clip(1e3 * smallest, largest / 1e7, largest), 1.0)

    def is_feasible(self) -> bool:
        nothing = np.zeros(self.costs.shape[0])
        return self.maximize(Goal(nothing), Frame(1 / self.cost_units, nothing)).x is not None

    def maximize(self, goal: Goal, frame: Frame) -> Answer:
        """A checked solution, or a confirmed "infeasible" or "unbounded"; else a `SolverError`."""
        found: list[tuple[float, Array]] = []
        denials, error = 0, failure("HiGHS", "its answers contradict each other")
        # A floor that is out of reach is no surprise, and proving it twice would double the wait.
        opinions = 2 if self.is_delicate else 1
        denials_needed = opinions if goal.has_floors and self.has_integers else 2
        for form, options in self._attempts():
            costs, region = _program(form, goal, frame, self.cost_units)
            answer = highs.maximize(costs, region, **options | self.limits)
            if form.is_part and not self._is_modest(answer):
                continue
            if answer.x is not None:
                x, fault = self._checked(answer.x, goal, frame)
                if fault is not None:
                    error = refusal(fault) if fault else error
                elif answer.status == "cut short":
                    return Answer("cut short", x)
                else:
                    found.append((float(goal.value(self._point(x, frame))), x))
            elif answer.status == "cut short":
                error = timeout("HiGHS", self.limits["time_limit"])
                break
            elif "unbounded" in answer.status and self._has_ray(goal, frame):
                return Answer("unbounded")
            elif "infeasible" in answer.status:
                denials += 1
            else:
                error = failure("HiGHS", answer.cause)
            if len(found) == opinions or (not found and denials == denials_needed):
                break
        if found:
            return Answer("optimal", max(found, key=lambda pair: pair[0])[1])
        if denials >= denials_needed:
            return Answer("infeasible")
        raise error

    def _attempts(self) -> Iterator[tuple[_Form, dict[str, Any]]]:
        """Ways to pose a subproblem, each with its options, in the order to try them."""
        off = {"presolve": "off"}
        if not self.has_integers:
            yield from ((self.form, o) for o in (off, {}, off | _STRICT, {"solver": "ipm"}))
            return
        if self.is_delicate and self._restricted:
            yield self._restricted, {}
        yield self.form, {}
        yield self.form, off | _STRICT
        yield self._laddered, off  # presolve would take a ladder apart again
        yield self._laddered, off | _STRICT

    @cached_property
    def _laddered(self) -> _Form:
        region, costs = laddered(self.form.region), self.form.costs.copy()
        costs.resize((costs.shape[0], len(region.lower)))
        return _Form(region, costs)

    @cached_property
    def _restricted(self) -> _Form | None:
        region = self.form.region
        part = restricted(region, _MODEST * row_units(region.matrix, region.integer))
        return None if part is None else _Form(part, self.form.costs, is_part=True)

    def _is_modest(self, answer: Answer) -> bool:
        """Whether an answer is a solution far within what a smaller M allows."""
        size = len(self.sizes)
        return answer.x is not None and bool(np.abs(answer.x[:size]).max() < _MODEST / 100)

    def _point(self, x: Array, frame: Frame) -> Array:
        return np.asarray(frame.slopes * (self.costs @ x) + frame.shifts)

    def _checked(self, y: Array, goal: Goal, frame: Frame) -> tuple[Array, str | None]:
        """The solver's `y` as a rounded x, and its fault: a row's name, "" for a loss, or None."""
        raw = self.sizes * y[: len(self.sizes)]
        promised, x = goal.value(self._point(raw, frame)), self.region.tidy(raw)

        def fault_of(x: Array) -> str | None:
            u = self._point(x, frame)
            noise = _LOSS + 1e-13 * float((np.abs(frame.slopes) * (abs(self.costs) @ abs(x))).max())
            lost = float(promised - goal.value(u)) / max(1.0, abs(float(promised)))
            is_loss = max(float(goal.shortfall(u)), lost) > noise
            return self.check.broken(x) or ("" if is_loss else None)

        fault = fault_of(x)
        if fault is None or not self.has_integers or self.region.integer.all():
            return x, fault
        rest = _program(self._fixed(x), goal, frame, self.cost_units)
        polished = highs.maximize(*rest, **self.limits).x
        if polished is None:
            return x, fault
        x = self.region.tidy(np.where(self.region.integer, x, self.sizes * polished[: len(x)]))
        return x, None if fault_of(x) is None else fault

    def _fixed(self, x: Array) -> _Form:
        """The linear program that is left when the integers are those of `x`."""
        region = self.form.region
        lower, upper = (np.where(region.integer, x, end) for end in (region.lower, region.upper))
        none = np.zeros_like(region.integer)
        return _Form(replace(region, lower=lower, upper=upper, integer=none), self.form.costs)

    def _has_ray(self, goal: Goal, frame: Frame) -> bool:
        """Whether some direction keeps every row and gains for ever. Sizes cannot mislead here."""
        region = self.form.region

        def open_ends(limits: Array, end: float) -> Array:
            return np.where(np.isinf(limits), end, 0.0)

        cone = Region(
            region.matrix,
            *(open_ends(region.row_lower, -np.inf), open_ends(region.row_upper, np.inf)),
            region.row_names,
            *(open_ends(region.lower, -1), open_ends(region.upper, 1)),
            np.zeros_like(region.integer),
        )
        costs = self.form.costs.T @ (goal.weights * frame.slopes)
        costs = _BOOST * costs / max(np.abs(costs * (cone.lower < cone.upper)).max(), 1e-300)
        ray = highs.maximize(costs, cone, **_STRICT).x
        return (
            ray is not None
            and costs @ ray > 1e-9 * (np.abs(costs) @ np.abs(ray))
            and RowCheck(cone, np.full(len(ray), 1e-6), 1e-9).broken(ray) is None
        )


def _program(form: _Form, goal: Goal, frame: Frame, units: Array) -> tuple[Array, Region]:
    """The costs and region of one subproblem. With cuts, gain * u and the least cut follow x.

    Solvers' tolerances are absolute, so rows are scaled to have coefficients near 1 or more.
    """
    region, k = form.region, len(goal.weights)
    reach = 1 / np.abs(frame.slopes * units)  # each range, in its objective's largest coefficients
    floors = np.full(k, -np.inf) if goal.floors is None else goal.floors
    if goal.cuts is None:
        least = 1 / (float((goal.weights / reach).max()) or 1.0)
        gain = np.clip(reach[goal.weights > 0].max(initial=0), least, _MOST_GAIN * least)
        costs = form.costs.T @ (_BOOST * gain * (goal.weights * frame.slopes))
        if not (held := np.isfinite(floors)).any():
            return costs, region
        rows = _times(form.costs, reach * frame.slopes)[held]
        limits = reach * (floors - frame.shifts)
        return costs, region.with_rows(
            rows, limits[held], np.full(held.sum(), np.inf), [""] * held.sum()
        )
    gain = max(1.0, min(float(np.median(reach)), _MOST_GAIN), reach.max() / _MOST_GAIN**1.5)
    gains, floors, shifts = (
        _times(form.costs, gain * frame.slopes),
        gain * floors,
        gain * frame.shifts,
    )
    count, size = len(goal.cuts), len(region.lower)
    region = region.with_columns(np.r_[floors, -np.inf], np.full(k + 1, np.inf))
    on_u = np.r_[-np.eye(k, k + 1), np.c_[goal.cuts[:, :-1], -np.ones(count)]]
    gains.resize((k + count, size))
    region = region.with_rows(
        sparse.hstack([gains, sparse.csr_array(on_u)], format="csr"),
        np.r_[-shifts, -gain * goal.cuts[:, -1]],
        np.r_[-shifts, np.full(count, np.inf)],
        [""] * (k + count),
    )
    return _BOOST * np.r_[np.zeros(size), goal.weights, 1.0], region


def _times(matrix: Any, factors: Array) -> Any:
    """A CSR `matrix` with each row multiplied by its factor."""
    product = matrix.copy()
    product.data *= np.repeat(factors, np.diff(matrix.indptr))
    return product
