"""Solving a linear program with or without integers, and believing only what can be checked."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from solvers.checks import Array
from solvers.statements.region import Region
from solvers.subproblems.checking import RowCheck, refusal
from solvers.subproblems.engines import highs
from solvers.subproblems.engines.highs import HighsResult
from solvers.subproblems.goal import Goal
from solvers.subproblems.numerics.ladders import laddered, leverage
from solvers.subproblems.numerics.scaling import column_sizes, extremes, in_units, row_units
from solvers.subproblems.numerics.tightening import implied_bounds, restricted, tightened
from solvers.subproblems.status import failure, timeout

_WORTH_TIGHTENING = 1e3  # in leverage, as `ladders` measures it
_DELICATE = 1e6  # beyond this leverage, even a feasible answer needs a second opinion
_DELICATE_COSTS = 1e8
_MODEST = 1e5  # the leverage that a big M is cut to, for a first opinion
_BOOST = 1e3  # a goal is scaled up, so that its small terms stay above the dual tolerance
_MOST_GAIN = 1e4  # beyond which scaling up one objective would swamp the others
_MOST_OTHERS = 8  # of the solutions met on the way; the earlier ones are poor
_LOSS = 1e-6  # what rounding may cost, in u, before it shows that the solver leant on a fraction
_TIED = 1e-9  # in u
_LEAST_DUAL = 1e-6  # ten times HiGHS's tolerance
_STRICT = {"primal_feasibility_tolerance": 1e-10, "mip_feasibility_tolerance": 1e-10}


class Normalization(NamedTuple):
    """Points u = `slopes` * (costs x) + `shifts`."""

    slopes: Array
    shifts: Array


class Branching(NamedTuple):
    """How hard to try with integers. Without `nodes`, the optimum is proved."""

    nodes: int | None = None
    start: Array | None = None  # a feasible x
    held: Array | None = None  # (n,): the values at which integers are fixed, and NaN elsewhere
    is_light: bool = True  # whether to leave out HiGHS's costly heuristics


class _Form(NamedTuple):
    """The program as HiGHS gets it. Its first n variables are x / sizes."""

    region: Region
    costs: Any
    is_part: bool = False  # whether it leaves solutions out


class MatrixSolver:
    """Goals over `region`, with objectives `costs` (k, n) x. Results are in the units given.

    `sizes` (n,) are the variables' usual sizes, if they need not be estimated.
    """

    def __init__(
        self,
        region: Region,
        costs: Any,
        time_limit: float | None = None,
        solver: str | None = None,
        *,
        sizes: Array | None = None,
        through_cvxpy: bool = False,
    ) -> None:
        self.through_cvxpy = through_cvxpy  # which any solver but HiGHS always goes
        self.region, self.costs, self.name = region, costs, solver or "HiGHS"
        self.limits: dict[str, Any] = {} if time_limit is None else {"time_limit": time_limit}
        self.has_integers = bool(region.integer.any())
        self.has_big_m = leverage(region.matrix, region.integer).max(initial=0) > _WORTH_TIGHTENING
        if self.has_big_m:
            region = tightened(region)
        self.sizes = column_sizes(region, costs) if sizes is None else sizes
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
        smallest, largest = extremes(self.form.costs, self.region.lower < self.region.upper)
        return np.where(largest > 0, np.clip(1e3 * smallest, largest / 1e7, largest), 1.0)

    def switched_off(self, x: Array) -> Array:
        """`x` (n,) within what its integers allow. Beside a big M, a solver's tolerance is much."""
        if not (self.has_big_m and self._exact_check.broken(x)):
            return x
        lower, upper = (
            np.where(self.region.integer, x, end) for end in (self.region.lower, self.region.upper)
        )
        held = np.clip(x, *implied_bounds(replace(self.region, lower=lower, upper=upper)))
        held = self.region.tidy(np.where(np.abs(held) < 1e-11 * self.sizes, 0.0, held))
        return x if self._exact_check.broken(held) else held

    @cached_property
    def _exact_check(self) -> RowCheck:
        return RowCheck(self.region, self.sizes.clip(max=1))

    def is_feasible(self) -> bool:
        nothing = np.zeros(self.costs.shape[0])
        frame = Normalization(1 / self.cost_units, nothing)
        return self.maximize(Goal(nothing), frame).x is not None

    def maximize(
        self, goal: Goal, frame: Normalization, branching: Branching | None = None
    ) -> HighsResult:
        """A checked solution, or a confirmed "infeasible" or "unbounded"; else a `SolverError`.

        With `branching` it may also be "unproved", with or without a solution.
        """
        found: list[tuple[float, HighsResult]] = []
        denials, error = 0, failure(self.name, "its answers contradict each other")
        # A floor that is out of reach is no surprise, and proving it twice would double the wait.
        opinions = 2 if self.is_delicate else 1
        denials_needed = opinions if goal.has_floors and self.has_integers else 2
        for form, options in self._attempts():
            answer = self._solve(form, goal, frame, branching, options)
            if form.is_part and not self._is_modest(answer):
                continue
            if answer.x is not None:
                x, fault = self._checked(answer.x, goal, frame)
                if fault is not None:
                    error = refusal(fault) if fault else error
                elif answer.status == "cut short":
                    return self._in_units(answer, x)
                else:
                    value = float(goal.value(self._point(x, frame)))
                    found.append((value, self._in_units(answer, x)))
            elif answer.status == "unproved":
                if not found:
                    return answer
            elif answer.status == "cut short":
                error = timeout(self.name, self.limits["time_limit"])
                break
            elif "unbounded" in answer.status and self._has_ray(goal, frame):
                return HighsResult("unbounded")
            elif "infeasible" in answer.status:
                denials += 1
            else:
                error = failure(self.name, answer.cause)
            if len(found) == opinions or (not found and denials == denials_needed):
                break
        if found:
            return max(found, key=lambda pair: pair[0])[1]
        if denials >= denials_needed:
            return HighsResult("infeasible")
        raise error

    def relaxed(self, goal: Goal, frame: Normalization) -> tuple[Array, Array] | None:
        """The best x without integrality, and weights (k,) for which it is best too."""
        region = replace(self.form.region, integer=np.zeros_like(self.region.integer))
        k = len(goal.weights)
        # With a cut, each objective has a row, whose dual is its weight.
        posed = goal._replace(cuts=np.zeros((1, k + 1))) if goal.cuts is None else goal
        program = _program(_Form(region, self.form.costs), posed, frame, self.cost_units)
        answer = highs.maximize(*program[:2], presolve="off", **self.limits)
        if answer.x is None or answer.duals is None:
            return None
        weights = np.abs(answer.duals[len(region.row_names) :][:k])
        return self.sizes * answer.x[: len(self.sizes)], weights / (weights.sum() or 1.0)

    def among_ties(
        self, optimum: HighsResult, goal: Goal, frame: Normalization
    ) -> HighsResult | None:
        """`goal`, if its one floor leaves only the solutions that tie with `optimum`; else None.

        Those are the ones that keep every row and bound with a dual value tight.
        """
        if optimum.x is None or optimum.duals is None or optimum.reduced_costs is None:
            return None
        assert goal.floors is not None
        if np.abs(goal.floors - self._point(optimum.x, frame)).min() > _TIED:
            return None
        region = self.form.region
        y = optimum.x / self.sizes
        rows = region.matrix @ y
        is_fixed = np.abs(optimum.reduced_costs) > _LEAST_DUAL
        is_tight = np.abs(optimum.duals) > _LEAST_DUAL
        face = replace(
            region,
            lower=np.where(is_fixed, y, region.lower),
            upper=np.where(is_fixed, y, region.upper),
            row_lower=np.where(is_tight, rows, region.row_lower),
            row_upper=np.where(is_tight, rows, region.row_upper),
        )
        unfloored = goal._replace(floors=None)
        answer = self._solve(self.form._replace(region=face), unfloored, frame, None, {})
        if answer.status != "optimal" or answer.x is None:
            return None
        x, fault = self._checked(answer.x, goal, frame)
        is_tied = goal.shortfall(self._point(x, frame)) <= _TIED
        return HighsResult("optimal", x) if fault is None and is_tied else None

    def _solve(
        self,
        form: _Form,
        goal: Goal,
        frame: Normalization,
        branching: Branching | None,
        options: dict[str, Any],
    ) -> HighsResult:
        """Solve one form of the program. The result's gap is in units of the goal."""
        start, options = None, options | self.limits
        if branching is not None:
            options |= highs.LIGHT if branching.is_light else {}
            options |= {} if branching.nodes is None else {"mip_max_nodes": branching.nodes}
            is_own = form.region.lower.shape == self.sizes.shape
            if branching.held is not None and is_own:
                form = _holding(form, branching.held)
            if branching.start is not None and is_own:
                start = branching.start / self.sizes
        costs, region, scale = _program(form, goal, frame, self.cost_units)
        if start is not None and goal.cuts is not None:
            u = self._point(start * self.sizes, frame)
            start = np.r_[start, scale / _BOOST * np.r_[u, goal.value(u) - goal.weights @ u]]
        if self.name.upper() == "HIGHS" and not self.through_cvxpy:
            options |= {} if start is None else {"start": start}
            answer = highs.maximize(costs, region, **options)
        else:
            from solvers.subproblems.engines import engine

            answer = engine.maximize(self.name, costs, region, **options)
        return answer._replace(gap=answer.gap / scale)

    def _in_units(self, answer: HighsResult, x: Array) -> HighsResult:
        met = (
            self.region.tidy(self.sizes * y[: len(x)])
            for y in answer.others[-_MOST_OTHERS:]
            if len(y) >= len(x)
        )
        others = [other for other in met if not self.check.broken(other)]
        return answer._replace(x=x, others=others)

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

    def _is_modest(self, answer: HighsResult) -> bool:
        """Whether an answer is a solution far within what a smaller M allows."""
        size = len(self.sizes)
        return answer.x is not None and bool(np.abs(answer.x[:size]).max() < _MODEST / 100)

    def _point(self, x: Array, frame: Normalization) -> Array:
        return np.asarray(frame.slopes * (self.costs @ x) + frame.shifts)

    def _checked(self, y: Array, goal: Goal, frame: Normalization) -> tuple[Array, str | None]:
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
        rest = _holding(self.form, np.where(self.region.integer, x, np.nan))
        polished = self._solve(rest, goal, frame, None, {}).x
        if polished is None:
            return x, fault
        x = self.region.tidy(np.where(self.region.integer, x, self.sizes * polished[: len(x)]))
        return x, None if fault_of(x) is None else fault

    def _has_ray(self, goal: Goal, frame: Normalization) -> bool:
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
        ray = highs.maximize(costs, cone, None, **_STRICT).x
        return (
            ray is not None
            and costs @ ray > 1e-9 * (np.abs(costs) @ np.abs(ray))
            and RowCheck(cone, np.full(len(ray), 1e-6), 1e-9).broken(ray) is None
        )


def _holding(form: _Form, values: Array) -> _Form:
    """The form with integers fixed at `values` (n,), except where those are NaN."""
    region, is_free = form.region, np.isnan(values)
    lower, upper = (np.where(is_free, end, values) for end in (region.lower, region.upper))
    region = replace(region, lower=lower, upper=upper, integer=region.integer & is_free)
    return form._replace(region=region)


def _program(
    form: _Form, goal: Goal, frame: Normalization, units: Array
) -> tuple[Array, Region, float]:
    """The costs, region and goal's scale. With cuts, gain * u and the least cut follow x.

    Solvers' tolerances are absolute, so rows are scaled to have coefficients near 1 or more.
    """
    region, k = form.region, len(goal.weights)
    reach = 1 / np.abs(frame.slopes * units)  # each range, in its objective's largest coefficients
    floors = np.full(k, -np.inf) if goal.floors is None else goal.floors
    if goal.cuts is None:
        least = 1 / (float(np.abs(goal.weights / reach).max()) or 1.0)
        gain = np.clip(reach[goal.weights != 0].max(initial=0), least, _MOST_GAIN * least)
        costs = form.costs.T @ (_BOOST * gain * (goal.weights * frame.slopes))
        if not (held := np.isfinite(floors)).any():
            return costs, region, _BOOST * gain
        rows = _times(form.costs, reach * frame.slopes)[held]
        limits = reach * (floors - frame.shifts)
        count = int(held.sum())
        region = region.with_rows(rows, limits[held], np.full(count, np.inf), [""] * count)
        return costs, region, _BOOST * gain
    gain = max(1.0, min(float(np.median(reach)), _MOST_GAIN), reach.max() / _MOST_GAIN**1.5)
    gains = _times(form.costs, gain * frame.slopes)
    floors, shifts = gain * floors, gain * frame.shifts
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
    return _BOOST * np.r_[np.zeros(size), goal.weights, 1.0], region, _BOOST * gain


def _times(matrix: Any, factors: Array) -> Any:
    """A CSR `matrix` with each row multiplied by its factor."""
    product = matrix.copy()
    product.data *= np.repeat(factors, np.diff(matrix.indptr))
    return product
