"""`optimize` and `optimize_all`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from torch import nn

from prefnet.fitted.model import PreferenceModel
from prefnet.fitted.newcomer import in_units_of, is_of_shares
from prefnet.learning.progress import progress_bar
from prefnet.optimization.optimum import Optimum
from prefnet.optimization.valuation import ModelValuation, ModuleValuation, Valuation
from prefnet.study.steering import first_limits
from prefnet.torch_state import one_thread
from solvers import checks
from solvers.errors import PrefnetError, TimeLimitError, counted
from solvers.problem import Problem
from solvers.search.anywhere import ENDLESS
from solvers.search.each import maximize_each
from solvers.search.ranges import check_problem, ranges
from solvers.search.surrogate import Maximum
from solvers.simulation.ledger import Ledger, usage
from solvers.statements.calls import BlackBox
from solvers.subproblems import subproblems_for
from solvers.subproblems.base import Subproblems
from solvers.subproblems.checking import confirm, refusal
from solvers.subproblems.engines.other_solvers import checked_solver
from solvers.subproblems.solutions import Listing

LOCAL = "This is the best that a local search found, so better solutions may exist."
OUT_OF_TIME = "The search hit the time limit, so better solutions may exist."
OF_THE_CALLS = "This is the best of the calls made, so better solutions may exist."


@one_thread()
def optimize(
    problem: Problem,
    model: PreferenceModel | nn.Module,
    group: Any = None,
    *,
    limits: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    solver: str | None = None,
) -> Optimum:
    """Find the feasible solution that a trained model likes best.

    The optimum is proved over a table, for a piecewise-linear network over a linear or integer
    problem, and for a concave model over any convex one. Anything else is searched locally.

    Args:
        problem: Any problem. A simulator spends its whole budget.
        model: A fitted model, whose columns are matched by name. Or any torch module from objective
            values (n, k), in the user's units, to (n,) or (n, 1).
        group: Whose model; by default the population's, or the only one.
        limits: The worst value to allow, by objective.
        time_limit: The seconds after which the best solution so far is returned, with its bound.
        solver: An installed cvxpy solver, such as "GUROBI", in place of the built-in ones.

    Returns:
        An `Optimum`, with `z` (k,), `x` (n,), `label`, `variables`, `notes` and `to_dict()`. Its
        `value` is the model's prediction there. No solution has more than its `bound`, which is
        None if nothing is proved.

    Raises:
        PrefnetError: If the model does not fit the problem, or no solution is within the limits.

    Example:
        >>> problem = prefnet.Problem.linear(np.eye(2), [[1, 1]], [1])
        >>> prefnet.optimize(problem, model).z.round(1)
        array([0., 1.])
    """
    check_problem(problem)
    valuation: Valuation
    if isinstance(model, PreferenceModel):
        if not (group is None or np.isscalar(group)):
            raise PrefnetError("group must be one person's label. For everybody, use optimize_all.")
        model = _in_units(problem, model, time_limit, solver)
        valuation = ModelValuation(problem, model, model.rows_for(group, 1), group)
    elif not isinstance(model, nn.Module):
        raise PrefnetError(
            f"model must be a fitted model or a torch.nn.Module, not {type(model).__name__}."
        )
    elif group is not None:
        raise PrefnetError("A module has no people, so leave out group.")
    else:
        valuation = ModuleValuation(problem, model)
    return next(_optima(problem, valuation, limits, time_limit, solver))


@one_thread()
def optimize_all(
    problem: Problem,
    model: PreferenceModel,
    *,
    limits: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    solver: str | None = None,
) -> dict[Any, Optimum]:
    """Find each of a model's people their best solution, sharing solves among them.

    Args:
        problem: Any problem. A simulator's one budget serves everybody.
        model: A model that was fitted with groups.
        limits, solver: As for `optimize`.
        time_limit: The seconds for each person's search.

    Returns:
        For each label in `model.people`, what `optimize` returns.

    Raises:
        PrefnetError: If the model has no people, and as `optimize` does.

    Example:
        >>> Z = np.random.default_rng(0).random((60, 2))
        >>> ratings = np.r_[Z[:30] @ [3, 1], Z[30:] @ [1, 3]]
        >>> who = ["a"] * 30 + ["b"] * 30
        >>> both = prefnet.fit(prefnet.Preferences.ratings(Z, ratings, group=who))
        >>> found = prefnet.optimize_all(prefnet.Problem.from_points([[1, 0], [0, 1]]), both)
        >>> found["a"].label, found["b"].label
        ('row 1', 'row 2')
    """
    check_problem(problem)
    if not isinstance(model, PreferenceModel) or model.people is None:
        raise PrefnetError("optimize_all needs a model that was fitted with groups; try optimize.")
    rows = np.arange(len(model.people))
    valuation = ModelValuation(problem, _in_units(problem, model, time_limit, solver), rows)
    optima = _optima(problem, valuation, limits, time_limit, solver)
    found = {}
    with progress_bar(len(model.people), "Optimising") as advance:
        for person, optimum in zip(model.people, optima, strict=True):
            found[person] = optimum
            advance(1)
    return found


def _in_units(
    problem: Problem, model: PreferenceModel, time_limit: Any, solver: Any
) -> PreferenceModel:
    """A model of a simulated population counts from the problem's nadir to its ideal."""
    if not is_of_shares(model):
        return model
    in_units_of(model, problem, None)  # which refuses a misfit before any solve
    if isinstance(problem.program, BlackBox):
        raise PrefnetError(
            "This model counts from a nadir to an ideal, and a simulator's are not known in "
            "advance. Give it to a Study as model=, and finish that."
        )
    return in_units_of(model, problem, ranges(problem, time_limit=time_limit, solver=solver))


def _optima(
    problem: Problem, valuation: Valuation, limits: Any, time_limit: Any, solver: Any
) -> Iterator[Optimum]:
    named = first_limits(problem.objectives, limits)
    floors = problem.signs * [named.get(own.name, np.nan) for own in problem.objectives]
    seconds = None if time_limit is None else checks.positive(time_limit, "time_limit")
    ledger = Ledger()
    subproblems = subproblems_for(problem, seconds, checked_solver(solver), ledger)
    blanks = _on_blanks(problem, valuation)
    maxima = maximize_each(
        subproblems,
        valuation.surrogates(subproblems),
        lambda people: partial(valuation.with_gradients, subproblems, people),
        np.where(np.isnan(floors), -np.inf, floors),
    )
    for person, maximum in enumerate(_in_time(maxima, seconds)):
        z, x = maximum.solution.z, maximum.solution.x
        if row := subproblems.broken(x):
            raise refusal(row)
        # A value that a solver leaves a hair beyond its limit is given as the limit.
        unrounded = problem.equations.objective_values(x) if named and problem.equations else z
        confirm(problem, unrounded, x)
        value = valuation.prediction(float(maximum.value), person)
        bound = None
        if maximum.bound < np.inf and not blanks:
            bound = max(value, valuation.prediction(float(maximum.bound), person))
        said = _on_search(subproblems, maximum) + blanks + valuation.notes(person, maximum.solution)
        said += [*problem.program.remarks, *([usage(ledger.calls)] if ledger.calls else [])]
        known = problem.program.as_known(z.copy(), x)
        yield Optimum(problem, known, x.copy(), value, bound, tuple(said), maximum.solution.errors)


def _in_time(maxima: Iterator[Maximum], seconds: float | None) -> Iterator[Maximum]:
    """Report a time-out with the whole limit, since a single solve knows only its own part."""
    try:
        yield from maxima
    except TimeLimitError:
        raise TimeLimitError(
            f"No solution was found within the time limit of {seconds:g} s. Try a longer limit."
        ) from None


def _on_search(subproblems: Subproblems, maximum: Maximum) -> list[str]:
    said = [*subproblems.warnings(), *subproblems.diagnostics]
    if subproblems.cut_short:
        return [OUT_OF_TIME, *said]
    if maximum.bound == np.inf and not any(ENDLESS in note for note in said):
        return [OF_THE_CALLS if subproblems.spends_calls else LOCAL, *said]
    return said


def _on_blanks(problem: Problem, valuation: Valuation) -> list[str]:
    """The rows that cannot be valued, so that the best of the others proves nothing."""
    table = problem.table
    if table is None:
        return []
    is_blank = np.isnan(valuation.columns.of_listing(Listing(table.points, table.x))).any(axis=1)
    if is_blank.all():
        raise PrefnetError("Every row has a blank in a column that the model needs.")
    labels = [table.label(x) for x in table.x[is_blank]]
    return [counted("Rows left out, for a blank that the model needs", labels)] if labels else []
