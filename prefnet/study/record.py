"""All that a study is: what was shown, what was answered, and the state after each step."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from solvers.dialogue.history import Event, History
from solvers.dialogue.question import Question
from solvers.methods.base import Outcome, State
from solvers.problem.objective import Objective
from solvers.search.ranges import Ranges
from solvers.subproblems.base import Solution


@dataclass
class Turn:
    """One step of a method, and the answer to it. The last may hold an outcome instead."""

    state: State
    ranges: Ranges
    found: list[Solution]  # the solutions first stored in this step
    solves: int
    cut_short: bool
    question: Question | None = None
    outcome: Outcome | None = None
    answer: Any = None
    draft: dict[str, str] = field(default_factory=dict)  # what was typed of an unfinished answer

    def to_data(self) -> dict[str, Any]:
        outcome = self.outcome and {**vars(self.outcome), "solution": vars(self.outcome.solution)}
        return {
            **vars(self),
            "ranges": vars(self.ranges),
            "found": [vars(solution) for solution in self.found],
            "question": self.question and self.question.to_data(),
            "outcome": outcome,
        }

    @classmethod
    def from_data(cls, data: dict[str, Any], objectives: tuple[Objective, ...]) -> Turn:
        question = data["question"] and Question.from_data(data["question"], objectives)
        ended = data["outcome"]
        if (question is None) == (ended is None):
            raise ValueError("a turn must hold a question or an outcome")
        return cls(
            dict(data["state"]),
            ranges_from_data(data["ranges"]),
            [_solution(solution, len(objectives)) for solution in data["found"]],
            int(data["solves"]),
            bool(data["cut_short"]),
            question,
            ended
            and Outcome(
                _solution(ended["solution"], len(objectives)),
                tuple(ended["notes"]),
                ended["learned"],
            ),
            None if data["answer"] is None else question.checked(data["answer"]),
            {str(name): str(text) for name, text in data["draft"].items()},
        )


@dataclass
class Record:
    ranges: Ranges  # as first computed; each turn has them as widened since
    turns: list[Turn] = field(default_factory=list)
    stop_requested: bool = False
    withdrawn: list[dict[str, Any]] = field(default_factory=list)  # answers undone or revised

    @property
    def history(self) -> History:
        return History(
            Event.answering(t.question, t.answer)
            for t in self.turns
            if t.question and t.answer is not None
        )

    @property
    def solutions(self) -> list[Solution]:
        return [solution for turn in self.turns for solution in turn.found]

    @property
    def pending(self) -> Turn | None:
        """The last turn, if it has a question that is not answered yet."""
        last = self.turns[-1] if self.turns else None
        return last if last and last.question and last.answer is None else None

    @property
    def outcome(self) -> Outcome | None:
        return self.turns[-1].outcome if self.turns else None

    @property
    def latest_ranges(self) -> Ranges:
        return self.turns[-1].ranges if self.turns else self.ranges

    @property
    def state(self) -> State:
        """A copy of the latest state, which a method may change."""
        return as_plain_data(self.turns[-1].state) if self.turns else {}

    def withdraw(self, index: int) -> None:
        """Take back the answer of turn `index`, but keep it on record."""
        turn = self.turns[index]
        assert turn.question is not None
        options = turn.question.options.tolist()
        self.withdrawn.append({"turn": index, "options": options, "answer": turn.answer})
        turn.answer = None

    def to_data(self) -> dict[str, Any]:
        turns = [turn.to_data() for turn in self.turns]
        return {**vars(self), "ranges": vars(self.ranges), "turns": turns}

    @classmethod
    def from_data(cls, data: dict[str, Any], objectives: tuple[Objective, ...]) -> Record:
        turns = [Turn.from_data(turn, objectives) for turn in data["turns"]]
        ranges = ranges_from_data(data["ranges"])
        record = cls(ranges, turns, bool(data["stop_requested"]), list(data["withdrawn"]))
        stored = range(len(record.solutions))
        ids = [i for turn in turns if turn.question for i in turn.question.ids]
        if any(i is not None and i not in stored for i in ids):
            raise ValueError("a question refers to a solution that is missing")
        return record


def as_plain_data(value: Any) -> Any:
    """`value` as it comes back from a file, so that a resumed study runs like an unbroken one."""
    return json.loads(json.dumps(value, default=lambda part: part.tolist()))


def ranges_from_data(data: dict[str, Any]) -> Ranges:
    ends = (np.array(data[end], dtype=float) for end in ("ideal", "nadir"))
    return Ranges(next(ends), next(ends), data["nadir_is_exact"], data["ideal_is_exact"])


def _solution(data: dict[str, Any], count: int) -> Solution:
    return Solution(np.array(data["z"], dtype=float).reshape(count), np.array(data["x"]))
