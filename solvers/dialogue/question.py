"""A question, and the base classes of all that a person can say."""

from __future__ import annotations

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, ClassVar, Protocol

import numpy as np

from solvers import display
from solvers.checks import Array, is_whole
from solvers.dialogue.evidence import Evidence
from solvers.errors import PrefnetError, quote
from solvers.plain_data import require, require_stored
from solvers.statements.objective import Objective, signs_of
from solvers.statements.statement import Statement
from solvers.statements.table import Table

SKIP = "skip"
Row = tuple[str, list[str], str]  # a name, a text for each objective and trait, and a remark
Fields = Mapping[str, str]  # an answer as the page's form holds it, or as far as it is typed


@dataclass(frozen=True, eq=False, repr=False)
class Question(display.Displayed):
    """One question. All values are in the user's units; `kind` decides the answer's form.

    Example:
        >>> question = prefnet.Study(prefnet.benchmark.paper_example()).ask()
        >>> question.kind, question.options.shape, question.labels[:2]
        ('ratings', (7, 3), ['A', 'B'])
    """

    kind: str
    objectives: tuple[Objective, ...]
    options: Array  # (n, k): solutions, or for "tradeoffs" changes from `current`
    ideal: Array  # (k,)
    nadir: Array  # (k,)
    round: int
    rounds: int | None = None  # None when the number is not known beforehand
    ids: tuple[int | None, ...] = ()  # each option's place among the study's solutions
    tags: tuple[str, ...] = ()  # a remark on each option, or ""
    attainable: tuple[bool, ...] = ()
    anchor: Array | None = None  # (k,): the point that ratings and ratios count from
    current: Array | None = None  # (k,): where a walk stands
    allowed: tuple[int, ...] = ()  # the objectives that may be held or improved
    steps: int = 1  # how many steps an answer to "hold" or "improve" covers unless it says so
    notes: tuple[str, ...] = ()
    skippable: bool = False
    may_stop: bool = False  # the method thinks that little is left to gain

    @property
    def form(self) -> Kind:
        """Its `Kind`, which checks, parses and describes the answers."""
        return KINDS[self.kind]

    @property
    def x(self) -> Array | None:
        """The options' variables (n, variables): NaN for one that is no solution; None if all."""
        found: Array | None = vars(self).get("x")
        return found

    @property
    def errors(self) -> Array | None:
        """The standard errors (n, k) of `options`, if they are estimates for a noisy simulator."""
        found: Array | None = vars(self).get("errors")
        return found

    @property
    def known(self) -> Array:
        """`options` (n, k), with NaN where a table has a blank and `options` only a stand-in."""
        program: Table | None = vars(self).get("program")
        if program is None or self.x is None:
            return self.options
        is_solution = np.isfinite(self.x).all(axis=1)
        known = self.options.astype(float)
        known[is_solution] = program.as_known(known[is_solution], self.x[is_solution])
        return known

    @property
    def traits(self) -> dict[str, list[str]]:
        """By name, each option's entry in a table's categories, free numbers and targets."""
        program: Table | None = vars(self).get("program")
        if program is None or self.x is None:
            return {}
        rows = [program.facts(self.objectives, x) if np.isfinite(x).all() else {} for x in self.x]
        return {name: [row.get(name, "") for row in rows] for name in max(rows, key=len)}

    @property
    def id(self) -> str:
        """A digest that no other question has."""
        parts = [self.kind, self.round, self.ids, self.options.tolist(), _plain(self.current)]
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:16]

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, by the names of its attributes, with an "id" for `Study.tell`.

        A table's blank is None in "known", and so are the variables of what is no solution.

        Returns:
            A dict of numbers, texts, lists and None.

        Example:
            >>> asked = study.ask().to_dict()
            >>> study.tell([70, 40, 55], question=asked["id"])
        """
        names = ["id", "kind", "prompt", "round", "rounds", "labels", "tags", "options", "known"]
        names += ["x", "errors", "traits", "attainable", "ideal", "nadir", "anchor", "current"]
        names += ["allowed", "steps", "notes", "skippable", "may_stop"]
        plain = {name: _plain(getattr(self, name)) for name in names}
        plain["objectives"] = [_plain(objective.as_data()) for objective in self.objectives]
        return plain | ({"pairs": _plain(self.pairs)} if self.kind == "ahp" else {})

    def attach(self, solutions: Sequence[Any], program: Statement) -> None:
        """Give it the `x` and `errors` of the study's `solutions`. A file holds them only once."""
        for part in ("x", "errors"):
            rows = [None if i is None else getattr(solutions[i], part) for i in self.ids]
            if known := [row for row in rows if row is not None]:
                filled = np.array([np.nan * known[0] if row is None else row for row in rows])
                filled.flags.writeable = False
                vars(self)[part] = filled
        if isinstance(program, Table):  # other programs may not be copied along with a question
            vars(self)["program"] = program

    def index_of(self, option: Any) -> int:
        """The index of an option that is given by its index, its label or its name in a table."""
        labels = self.labels
        if isinstance(option, str) and option.strip().upper() in labels:
            return labels.index(option.strip().upper())
        names = [name.casefold() for name in self.names]
        if isinstance(option, str) and names.count(option.strip().casefold()) == 1:
            return names.index(option.strip().casefold())
        if is_whole(option) and 0 <= option < len(labels):
            return int(option)
        raise PrefnetError(
            f"{quote(option)} is not an option; they are {labels[0]} to {labels[-1]}, "
            f"or by index 0 to {len(labels) - 1}."
        )

    def name_of(self, index: int) -> str:
        """What an option is called later on."""
        return f"{self.names[index]} in {'round' if self.rounds else 'question'} {self.round}"

    @property
    def prompt(self) -> str:
        return self.form.prompt

    @property
    def worst(self) -> Array:
        """The point (k,) that bars and ratings count from."""
        return self.nadir if self.anchor is None else self.anchor

    def checked(self, answer: Any) -> Any:
        """`answer` in the form that is stored, or a `PrefnetError` that says what was expected."""
        if hasattr(answer, "tolist"):
            answer = answer.tolist()
        if isinstance(answer, str) and answer == SKIP:
            if not self.skippable:
                raise PrefnetError("This method cannot skip a question.")
            return SKIP
        return self.form.checked(self, answer)

    @property
    def signs(self) -> Array:
        return signs_of(self.objectives)

    @property
    def progress(self) -> str:
        return f"Round {self.round} of {self.rounds}" if self.rounds else f"Question {self.round}"

    @property
    def labels(self) -> list[str]:
        """The options are called A, B, …, since 1, 2, … would be mistaken for ratings."""
        letters = "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
        return [
            letters[i % 26] + (str(i // 26 + 1) if i >= 26 else "")
            for i in range(len(self.options))
        ]

    @property
    def names(self) -> list[str]:
        """What a table calls each option; for other problems, the `labels`."""
        program: Table | None = vars(self).get("program")
        if program is None or self.x is None:
            return self.labels
        rows = zip(self.x, self.labels, strict=True)
        return [program.label(x) if np.isfinite(x).all() else label for x, label in rows]

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The comparisons of an "ahp" question. Index len(options) stands for the ideal."""
        count = len(self.options)
        return [(count, i) for i in range(count)] + list(combinations(range(count), 2))

    def formatted(self, z: Array, *, change: bool = False) -> list[str]:
        """The values `z` (k,) as text, with digits that suit each objective's range."""
        spans = np.abs(self.ideal - self.nadir)
        if change:
            spans = np.where(np.abs(z) > 1e-9 * spans, np.minimum(spans, 10 * np.abs(z)), spans)
        return [
            "+" * bool(value > 0) + o.style.text(value, span) if change else o.text(value, span)
            for o, value, span in zip(self.objectives, z, spans, strict=True)
        ]

    def rows(self) -> list[Row]:
        """The question as a table, with each objective's best and worst value last."""
        top, bottom = self.form.end_remarks
        rows = [
            *self.form.rows(self),
            ("best", self.formatted(self.ideal), top),
            ("worst", self.formatted(self.worst), bottom),
        ]
        for entries in self.traits.values():
            by_label = dict(zip(self.labels, entries, strict=True))
            for name, texts, _ in rows:
                texts.append(by_label.get(name, ""))
        return rows

    def check(self, objectives: tuple[Objective, ...], solutions: int) -> None:
        """Raise a `ValueError` unless it fits a study with that many stored `solutions`."""
        k, count = len(objectives), len(self.options)
        points = [p for p in (self.ideal, self.nadir, self.anchor, self.current) if p is not None]
        require(self.kind in KINDS, "a question is of an unknown kind")
        require(self.objectives == objectives, "a question is about other objectives")
        require(
            self.options.shape == (count, k)
            and all(point.shape == (k,) for point in points)
            and len(self.ids) == len(self.tags) == len(self.attainable) == count
            and set(self.allowed) <= set(range(k)),
            "a question's parts differ in size",
        )
        require(self.anchor is not None or not self.form.is_cardinal, "a scale has no anchor")
        require_stored(self.ids, solutions)
        for array in (self.options, *points):
            array.flags.writeable = False

    def summary(self) -> display.Summary:
        headings = [f"{o.heading} {'↑' if o.sense == 'max' else '↓'}" for o in self.objectives]
        header = ["", *headings, *self.traits, ""]
        rows = [[name, *values, remark] for name, values, remark in self.rows()]
        return display.Summary(f"{self.progress}: {self.prompt}", header, rows, self.notes)


def _plain(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, dict):
        return {name: _plain(part) for name, part in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return None if isinstance(value, float) and np.isnan(value) else value


class Judge(Protocol):
    """The judgments that a simulated person can make, from which each kind builds its answer."""

    def gains(self, question: Question, z: Array) -> Array:
        """The worth (n,) of the points `z` (n, k): 0 at `question.worst` and 1 at the ideal."""

    def ratings(self, question: Question) -> Array:
        """Points out of 100 (n,) for the options."""

    def tiers(self, question: Question) -> list[list[int]]:
        """The options' indices in groups that tie, best first."""

    def favourites(self, question: Question) -> list[int]:
        """The index of the best option, or of those that tie."""

    def slopes(self, question: Question, point: Array, share: float) -> Array:
        """The worth (k,) of each objective's whole range, judged by a loss of `share` of it."""

    def wish(self, question: Question, point: Array) -> Array:
        """A rough idea (k,) of something better than `point`, which need not be attainable."""

    def errors(self, question: Question, count: int) -> Array:
        """Errors of judgment (count,), in the units of `slopes`."""


class Input(ABC):
    """One kind of thing that a person can say. `question` is None if nobody asked for it."""

    name: ClassVar[str]
    ends_study: ClassVar[bool] = False

    @abstractmethod
    def checked(self, question: Any, answer: Any) -> Any:
        """`answer` as plain data, or a `PrefnetError` that says what was expected."""

    @abstractmethod
    def described(self, question: Any, answer: Any) -> str:
        """A stored answer in words."""

    def evidence(self, question: Any, answer: Any) -> Evidence | None:
        """What a stored answer says about the solutions, if anything."""
        return None

    def rejected(self, question: Any, answer: Any) -> list[int]:
        """The solutions that a stored answer rules out."""
        return []


class Kind(Input):
    """A kind of question. With its page control, this is all that prefnet knows of the kind."""

    prompt: ClassVar[str]
    hint: ClassVar[str]  # how to type an answer
    is_cardinal: ClassVar[bool] = False  # whether answers are numbers, counted from an anchor
    compares_solutions: ClassVar[bool] = False  # whether the options are rivals of the best so far
    needs_whole_range: ClassVar[bool] = False  # whether they are judged against its two ends
    end_remarks: ClassVar[tuple[str, str]] = ("", "")  # beside the ideal and the nadir

    @abstractmethod
    def parse(self, question: Question, line: str) -> Any:
        """The answer that a typed line spells, not yet checked."""

    @abstractmethod
    def from_fields(self, question: Question, fields: Fields) -> Any:
        """The answer that the page's form spells, not yet checked."""

    @abstractmethod
    def to_fields(self, question: Question, answer: Any) -> dict[str, str]:
        """The form that would give a stored answer again."""

    @abstractmethod
    def simulated(self, question: Question, judge: Judge) -> Any:
        """A simulated person's answer."""

    def rows(self, question: Question) -> list[Row]:
        texts = list(map(question.formatted, question.known))
        if question.errors is not None:
            texts = list(map(display.with_errors, texts, question.known, question.errors))
        return list(zip(question.labels, texts, question.tags, strict=True))

    def points(self, question: Question) -> Array:
        """Where the options lie (n, k)."""
        return question.known

    def position(self, question: Question, answer: Any) -> Array | None:
        """Where a walk stands (k,) after this answer; None if this is no walk."""
        return question.current

    def menu(self, question: Question) -> str:
        """What stands before the cursor while the answer is typed."""
        return ""

    def remarks(self, question: Question, answer: Any) -> list[str]:
        """What a stored answer says of each option, in a word; none if it is not about them."""
        return []

    def effort(self, question: Question) -> int:
        """How many judgments an answer takes."""
        return 1


INPUTS: dict[str, Input] = {}
KINDS: dict[str, Kind] = {}  # those of them that answer a question


def register(*inputs: Input) -> None:
    INPUTS.update({given.name: given for given in inputs})
    KINDS.update({given.name: given for given in inputs if isinstance(given, Kind)})
