"""A Pyomo model: as matrices if it is linear, and else as formulas. Importing this needs Pyomo."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from solvers.adapters.pyomo_components import check_components
from solvers.adapters.pyomo_forms import Forms, unreadable
from solvers.adapters.pyomo_graph import Graph, PyomoOriginal, value_of
from solvers.errors import InfeasibleError, PrefnetError, quote, suggest
from solvers.formulas.program import Formulas
from solvers.reading.sheet import column_names
from solvers.statements.objective import Objective
from solvers.statements.program import LinearProgram, Program
from solvers.statements.region import Region, matrix_from_rows


def read_pyomo(
    model: Any, maximize: Sequence[str], minimize: Sequence[str]
) -> tuple[tuple[Objective, ...], tuple[str, ...], Program, str]:
    if not isinstance(model, pyo.Model):
        raise PrefnetError(f"Expected a Pyomo model, not {type(model).__name__}.")
    if not model.is_constructed():
        raise PrefnetError("The Pyomo model is abstract; give prefnet its create_instance(data).")
    check_components(model)
    objectives, goals = _objectives(model, column_names(maximize), column_names(minimize))
    rows = [_row(row) for row in model.component_data_objects(pyo.Constraint, active=True)]
    declared = model.component_data_objects(pyo.Var, active=True)
    named = {objective.name: goal for objective, goal in zip(objectives, goals, strict=True)}
    title = "" if model.name == "unknown" else model.local_name
    return objectives, *_program(declared, named, rows), title


class _Row(NamedTuple):
    name: str
    lower: float
    body: Any
    upper: float


def _row(constraint: Any) -> _Row:
    try:
        lower, upper = _ends(constraint.lower, constraint.upper)
        row = _Row(constraint.name, lower, constraint.body, upper)
    except (ValueError, TypeError, ArithmeticError) as error:
        raise unreadable(constraint.name, error) from None
    if lower == np.inf or upper == -np.inf:
        raise InfeasibleError(f"The constraint {quote(row.name)} asks for an infinite value.")
    return row


def _objectives(
    model: Any, maximize: list[str], minimize: list[str]
) -> tuple[tuple[Objective, ...], list[Any]]:
    def all_of(*types: Any) -> list[Any]:
        # People switch objectives off in turn, since a solver takes only one.
        blocks = model.block_data_objects(active=True)
        parts = [p for b in blocks for p in b.component_data_objects(types, descend_into=False)]
        return list({id(part): part for part in parts}.values())  # a Reference repeats them

    if not (maximize or minimize):
        own = all_of(pyo.Objective)
        if len(own) < 2:
            raise PrefnetError(
                f"A problem needs at least two objectives; this model has {len(own)}. Name "
                "objectives, expressions, constraints or variables with maximize and minimize."
            )
        senses = ["max" if goal.sense == pyo.maximize else "min" for goal in own]
        return Objective.several(len(own), senses, [g.name for g in own]), own
    known = {p.name: p for p in all_of(pyo.Objective, pyo.Expression, pyo.Constraint, pyo.Var)}
    wanted, senses = maximize + minimize, ["max"] * len(maximize) + ["min"] * len(minimize)
    for name in wanted:
        if name not in known:
            raise PrefnetError(f"The model has nothing named {quote(name)}. {suggest(name, known)}")
    goals = [_row(known[n]).body if known[n].ctype is pyo.Constraint else known[n] for n in wanted]
    return Objective.several(len(wanted), senses, wanted), goals


def _program(
    declared: Iterable[Any], goals: dict[str, Any], rows: list[_Row]
) -> tuple[tuple[str, ...], Program]:
    graph = Graph()
    expressions = [*goals.items(), *((row.name, row.body) for row in rows)]
    roots: list[int] = []
    owners: list[str] = []
    for name, expression in expressions:
        try:
            roots.append(graph.add(expression))
        except ValueError as error:
            raise unreadable(name, error) from None
        owners += [name] * (len(graph.nodes) - len(owners))
    used = [graph.nodes[slot] for slot in graph.variables]
    variables = list({id(variable): variable for variable in (*declared, *used)}.values())
    if not variables:
        raise PrefnetError("The Pyomo model has no variables.")
    box = Region.box(*map(np.array, zip(*map(_limits, variables), strict=True)))
    forms = Forms(graph, roots, variables, owners)
    program = _translated(forms, box, list(goals), rows, roots)
    places = {id(variable): place for place, variable in enumerate(variables)}
    program.original = PyomoOriginal(
        graph,
        [places[id(variable)] for variable in used],
        roots[: len(goals)],
        roots[len(goals) :],
        np.array([row.lower for row in rows]),
        np.array([row.upper for row in rows]),
        [row.name for row in rows],
    )
    return tuple(forms.names[: len(variables)]), program


def _translated(
    forms: Forms, box: Region, goals: list[str], rows: list[_Row], roots: list[int]
) -> Program:
    titles = [*goals, *(row.name for row in rows)]
    read = list(map(forms.form, titles, roots))
    for title, form in zip(titles, read, strict=True):
        if not all(map(math.isfinite, (form.constant, *form.linear.values()))):
            raise PrefnetError(f"{quote(title)} holds a number that is NaN or infinite.")
    objectives = read[: len(goals)]
    bodies = list(zip(rows, read[len(goals) :], strict=True))
    plain = [(row, form) for row, form in bodies if forms.is_linear(form)]
    region = box.with_rows(
        matrix_from_rows([form.linear for _, form in plain], forms.size),
        np.array([row.lower - form.constant for row, form in plain]),
        np.array([row.upper - form.constant for row, form in plain]),
        [row.name for row, _ in plain],
    )
    if all(map(forms.is_linear, read)):
        costs = matrix_from_rows([form.linear for form in objectives], forms.size)
        return LinearProgram(costs, np.array([form.constant for form in objectives]), region)
    curved = {
        row.name: _relation(row.lower, forms.text(row.name, form), row.upper)
        for row, form in bodies
        if not forms.is_linear(form) and np.isfinite([row.lower, row.upper]).any()
    }
    texts = {name: forms.text(name, form) for name, form in zip(goals, objectives, strict=True)}
    names = forms.names[: forms.size]
    return Formulas(names, region, texts, curved, definitions=forms.definition_texts())


def _limits(variable: Any) -> tuple[float, float, bool]:
    if variable.fixed:
        if variable.value is None:
            raise PrefnetError(f"The variable {quote(variable.name)} is fixed, but has no value.")
        return float(variable.value), float(variable.value), False
    if not (variable.is_continuous() or variable.is_integer()):
        raise PrefnetError(
            f"The domain of {quote(variable.name)} is neither an interval nor a run of whole "
            "numbers. State it with binary variables."
        )
    try:
        return *_ends(variable.lower, variable.upper), variable.is_integer()
    except (ValueError, TypeError) as error:
        raise PrefnetError(f"A bound of {quote(variable.name)} cannot be read: {error}") from None


def _ends(lower: Any, upper: Any) -> tuple[float, float]:
    least = -np.inf if lower is None else float(value_of(lower))
    most = np.inf if upper is None else float(value_of(upper))
    if math.isnan(least) or math.isnan(most):
        raise ValueError("it has a limit that is NaN.")
    return least, most


def _relation(lower: float, body: str, upper: float) -> str:
    if lower == upper:
        return f"{body} = {float(upper)!r}"
    ends = [[repr(float(end))] if np.isfinite(end) else [] for end in (lower, upper)]
    return " <= ".join([*ends[0], body, *ends[1]])
