"""Groups of options that several commands share, each handed over as one object."""

from __future__ import annotations

import csv
import functools
import inspect
import tomllib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, is_dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from prefnet.cli import options as o
from prefnet.user_code import resolved
from solvers.errors import PrefnetError, quote

if TYPE_CHECKING:
    from prefnet.fitted.model import PreferenceModel
    from prefnet.group.group import Group
    from prefnet.study.study import Study
    from solvers.problem import Problem
    from solvers.reading.sheet import Sheet
    from solvers.reading.text import FilePath


def unbundled(command: Callable[..., None]) -> Callable[..., None]:
    """`command` as Typer needs it: with each dataclass parameter replaced by its fields."""

    @functools.wraps(command)
    def flat(**values: Any) -> None:
        _called(command, values)

    flags = list(_flags_of(command))
    vars(flat)["__signature__"] = inspect.Signature(flags)
    flat.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return flat


def _flags_of(target: Any) -> Iterator[inspect.Parameter]:
    for parameter in inspect.signature(target, eval_str=True).parameters.values():
        if is_dataclass(parameter.annotation):
            yield from _flags_of(parameter.annotation)
        else:
            yield parameter.replace(kind=parameter.KEYWORD_ONLY)


def _called(target: Any, values: dict[str, Any]) -> Any:
    """Call a command or a bundle's class with the flags' `values`, bundled as it takes them."""
    arguments = {
        name: _called(p.annotation, values) if is_dataclass(p.annotation) else values[name]
        for name, p in inspect.signature(target, eval_str=True).parameters.items()
    }
    return target(**arguments)


@dataclass
class Reading:
    """How to read a table."""

    skip_bad_rows: Annotated[
        bool, o.for_tables("Leave out rows with a faulty cell.", "--skip-bad-rows")
    ] = False
    decimal: Annotated[str | None, o.for_tables('"." or ",", if the numbers do not show it.')] = (
        None
    )
    encoding: Annotated[str | None, o.for_tables("For example cp1250; usually detected.")] = None
    sheet: Annotated[str | None, o.for_tables("The sheet of a workbook.")] = None

    def table(self, file: Path, wanted: list[str]) -> Sheet:
        from solvers.reading.sheet import Sheet

        return Sheet(file, wanted, decimal=self.decimal, encoding=self.encoding, sheet=self.sheet)


@dataclass
class Goals:
    """Which of a table's columns, or of an LP or MPS file's names, are objectives."""

    maximize: Annotated[
        list[str] | None,
        o.for_tables("Columns, or LP or MPS names, where more is better.", metavar="A,B"),
    ] = None
    minimize: Annotated[
        list[str] | None, o.for_tables("The same, where less is better.", metavar="C,D")
    ] = None

    def names(self) -> tuple[list[str], list[str]]:
        return column_list(self.maximize), column_list(self.minimize)


@dataclass
class NewStudy:
    method: o.Method = "ensemble"
    feedback: Annotated[
        str | None, Option(help="ratings, ahp, ranking, best-worst, choice or pairs.")
    ] = None
    rounds: Annotated[int | None, Option(help="How many rounds of questions; usually 5.")] = None
    candidates: Annotated[int | None, Option(help="New solutions in a round; usually 7.")] = None
    option: Annotated[
        list[str] | None,
        Option("--option", "-o", metavar="NAME=VALUE", help="An option of the method."),
    ] = None
    model: Annotated[
        Path | None, Option(help="A saved model, under whose population the person is learned.")
    ] = None
    architecture: o.Architecture = None
    previous: Annotated[
        Path | None, Option(help="An earlier study, whose answers and limits carry over.")
    ] = None
    limit: o.Limit = None
    seed: o.Seed = 0
    study: Annotated[Path | None, Option(help="Where to save; by default a new file here.")] = None
    time_limit: o.TimeLimit = None
    solver: o.Solver = None
    logdir: o.Logdir = None

    def begin(
        self, problem: Problem, file: FilePath, *, is_saved: bool = True, **options: Any
    ) -> Study:
        from prefnet.study.study import Study

        path = self._path(file, ".study.json") if is_saved else self.study
        return Study(problem, self.method, self.seed, path, **self._options(problem) | options)

    def after(self, earlier: Study | None) -> NewStudy:
        """The settings for a study that replaces an `earlier` one, and asks as that did."""
        fresh = replace(self, study=None, limit=None, previous=None)
        if earlier is None:
            return fresh
        method = earlier.controller.method
        asking: dict[str, Any] = {
            name: getattr(method, name, None) for name in ("feedback", "rounds", "candidates")
        }
        return replace(fresh, method=earlier.controller.method_name, **asking)

    def begin_group(
        self, problem: Problem, file: FilePath, people: Sequence[str], rule: str
    ) -> Group:
        from prefnet.group.group import Group

        options = self._options(problem)
        options.update(method=self.method, seed=self.seed, rule=rule)
        return Group(problem, people, self._path(file, ".group.json"), **options)

    def reopen(self, file: Path, problem: Problem | None) -> Study:
        """Open a saved study.

        Without the Python objects that it is built on, it can only be looked at.
        """
        from prefnet.study.study import Study, load_or_look

        if problem is None and self.architecture is None:
            return load_or_look(file, self.time_limit, self.logdir)
        return Study.load(file, problem=problem, **self.reopening())

    def _path(self, file: FilePath, suffix: str) -> Path:
        from prefnet.storage import unused_name
        from solvers.reading.text import stem_of

        return self.study or unused_name(stem_of(file), suffix)

    def _options(self, problem: Problem) -> dict[str, Any]:
        from prefnet.ui.commands import typed_limit

        shared = ("feedback", "rounds", "candidates", "time_limit", "solver", "logdir")
        options = {name: getattr(self, name) for name in shared}
        options.update(map(_setting, self.option or []))
        if self.previous:
            options["previous"] = self.previous
        if self.limit:
            options["limits"] = dict(typed_limit(problem.objectives, text) for text in self.limit)
        if self.model or self.architecture:
            if "model" in options:
                raise PrefnetError("Give one model: by --model and --architecture, or by --option.")
            options["model"] = (
                saved_model(self.model, self.architecture) if self.model else self.own_module()
            )
        return options

    def own_module(self) -> Any:
        return resolved(self.architecture, "architecture")

    def reopening(self) -> dict[str, Any]:
        """The settings that apply to a saved study, as arguments of `Study.load`."""
        return {"model": self.own_module(), "time_limit": self.time_limit, "logdir": self.logdir}


@dataclass
class Simulation:
    simulate: o.Simulate = None
    habits: o.Habits = None

    def __post_init__(self) -> None:
        if self.simulate is None:
            if self.habits is not None:
                raise PrefnetError("--habits are a simulated person's, so add --simulate.")
            return
        from prefnet.benchmark import VALUE_FUNCTIONS
        from prefnet.benchmark.habits import Habits
        from solvers.checks import one_of

        one_of(self.simulate, "simulated person", VALUE_FUNCTIONS)
        Habits.of(self.habits)


def saved_model(path: Path, architecture: str | None) -> PreferenceModel:
    from prefnet.fitted.model import PreferenceModel

    try:
        return PreferenceModel.load(path, model=resolved(architecture, "architecture"))
    except PrefnetError as error:
        message = str(error).replace("given as model=", "given as --architecture")
        raise PrefnetError(message) from None


def column_list(given: list[str] | None) -> list[str]:
    """Names from repeated or comma-separated options. A name with a comma goes in quotes."""
    rows = csv.reader(given or [], skipinitialspace=True)
    return [name.strip() for row in rows for name in row if name.strip()]


def _setting(setting: str) -> tuple[str, Any]:
    """NAME=VALUE. The value is TOML where it can be read as such, and else text."""
    name, separator, text = (part.strip() for part in setting.partition("="))
    if not separator or name in ("self", "problem", "method", "seed", "path", "people"):
        raise PrefnetError(
            f"--option takes NAME=VALUE for a method's option, not {quote(setting)}."
        )
    try:
        return name.replace("-", "_"), tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return name.replace("-", "_"), text
