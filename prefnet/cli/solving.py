"""The commands that solve a problem with a person."""

from __future__ import annotations

import json
import shlex
from typing import TYPE_CHECKING

import typer

from prefnet.cli import options as o
from prefnet.cli.bundles import Goals, NewStudy, Reading, Simulation
from prefnet.cli.sources import ColumnFlags, ProblemFlags, file_of, flags_to_reopen, named_again
from prefnet.cli.tuning import Trials
from prefnet.ui.screen import Screen
from solvers.errors import PrefnetError, SolverError

if TYPE_CHECKING:
    from prefnet.study.study import Study


def solve(
    file: o.ProblemFile,
    new: NewStudy,
    flags: ProblemFlags,
    simulation: Simulation,
    as_json: o.Json = False,
) -> None:
    """Answer questions in the terminal, and get the solution you like best."""
    screen, again = Screen(stderr=as_json), named_again(file, flags.trials)
    with screen.busy("Reading the problem and finding its ranges"):
        problem = flags.problem_in(file)
        if again and new.study and new.study.exists():
            study = new.reopen(new.study, problem)
            screen.say(f"Continuing {new.study}, with the settings it began with.")
        else:
            study = new.begin(problem, file_of(file), is_saved=not simulation.simulate)
    screen.say(study.problem.summary().title)
    _conduct(study, screen, simulation, as_json, again, new.architecture)


def resume(
    file: o.StudyFile,
    simulation: Simulation,
    goals: Goals,
    columns: ColumnFlags,
    trials: Trials,
    problem: o.Again = None,
    architecture: o.Architecture = None,
    time_limit: o.TimeLimit = None,
    logdir: o.Logdir = None,
    as_json: o.Json = False,
) -> None:
    """Continue a saved study, or show its result."""
    screen = Screen(stderr=as_json)
    with screen.busy("Opening the study"):
        if problem is None and trials.flags:
            raise PrefnetError(f"{trials.flags[0]} needs the Optuna storage too, as --problem.")
        flags = ProblemFlags(goals, columns, Reading(), trials)
        named = None if problem is None else flags.problem_in(problem)
        settings = NewStudy(architecture=architecture, time_limit=time_limit, logdir=logdir)
        study = settings.reopen(file, named)
    if study.controller.lacking and not study.controller.is_finished:
        _show_best(study, screen)
        raise PrefnetError(f"{study.controller.lacking} Then prefnet.serve(study) shows the page.")
    _conduct(study, screen, simulation, as_json, named_again(problem, trials), architecture)


def _conduct(
    study: Study,
    screen: Screen,
    simulation: Simulation,
    as_json: bool,
    problem: str,
    architecture: str | None,
) -> None:
    """Take a study to its end, or say how to go on with it."""
    from prefnet.ui.terminal import Terminal

    again = flags_to_reopen(study, problem, architecture)
    for remark in study.controller.remarks:
        screen.say(remark, "yellow")
    if study.path:
        screen.say(f"Answers are saved in {study.path}.")
    try:
        if simulation.simulate:
            _simulate(study, screen, simulation)
        elif not Terminal(study, screen).run():
            screen.say(_way_back(study, again))
            return
    except KeyboardInterrupt:
        screen.say()
        screen.say(f"Interrupted. {_way_back(study, again)}")
        raise typer.Exit(130) from None
    except EOFError:
        raise PrefnetError(
            f"The input ended before the study did. {_way_back(study, again)}"
        ) from None
    except SolverError as error:
        _show_best(study, screen)
        raise SolverError(f"{error} {_way_back(study, again)}") from None
    result = study.finish()
    if as_json:
        print(json.dumps(result.to_dict(), indent=2))
    elif study.controller.has_ruled_out_all:
        screen.say("You have ruled out every option, so there is no result.")
    else:
        screen.result(result)


def _show_best(study: Study, screen: Screen) -> None:
    if best := study.best:
        screen.say("The best solution so far:")
        screen.result(best)


def _simulate(study: Study, screen: Screen, simulation: Simulation) -> None:
    from prefnet.benchmark.people import SimulatedDM
    from prefnet.benchmark.values import value_over

    value = value_over(simulation.simulate or "", study.controller.first_ranges)
    person = SimulatedDM(value, habits=simulation.habits)
    while True:
        with screen.busy(f"Simulating question {len(study.history) + 1}"):
            if (question := study.ask()) is None:
                return
            person.steer_or_answer(study, question)


def _way_back(study: Study, again: str) -> str:
    if study.controller.is_unsaved and study.path:
        try:
            study.save()
        except PrefnetError:
            answers = "; ".join(event.described for event in study.controller.history.answers)
            return f"The study could not be saved. Your answers were: {answers}"
    file = shlex.quote(str(study.path))
    return f"To continue: prefnet resume {file}{again}" if study.path else ""
