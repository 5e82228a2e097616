"""A Pyomo model: as matrices if it is linear, and else as formulas."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from solvers.errors import InfeasibleError, PrefnetError, import_extra, listing, quote, suggest
from solvers.formulas.expression import FUNCTIONS
from solvers.formulas.parser import in_formula
from solvers.formulas.program import Formulas
from solvers.reading.sheet import column_names
from solvers.statements.objective import Objective
from solvers.statements.program import Linear, Program
from solvers.statements.region import Region, matrix_from_rows

# Components of any other type would restrict the model in a way that is not read here.
_UNDERSTOOD = {
    *("Block", "BuildAction", "BuildCheck", "Constraint", "Expression", "Objective", "Param"),
    *("RangeSet", "Set", "SetOf", "Suffix", "Var", "Port", "ExternalFunction"),
}
_OPERATORS = {"prod": "*", "mon": "*", "div": "/", "pow": "^", "sum": "+"}


def read_pyomo(
    model: Any, maximize: Sequence[str], minimize: Sequence[str]
) -> tuple[tuple[Objective, ...], tuple[str, ...], Program, str]:
    pyo = import_extra("pyomo.environ", "pyomo", "from_pyomo")
    if not isinstance(model, pyo.Model):
        raise PrefnetError(f"Expected a Pyomo model, not {type(model).__name__}.")
    if not model.is_constructed():
        raise PrefnetError("The Pyomo model is abstract; give prefnet its create_instance(data).")
    for part in model.component_objects(active=True, descend_into=True):
        if part.ctype.__name__ not in _UNDERSTOOD:
            raise PrefnetError(
                f"prefnet cannot read {quote(part.name)}, a {part.ctype.__name__}. "
                "Transform the model into one of plain constraints first."
            )
    objectives, goals = _objectives(pyo, model, column_names(maximize), column_names(minimize))
    rows = list(model.component_data_objects(pyo.Constraint, active=True))
    reader = _Reader(pyo, model, [*goals, *(row.body for row in rows)])
    names = tuple(variable.name for variable in reader.variables)
    title = "" if model.name == "unknown" else model.local_name
    return objectives, names, reader.program(names, objectives, goals, rows), title


def _objectives(
    pyo: Any, model: Any, maximize: list[str], minimize: list[str]
) -> tuple[tuple[Objective, ...], list[Any]]:
    def all_of(*types: Any) -> list[Any]:
        # People switch objectives off in turn, since a solver takes only one.
        blocks = model.block_data_objects(active=True)
        return [p for b in blocks for p in b.component_data_objects(types, descend_into=False)]

    if not (maximize or minimize):
        own = all_of(pyo.Objective)
        if len(own) < 2:
            raise PrefnetError(
                f"A problem needs at least two objectives; this model has {len(own)}. Name "
                "objectives, expressions, constraints or variables with maximize and minimize."
            )
        senses = ["max" if goal.sense == pyo.maximize else "min" for goal in own]
        return Objective.several(len(own), senses, [g.name for g in own]), [g.expr for g in own]
    known = {p.name: p for p in all_of(pyo.Objective, pyo.Expression, pyo.Constraint, pyo.Var)}
    wanted, senses = maximize + minimize, ["max"] * len(maximize) + ["min"] * len(minimize)
    for name in wanted:
        if name not in known:
            raise PrefnetError(f"The model has nothing named {quote(name)}. {suggest(name, known)}")
    goals = [known[n].body if known[n].ctype is pyo.Constraint else known[n] for n in wanted]
    return Objective.several(len(wanted), senses, wanted), goals


class _Reader:
    def __init__(self, pyo: Any, model: Any, expressions: Sequence[Any]) -> None:
        from pyomo.core.expr import identify_variables

        self.pyo = pyo
        declared = {id(v): v for v in model.component_data_objects(pyo.Var, active=True)}
        used = {id(v): v for expression in expressions for v in identify_variables(expression)}
        self.variables = list((declared | used).values())
        self.places = {id(variable): place for place, variable in enumerate(self.variables)}

    def program(
        self,
        names: Sequence[str],
        objectives: Sequence[Objective],
        goals: list[Any],
        rows: list[Any],
    ) -> Program:
        if not self.variables:
            raise PrefnetError("The Pyomo model has no variables.")
        box = Region.box(*map(np.array, zip(*map(_limits, self.variables), strict=True)))
        titles = [*(objective.name for objective in objectives), *(row.name for row in rows)]
        forms = list(map(self._form, titles, [*goals, *(row.body for row in rows)]))
        lower, upper = np.reshape([_ends(row.lb, row.ub) for row in rows], (-1, 2)).T
        for i in np.flatnonzero(np.isposinf(lower) | np.isneginf(upper)).tolist():
            raise InfeasibleError(
                f"The constraint {quote(rows[i].name)} asks for an infinite value."
            )
        k, is_linear = len(goals), np.array([form.is_linear() for form in forms])
        matrix = matrix_from_rows([self._coefficients(form) for form in forms], len(names))
        constants = np.array([float(form.constant) for form in forms])
        for i in np.flatnonzero(~np.isfinite(abs(matrix).sum(axis=1) + constants)).tolist():
            raise PrefnetError(f"{quote(titles[i])} holds a number that is NaN or infinite.")
        plain = np.flatnonzero(is_linear[k:])
        region = box.with_rows(
            matrix[k + plain],
            lower[plain] - constants[k + plain],
            upper[plain] - constants[k + plain],
            [rows[i].name for i in plain],
        )
        if is_linear.all():
            return Linear(matrix[:k], constants[:k], region)
        curved = {
            rows[i].name: _relation(lower[i], self._text(rows[i].name, forms[k + i]), upper[i])
            for i in np.flatnonzero(~is_linear[k:] & (np.isfinite(lower) | np.isfinite(upper)))
        }
        texts = {
            title: self._text(title, form) for title, form in zip(titles[:k], forms, strict=False)
        }
        return Formulas(names, region, texts, curved)

    def _form(self, name: str, expression: Any) -> Any:
        """A constant, a linear part and the rest, with parameters and fixed variables filled in."""
        from pyomo.repn import generate_standard_repn

        try:
            return generate_standard_repn(expression, quadratic=False)
        except (ValueError, TypeError, ArithmeticError) as error:
            raise PrefnetError(f"{quote(name)} cannot be read: {error}".splitlines()[0]) from None

    def _coefficients(self, form: Any) -> dict[int, float]:
        pairs = zip(form.linear_vars, form.linear_coefs, strict=True)
        return {self.places[id(variable)]: float(weight) for variable, weight in pairs}

    def _text(self, name: str, form: Any) -> str:
        pairs = zip(form.linear_vars, form.linear_coefs, strict=True)
        terms = [f"{float(weight)!r}*{in_formula(variable.name)}" for variable, weight in pairs]
        rest = [] if form.nonlinear_expr is None else [self._formula(name, form.nonlinear_expr)]
        return " + ".join([repr(float(form.constant)), *terms, *rest])

    def _formula(self, name: str, node: Any) -> str:
        if not hasattr(node, "is_fixed") or node.is_fixed():
            return f"({float(self.pyo.value(node))!r})"
        if node.is_variable_type():
            return in_formula(node.name)
        if node.is_named_expression_type():
            return self._formula(name, node.expr)
        operation = node.getname().lower()
        is_external = "External" in type(node).__name__  # whatever it is called
        if is_external or operation not in (*_OPERATORS, *FUNCTIONS, "neg", "log10"):
            raise PrefnetError(
                f"{quote(name)} uses {quote(operation)}, which formulas do not have. They have "
                f"{listing(FUNCTIONS, 30)}; for anything else, use Problem.from_simulator."
            )
        parts = [self._formula(name, argument) for argument in node.args]
        if operation in _OPERATORS:
            return f"({_OPERATORS[operation].join(parts)})"
        return f"(-{parts[0]})" if operation == "neg" else f"{operation}({', '.join(parts)})"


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
    return *_ends(variable.lb, variable.ub), variable.is_integer()


def _ends(lower: Any, upper: Any) -> tuple[float, float]:
    return -np.inf if lower is None else float(lower), np.inf if upper is None else float(upper)


def _relation(lower: float, body: str, upper: float) -> str:
    if lower == upper:
        return f"{body} = {float(upper)!r}"
    ends = [[repr(float(end))] if np.isfinite(end) else [] for end in (lower, upper)]
    return " <= ".join([*ends[0], body, *ends[1]])
