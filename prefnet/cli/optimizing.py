"""The command that finds a saved model's optimum."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from prefnet.cli import options as o
from prefnet.cli.bundles import saved_model
from prefnet.cli.sources import ProblemFlags
from prefnet.ui.screen import Screen
from solvers import display
from solvers.errors import PrefnetError, abridged

if TYPE_CHECKING:
    from prefnet.optimization.optimum import Optimum

_SHOWN_VARIABLES = 40


def optimize(
    file: o.ProblemFile,
    model: Annotated[Path, Option(help="A saved model.")],
    flags: ProblemFlags,
    person: Annotated[
        str | None, Option(help="Whose optimum; by default the population's.")
    ] = None,
    everybody: Annotated[bool, Option("--all", help="The optimum of each of its people.")] = False,
    architecture: o.Architecture = None,
    limit: o.Limit = None,
    time_limit: Annotated[
        float | None,
        Option(metavar="SECONDS", help="The longest that one person's search may take."),
    ] = None,
    solver: o.Solver = None,
    as_json: o.Json = False,
) -> None:
    """Find the solution that a saved model likes best, with no questions asked."""
    if everybody and person is not None:
        raise PrefnetError("Give --person or --all, but not both.")
    screen = Screen(stderr=as_json)
    with screen.busy("Reading the problem"):
        from prefnet.optimization import optima
        from prefnet.ui.commands import typed_limit

        fitted = saved_model(model, architecture)
        problem = flags.problem_in(file)
    _check_people(fitted, person, everybody)
    limits = dict(typed_limit(problem.objectives, text) for text in limit or ())
    options: dict[str, Any] = {"limits": limits, "time_limit": time_limit, "solver": solver}
    if everybody:
        each = optima.optimize_all(problem, fitted, **options)
        if as_json:
            print(json.dumps({str(name): own.to_dict() for name, own in each.items()}, indent=2))
        else:
            screen.summary(_summary_of_all(each))
        return
    with screen.busy("Searching"):
        found = optima.optimize(problem, fitted, person, **options)
    if as_json:
        print(json.dumps(found.to_dict(), indent=2))
        return
    screen.summary(found.summary())
    if plan := problem.plan_of(found.x):
        more = len(plan) - _SHOWN_VARIABLES
        notes = [f"And {more:,} more, which --json lists."] * (more > 0)
        screen.summary(display.Summary("", ("variable", "value"), plan[:_SHOWN_VARIABLES], notes))


def _check_people(fitted: Any, person: str | None, everybody: bool) -> None:
    if fitted.people is None and (everybody or person is not None):
        raise PrefnetError("This model was fitted without groups, so leave out --person and --all.")
    needs_one = len(fitted.people or ()) > 1 and not fitted.has_population
    if needs_one and person is None and not everybody:
        raise PrefnetError("This model has one network a person: give --person or --all.")


def _summary_of_all(each: dict[Any, Optimum]) -> display.Summary:
    """A table of everybody's optimum. Each note stands once, with the people it is about."""
    problem = next(iter(each.values())).problem
    has_labels = problem.table is not None
    rows = [
        [
            str(name),
            *([own.label or ""] if has_labels else []),
            *own.texts(),
            display.number(own.value),
            "" if own.bound is None else display.number(own.bound),
        ]
        for name, own in each.items()
    ]
    whose: dict[str, list[str]] = {}
    for name, own in each.items():
        for note in own.notes:
            whose.setdefault(note, []).append(str(name))
    notes = [n if len(to) == len(each) else f"{abridged(to)}: {n}" for n, to in whose.items()]
    headings = [objective.heading for objective in problem.objectives]
    header = ["person", *(["row"] if has_labels else []), *headings, "value", "bound"]
    return display.Summary("Each person's optimum", header, rows, notes)
