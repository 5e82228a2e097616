"""From what a command names, a file or an object in a Python file, to a problem."""

from __future__ import annotations

import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from urllib.parse import urlsplit

from prefnet.cli import options as o
from prefnet.cli.bundles import Goals, Reading, column_list
from prefnet.cli.tuning import Trials, is_storage, without_password
from prefnet.user_code import defined_in, python_file
from solvers.errors import PrefnetError, quote
from solvers.formats import READERS, load_problem
from solvers.problem import Problem
from solvers.reading.frames import is_frame
from solvers.reading.text import read_bytes, source_of, suffix_of

if TYPE_CHECKING:
    from prefnet.study.study import Study


@dataclass
class ColumnFlags:
    """What a table's columns mean, beyond more or less being better."""

    label: o.Label = None
    levels: Annotated[
        list[str] | None,
        o.for_tables("A column's words, from least to most.", metavar="NAME=A,B,C"),
    ] = None
    target: Annotated[
        list[str] | None, o.for_tables("A column's best value.", metavar="NAME=VALUE")
    ] = None
    categories: Annotated[
        list[str] | None,
        o.for_tables("Districts, brands and the like, to be learned.", metavar="A,B"),
    ] = None
    free: Annotated[
        list[str] | None, o.for_tables("Numbers whose best value is to be learned.", metavar="A,B")
    ] = None
    missing: Annotated[str | None, o.for_tables('With "keep", a blank counts as unknown.')] = None
    picture: Annotated[str | None, o.for_tables("The column of each row's image.")] = None

    @property
    def given(self) -> dict[str, Any]:
        """The flags as arguments of `Problem.from_table`."""
        levels = {name: column_list([words]) for name, words in _pairs(self.levels, "--levels")}
        targets = dict(_pairs(self.target, "--target"))
        every: dict[str, Any] = {"label": self.label, "levels": levels, "targets": targets}
        every |= {"categories": column_list(self.categories), "free": column_list(self.free)}
        every |= {"missing": self.missing, "picture": self.picture}
        return {key: value for key, value in every.items() if value}


def _pairs(given: list[str] | None, flag: str) -> list[tuple[str, str]]:
    pairs = []
    for text in given or ():
        name, _, value = text.partition("=")
        if not (name.strip() and value.strip()):
            raise PrefnetError(f"{flag} takes a column, = and its value, not {quote(text)}.")
        pairs.append((name.strip(), value.strip()))
    return pairs


@dataclass
class ProblemFlags:
    """All the flags that say how to make a problem of what a command names."""

    goals: Goals
    columns: ColumnFlags
    reading: Reading
    trials: Trials

    def problem_in(self, source: str) -> Problem:
        maximize, minimize = self.goals.names()
        given, reading, trials = self.columns.given, self.reading, self.trials
        if is_storage(source):
            if maximize or minimize or given:
                raise PrefnetError(
                    "An Optuna study has its own objectives, and takes no table's flags."
                )
            return trials.problem(source)
        file = Path(source)
        if trials.flags:
            raise PrefnetError(f"{trials.flags[0]} is for an Optuna storage; {file} is none.")
        if named := python_file(file):
            problem = self._adapted(defined_in(*named), file)
            return problem.read_from(source_of(named[0], read_bytes(named[0])), named[0].stem)
        if given and suffix_of(file) in READERS:
            raise _only_for_tables(file, given)
        if suffix_of(file) not in READERS and (maximize or minimize or given):
            return Problem.from_table(file, maximize, minimize, **given, **vars(reading))
        return load_problem(file, encoding=reading.encoding, maximize=maximize, minimize=minimize)

    def _adapted(self, found: Any, file: Path) -> Problem:
        (maximize, minimize), given = self.goals.names(), self.columns.given
        libraries = {kind.__module__.partition(".")[0] for kind in type(found).__mro__}
        if "pyomo" not in libraries and is_frame(found):
            return Problem.from_table(found, maximize, minimize, **given, **vars(self.reading))
        if given:
            raise _only_for_tables(file, given)
        if "pyomo" in libraries:
            return Problem.from_pyomo(found, maximize, minimize)
        if maximize or minimize:
            raise PrefnetError(
                f"{file} has its own objectives, so it takes no --maximize or --minimize."
            )
        if isinstance(found, Problem):
            return found
        if "pymoo" in libraries:
            return Problem.from_pymoo(found)
        if "optuna" in libraries:
            return Problem.from_optuna(found)
        raise PrefnetError(
            f"{file} is of type {type(found).__name__}. It must be a Problem, a Pyomo model, a "
            "pymoo problem, an Optuna study or a data frame, or a function that gives one."
        )


def file_of(source: str) -> Path:
    """The file that a command's source names, without the name of an object in it.

    Of a URL, the database.
    """
    if is_storage(source) and "://" in source:
        return Path(urlsplit(without_password(source)).path[1:] or "trials")
    named = python_file(source)
    return named[0] if named else Path(source)


def named_again(source: str | None, trials: Trials) -> str:
    """How a later command names the problem, if a study's file cannot hold it."""
    if source and is_storage(source):
        return trials.again(source)
    return shlex.quote(source) if source and python_file(source) else ""


def flags_to_reopen(study: Study, problem: str, architecture: str | None) -> str:
    """The flags that a later command needs for the Python objects that its file cannot hold.

    `problem` is as it was `named_again`.
    """
    flags = f" --problem {problem}" if problem and not study.controller.holds_problem else ""
    return flags + (f" --architecture {shlex.quote(architecture)}" if architecture else "")


def _only_for_tables(file: Path, given: dict[str, Any]) -> PrefnetError:
    flag = next(iter(given)).replace("targets", "target")
    return PrefnetError(f"--{flag} is for tables; {file} is a model.")
