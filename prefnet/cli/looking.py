"""The commands that look at a problem, with no questions asked."""

from __future__ import annotations

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from prefnet.cli import options as o
from prefnet.cli.sources import ProblemFlags, file_of
from prefnet.ui.screen import Screen
from solvers import display
from solvers.errors import plain


def inspect(
    file: o.ProblemFile,
    flags: ProblemFlags,
    time_limit: o.TimeLimit = None,
    solver: o.Solver = None,
    as_json: o.Json = False,
) -> None:
    """Show a problem's size, kind, ideal and nadir, and the methods that fit it.

    The ranges of a simulator take 40% of its calls or more, which are not saved.
    """
    screen = Screen(stderr=as_json)
    with screen.busy("Reading the problem"):
        from prefnet.methods import methods_for
        from prefnet.study.result import caveats
        from solvers.search.ranges import ranges
        from solvers.statements.calls import BlackBox

        problem = flags.problem_in(file)
        methods = methods_for(problem)
    fitting = f"Methods that fit: {', '.join(methods)}."
    if isinstance(problem.program, BlackBox) and sys.stdin.isatty() and not as_json:
        offer = "Its ranges take 40% of its calls or more, which are not saved. Find them?"
        if not screen.agrees(offer):
            screen.summary(problem.summary()._replace(notes=[fitting]))
            return
    with screen.busy("Finding its ranges"):
        found = ranges(problem, time_limit=time_limit, solver=solver)
    notes = caveats(problem, found, cut_short=False)
    if as_json:
        ends = {"ideal": found.ideal.tolist(), "nadir": found.nadir.tolist()}
        about: dict[str, Any] = {"name": problem.name, "kind": problem.kind, "size": problem.size}
        objectives = [{k: v for k, v in o.as_data().items() if v != ()} for o in problem.objectives]
        about |= {"objectives": objectives} | vars(found) | ends
        print(json.dumps(about | {"methods": methods, "notes": notes}, indent=2))
        return
    rows = [
        (own.heading, own.sense, own.text(best, best - worst), own.text(worst, best - worst))
        for own, best, worst in zip(problem.objectives, found.ideal, found.nadir, strict=True)
    ]
    header = ("objective", "sense", "ideal", "nadir")
    notes.append(fitting)
    screen.summary(display.Summary(problem.summary().title, header, rows, notes))


def front(
    file: o.ProblemFile,
    flags: ProblemFlags,
    out: Annotated[
        Path | None, typer.Option(*o.OUT, help="The CSV file; by default standard output.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw it in this .png, .svg or .pdf.")] = None,
    points: Annotated[int, typer.Option(help="The size of a sample.")] = 100,
    seconds: Annotated[float, typer.Option(help="After these, make do with a sample.")] = 300,
    time_limit: o.TimeLimit = None,
    solver: o.Solver = None,
) -> None:
    """List the solutions that no other beats: all of them, or a well-spread sample."""
    screen = Screen(stderr=out is None)
    with screen.busy("Reading the problem"):
        from prefnet import storage
        from prefnet.study import whole_front

        for path in filter(None, (out, plot)):
            storage.check_output(path, file_of(file))
        if plot:
            from prefnet.ui import plots

            plots.check_format(plot)
        problem = flags.problem_in(file)
        found = whole_front.front(
            problem, points=points, seconds=seconds, time_limit=time_limit, solver=solver
        )
    text = found.to_csv(out)
    if out is None:
        print("\n".join(map(plain, text.splitlines())))
        screen.say(" ".join([f"{found.title}.", *found.notes]))
    else:
        screen.summary(found.summary())
    if plot:
        plots.save(plots.front(found), plot)
    for path in filter(None, (out, plot)):
        screen.say(f"Wrote {path}")
