"""The commands that make pages: `serve` and `report`."""

from __future__ import annotations

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from prefnet.cli import options as o
from prefnet.cli.bundles import Goals, NewStudy, Reading, column_list
from prefnet.cli.sources import ColumnFlags, ProblemFlags, file_of, flags_to_reopen, named_again
from prefnet.cli.tuning import Trials
from prefnet.ui.screen import Screen
from solvers import display
from solvers.errors import PrefnetError, import_extra

if TYPE_CHECKING:
    from prefnet.group.group import Group
    from prefnet.study.study import Study
    from solvers.problem import Problem
    from solvers.reading.text import FilePath


def serve(
    new: NewStudy,
    flags: ProblemFlags,
    file: Annotated[
        str | None,
        Argument(help="A problem, a table, or a saved study or group. Without it, the page asks."),
    ] = None,
    people: Annotated[
        list[str] | None, Option(metavar="A,B", help="Decide together, with a link for each.")
    ] = None,
    problem: o.Again = None,
    rule: Annotated[
        str | None, Option(help='A new group\'s: "worst-off", the default, or "mean".')
    ] = None,
    port: Annotated[
        int | None, Option(min=0, max=65535, help="By default 8765, if it is free.")
    ] = None,
    host: Annotated[
        str, Option(help="Any address but loopback makes the page need a token.")
    ] = "127.0.0.1",
    browser: Annotated[bool, Option(help="Open the page in a browser.")] = True,
) -> None:
    """Answer questions on a local web page, alone or together."""
    for module in ("fastapi", "uvicorn"):
        import_extra(module, "web", "prefnet serve")
    screen = Screen()
    with screen.busy("Setting up"):
        from prefnet.group.file import RULES, checked_people, was_cut_short
        from prefnet.group.group import Group
        from prefnet.ui.web.columns import ColumnPicker, on_earlier_groups
        from prefnet.ui.web.server import listen, run
        from solvers.checks import one_of
        from solvers.formats import TABLES
        from solvers.reading.text import suffix_of

        def begun(
            stated: Problem, source: FilePath, names: Sequence[str], **earlier: Any
        ) -> Study | Group:
            settings = new
            if earlier and isinstance(start, ColumnPicker):
                settings = new.after(start.study)
            if settings.study and settings.study.exists() and not was_cut_short(settings.study):
                screen.say(f"Continuing {settings.study}, with the settings it began with.")
                return announced(_saved(settings.study, settings, names, stated, rule))
            if names:
                return announced(settings.begin_group(stated, source, names, rule or RULES[0]))
            return announced(settings.begin(stated, source, **earlier))

        def announced(opened: Study | Group) -> Study | Group:
            study = opened[opened.people[0]] if isinstance(opened, Group) else opened
            command = f"prefnet serve {shlex.quote(str(opened.path))}"
            again = named_again(problem or file, flags.trials)
            command += flags_to_reopen(study, again, new.architecture)
            screen.say(f"Answers are saved in {opened.path}. To continue later: {command}")
            return opened

        one_of(rule or RULES[0], "rule", RULES)
        names = checked_people(column_list(people)) if people else []
        maximize, minimize = flags.goals.names()
        given: dict[str, Any] = {"maximize": maximize, "minimize": minimize, **flags.columns.given}
        objectives = {*maximize, *minimize, *given.get("levels", ()), *given.get("targets", ())}
        is_saved = (file or "").lower().endswith(".json")
        listener = listen(host, port)
        start: Study | Group | ColumnPicker
        if file and is_saved:
            named = None if problem is None else flags.problem_in(problem)
            start = announced(_saved(Path(file), new, names, named, rule))
        elif problem is not None:
            raise PrefnetError("--problem is for a saved study or group, whose file comes first.")
        elif file is None or (suffix_of(file) in TABLES and len(objectives) < 2):
            given |= vars(flags.reading)
            start = ColumnPicker(Path(file) if file else None, begun, given, names)
        else:
            start = begun(flags.problem_in(file), file_of(file), names)
        is_new, own = not (is_saved or new.study), getattr(start, "path", None)
        if file and is_new and (remark := on_earlier_groups(file_of(file), own)):
            screen.say(remark, "yellow")
        if not isinstance(start, Group | ColumnPicker) and _may_go_back(start):
            start = ColumnPicker.after(start, begun)
    run(start, listener, host, open_browser=browser, announce=screen.say_whole)


def _may_go_back(study: Study) -> bool:
    """Whether it is about a table, in whose place the page can put another."""
    is_table = study.problem.table is not None and study.problem.variables == ("row",)
    return is_table and not study.controller.lacking


def _saved(
    file: Path,
    new: NewStudy,
    people: Sequence[str] = (),
    problem: Problem | None = None,
    rule: str | None = None,
) -> Study | Group:
    from prefnet import storage
    from prefnet.group.group import Group

    if storage.holds_group(file):
        group = Group.load(file, problem=problem, **new.reopening())
        if people and set(people) != set(group):
            raise PrefnetError(f"{file} is the group of {display.joined(group.people)}.")
        if rule not in (None, group.rule):
            raise PrefnetError(
                f'{file} decides by the rule "{group.rule}". For another, begin a new group.'
            )
        return group
    if people or rule:
        flag = "--people" if people else "--rule"
        raise PrefnetError(f"{file} is one person's study, so it takes no {flag}.")
    return new.reopen(file, problem)


def report(
    file: Annotated[Path, Argument(help="A saved study or group.")],
    trials: Trials,
    out: Annotated[Path | None, Option(*o.OUT, help="By default beside the study.")] = None,
    problem: o.Again = None,
    architecture: o.Architecture = None,
) -> None:
    """Write a study, or a group's result, as one self-contained HTML file."""
    from prefnet import storage
    from prefnet.group.group import Group
    from prefnet.ui.web.pages import joint_report, report_page

    flags = ProblemFlags(Goals(), ColumnFlags(), Reading(), trials)
    named = None if problem is None else flags.problem_in(problem)
    saved = _saved(file, NewStudy(architecture=architecture), problem=named)
    out = out or storage.unused_name(storage.study_stem(file), ".html", file.parent)
    storage.check_output(out, file)
    if not isinstance(saved, Group):
        page = report_page(saved.controller)
    elif result := saved.result:
        page = joint_report(result, saved)
    else:
        raise PrefnetError(f"The group still waits for {display.joined(saved.awaited)}.")
    storage.write_atomically(out, page.encode())
    Screen().say(f"Wrote {out}")
