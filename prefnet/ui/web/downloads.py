"""A result as a file to take away."""

from typing import Any

from prefnet.exports import csv_text
from prefnet.study.result import Result


def result_csv(result: Result) -> str:
    problem = result.problem
    rows: list[tuple[Any, ...]] = [("kind", "name", "value", "unit")]
    rows += [
        ("objective", o.name, z, o.unit)
        for o, z in zip(problem.objectives, result.z.tolist(), strict=True)
    ]
    if result.label is not None:
        rows.append(("alternative", result.label, "", ""))
    else:
        variables = problem.program.exported(problem.variables, result.x)
        rows += [("variable", name, value, "") for name, value in variables.items()]
    return csv_text(rows)
