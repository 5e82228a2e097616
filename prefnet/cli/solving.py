"""The commands that solve a problem with a person."""

from __future__ import annotations

import json
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from prefnet.cli import options as o
from prefnet.cli.bundles import Goals, NewStudy, Reading, Simulation
from prefnet.ui.screen import Screen
from solvers import display
from solvers.errors import PrefnetError, SolverError, import_extra

if TYPE_CHECKING:
    from prefnet.study import Study


def demo(method: o.Method = "ensemble", seed: o.Seed = 0, logdir: o.Logdir = None) -> None:
    """Solve the 1996 paper's example with a simulated person."""
    screen = Screen()
    with screen.busy("Setting up"):
        from prefnet.benchmark import paper_example
        from prefnet.study import Study

        study = Study(paper_example(), method, seed, logdir=logdir)
    screen.summary(study.problem.summary())
    screen.say("A simulated person answers, in multiples of five.")
    screen.say("They want to be near the ideal, by the L4 distance.")
    _conduct(study, screen, Simulation("l4", "rounding=5"), as_json=False, verbose=True)


def solve(
    file: o.ProblemFile,
    new: NewStudy,
    goals: Goals,
    reading: Reading,
    simulation: Simulation,
    label: o.Label = None,
    as_json: o.Json = False,
) -> None:
    """Answer questions in the terminal, and get the solution you like best."""
    screen = Screen(stderr=as_json)
    with screen.busy("Reading the problem and finding its ranges"):
        study = new.begin(
            goals.problem(file, label, reading), file, is_saved=not simulation.simulate
        )
    screen.say(study.problem.summary().title)
    _conduct(study, screen, simulation, as_json)


def resume(
    file: o.StudyFile,
    simulation: Simulation,
    time_limit: o.TimeLimit = None,
    logdir: o.Logdir = None,
    as_json: o.Json = False,
) -> None:
    """Continue a saved study, or show its result."""
    screen = Screen(stderr=as_json)
    with screen.busy("Opening the study"):
        from prefnet.study import load_or_look

        study = load_or_look(file, time_limit, logdir)
    if study.conductor.lacking and not study.conductor.is_finished:
        _show_best(study, screen)
        raise PrefnetError(f"{study.conductor.lacking} Then prefnet.serve(study) shows the page.")
    _conduct(study, screen, simulation, as_json)


def inspect(
    file: o.ProblemFile,
    goals: Goals,
    reading: Reading,
    label: o.Label = None,
    time_limit: o.TimeLimit = None,
    solver: o.Solver = None,
    as_json: o.Json = False,
) -> None:
    """Show a problem's size, kind, ideal and nadir, and the methods that fit it."""
    screen = Screen(stderr=as_json)
    with screen.busy("Reading the problem and finding its ranges"):
        from prefnet.methods import methods_for
        from prefnet.study.result import caveats
        from solvers.search.ranges import ranges

        problem = goals.problem(file, label, reading)
        found, methods = ranges(problem, time_limit=time_limit, solver=solver), methods_for(problem)
    notes = caveats(problem, found, cut_short=False)
    if as_json:
        ends = {"ideal": found.ideal.tolist(), "nadir": found.nadir.tolist()}
        about = {"name": problem.name, "kind": problem.kind, "size": problem.size}
        objectives = [vars(objective) for objective in problem.objectives]
        _print_json(
            about
            | {"objectives": objectives}
            | vars(found)
            | ends
            | {"methods": methods, "notes": notes}
        )
        return
    rows = [
        (
            objective.heading,
            objective.sense,
            *(display.number(end, best - worst) for end in (best, worst)),
        )
        for objective, best, worst in zip(problem.objectives, found.ideal, found.nadir, strict=True)
    ]
    header = ("objective", "sense", "ideal", "nadir")
    notes.append(f"Methods that fit: {', '.join(methods)}.")
    screen.summary(display.Summary(problem.summary().title, header, rows, notes))


def serve(
    file: Annotated[Path, typer.Argument(help="A problem, a table or a saved study.")],
    new: NewStudy,
    goals: Goals,
    reading: Reading,
    label: o.Label = None,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="By default 8765, if it is free.")
    ] = None,
    host: Annotated[
        str, typer.Option(help="Any address but loopback makes the page need a token.")
    ] = "127.0.0.1",
    browser: Annotated[bool, typer.Option(help="Open the page in a browser.")] = True,
) -> None:
    """Answer questions on a local web page."""
    for module in ("fastapi", "uvicorn"):
        import_extra(module, "web", "prefnet serve")
    screen = Screen()
    with screen.busy("Setting up"):
        from prefnet.study import Study, load_or_look
        from prefnet.ui.web.columns import ColumnPicker
        from prefnet.ui.web.server import listen, run
        from solvers.formats import TABLES
        from solvers.reading.text import suffix_of

        def begun(goals: Goals, label: str | None) -> Study:
            problem = goals.problem(file, label, reading)
            if new.study is None or not new.study.exists():
                return announced(new.begin(problem, file))
            study = Study.load(
                new.study, problem=problem, time_limit=new.time_limit, logdir=new.logdir
            )
            screen.say(f"Continuing {new.study}, with the settings it began with.")
            return announced(study)

        def announced(study: Study) -> Study:
            again = _command("serve", study)
            screen.say(f"Answers are saved in {study.path}. To continue later: {again}")
            return study

        listener = listen(host, port)
        opened: Study | ColumnPicker
        if file.suffix.lower() == ".json":
            opened = announced(load_or_look(file, new.time_limit, new.logdir))
        elif suffix_of(file) in TABLES and not any(goals.names()):
            opened = ColumnPicker(
                reading.table(file, []),
                lambda more, less, name: begun(Goals.named(more, less), name),
            )
        else:
            opened = begun(goals, label)
    run(opened, listener, host, open_browser=browser, announce=screen.say)


def report(
    file: o.StudyFile,
    out: Annotated[Path | None, typer.Option(*o.OUT, help="By default beside the study.")] = None,
) -> None:
    """Write a study as one self-contained HTML file."""
    from prefnet import storage
    from prefnet.study import load_or_look
    from prefnet.ui.web.pages import report_page

    study = load_or_look(file)
    out = out or storage.unused_name(storage.study_stem(file), ".html", file.parent)
    storage.refuse_to_replace(out, file)
    storage.write_atomically(out, report_page(study.conductor).encode())
    Screen().say(f"Wrote {out}")


def _conduct(
    study: Study, screen: Screen, simulation: Simulation, as_json: bool, verbose: bool = False
) -> None:
    """Take a study to its end, or say how to go on with it."""
    from prefnet.ui.terminal import Terminal

    for remark in study.conductor.remarks:
        screen.say(remark, "yellow")
    if study.path:
        screen.say(f"Answers are saved in {study.path}.")
    try:
        if simulation.simulate:
            _simulate(study, screen, simulation, verbose)
        elif not Terminal(study.conductor, screen).run():
            screen.say(_way_back(study))
            return
    except KeyboardInterrupt:
        screen.say()
        screen.say(f"Interrupted. {_way_back(study)}")
        raise typer.Exit(130) from None
    except EOFError:
        raise PrefnetError(f"The input ended before the study did. {_way_back(study)}") from None
    except SolverError as error:
        _show_best(study, screen)
        raise SolverError(f"{error} {_way_back(study)}") from None
    result = study.finish()
    if as_json:
        _print_json(result.to_dict())
    else:
        screen.result(result)
    if verbose:
        from prefnet.benchmark import Quality, value_function

        quality = Quality(study.problem, value_function(simulation.simulate or "", study.problem))(
            result.z
        )
        screen.say()
        screen.say(
            f"Quality: {quality:.2f}, where 100 is the simulated person's true optimum.", "bold"
        )


def _show_best(study: Study, screen: Screen) -> None:
    if best := study.best:
        screen.say("The best solution so far:")
        screen.result(best)


def _simulate(study: Study, screen: Screen, simulation: Simulation, verbose: bool) -> None:
    from prefnet.benchmark.people import SimulatedDM
    from prefnet.benchmark.values import value_over

    person = SimulatedDM(
        value_over(simulation.simulate or "", study.conductor.first_ranges),
        habits=simulation.habits,
    )
    while True:
        with screen.busy(f"Simulating question {len(study.history) + 1}"):
            if (question := study.ask()) is None:
                return
            person.steer_or_answer(study, question)
        if verbose:
            screen.question(question)
            screen.say(f"Simulated answer: {study.conductor.history.answers[-1].described}")


def _way_back(study: Study) -> str:
    if study.conductor.is_unsaved and study.path:
        try:
            study.save()
        except PrefnetError:
            answers = "; ".join(event.described for event in study.conductor.history.answers)
            return f"The study could not be saved. Your answers were: {answers}"
    return f"To continue: {_command('resume', study)}" if study.path else ""


def _command(name: str, study: Study) -> str:
    return f"prefnet {name} {shlex.quote(str(study.path))}"


def _print_json(data: dict[str, Any]) -> None:
    print(json.dumps(data, indent=2))
