"""What a method asks a person."""

from __future__ import annotations

from dataclasses import dataclass, fields
from itertools import combinations
from typing import Any

import numpy as np

from solvers import display
from solvers.checks import Array
from solvers.problem.objective import Objective, signs_of

PROMPTS = {
    "ratings": "Rate each solution from 0 to 100.",
    "ahp": "In each pair, how many times as good is the first as the second?",
    "ranking": "Put the solutions in order, best first.",
    "choice": "Which solution do you like best?",
    "pair": "Which of these two do you prefer?",
    "tradeoffs": "Would you make each of these trades?",
    "step": "How far would you go? Pick the point you like best.",
    "hold": "Which objective should not get worse in the next step?",
    "improve": "Which objective should get better next?",
}
_ARRAYS = ("options", "ideal", "nadir", "anchor", "current")


@dataclass(frozen=True, eq=False, repr=False)
class Question(display.Displayed):
    """One question. All values are in the user's units; `kind` decides the answer's form."""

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
    def prompt(self) -> str:
        return PROMPTS[self.kind]

    @property
    def signs(self) -> Array:
        return signs_of(self.objectives)

    @property
    def progress(self) -> str:
        return f"Round {self.round} of {self.rounds}" if self.rounds else f"Question {self.round}"

    @property
    def labels(self) -> list[str]:
        """What people call each option: 1, 2, … would be mistaken for ratings, so A, B, …"""
        letters = "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
        return [
            letters[i % 26] + (str(i // 26 + 1) if i >= 26 else "")
            for i in range(len(self.options))
        ]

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
            ("+" if change and value > 0 else "") + display.number(value, span)
            for value, span in zip(z, spans, strict=True)
        ]

    def rows(self) -> list[tuple[str, list[str], str]]:
        """The question as a table: each row's name, its values and a remark."""
        if self.kind in ("hold", "improve"):
            shown = [("now", self.formatted(self.options[0]), self.tags[0])]
        else:
            change = self.kind == "tradeoffs"
            shown = [
                (label, self.formatted(z, change=change), tag)
                for label, z, tag in zip(self.labels, self.options, self.tags, strict=True)
            ]
            if change and self.current is not None:
                shown.append(("now", self.formatted(self.current), ""))
        rated = self.kind == "ratings"
        worst = self.nadir if self.anchor is None else self.anchor
        return [
            *shown,
            ("ideal", self.formatted(self.ideal), "counts as 100" if rated else ""),
            ("nadir", self.formatted(worst), "counts as 0" if rated else ""),
        ]

    def to_data(self) -> dict[str, Any]:
        data = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "objectives"}
        return {
            name: np.asarray(value).tolist() if isinstance(value, np.ndarray | tuple) else value
            for name, value in data.items()
        }

    @classmethod
    def from_data(cls, data: dict[str, Any], objectives: tuple[Objective, ...]) -> Question:
        def restored(name: str, value: Any) -> Any:
            if not isinstance(value, list):
                return value
            if name not in _ARRAYS:
                return tuple(value)
            array = np.array(value, dtype=float)
            if array.shape[-1] != len(objectives):
                raise ValueError(f"a question's {name} has the wrong shape")
            array.flags.writeable = False
            return array

        if data["kind"] not in PROMPTS:
            raise ValueError("a question is of an unknown kind")
        return cls(objectives=objectives, **{n: restored(n, v) for n, v in data.items()})

    def _display(self) -> display.Summary:
        header = [
            "",
            *(f"{o.heading} {'↑' if o.sense == 'max' else '↓'}" for o in self.objectives),
            "",
        ]
        rows = [[name, *values, remark] for name, values, remark in self.rows()]
        return display.Summary(f"{self.progress}: {self.prompt}", header, rows, self.notes)
