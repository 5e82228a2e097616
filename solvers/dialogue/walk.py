"""Which objective to hold, or to improve, in the next steps of a walk."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from solvers.checks import is_whole
from solvers.dialogue.picks import PickKind
from solvers.dialogue.question import Fields, Judge, Question, Row
from solvers.dialogue.typed import parse_number, whole_field
from solvers.errors import PrefnetError, listing

MOST_STEPS = 10**12


class _WalkKind(PickKind):
    hint = "Type its number or name, then a number of steps if you like."

    def checked(self, question: Question, answer: Any) -> dict[str, int]:
        given = answer if isinstance(answer, Mapping) else {"objective": answer}
        objective, steps = given.get("objective"), given.get("steps", question.steps)
        names = [o.name for o in question.objectives]
        if isinstance(objective, str) and objective in names:
            objective = names.index(objective)
        if not is_whole(objective) or objective not in question.allowed:
            raise PrefnetError(
                f"Choose one of {listing(names[i] for i in question.allowed)}, by name or by index."
            )
        if not is_whole(steps) or not 1 <= steps <= MOST_STEPS:
            raise PrefnetError(
                f"The number of steps must be a whole number from 1 to {MOST_STEPS:,}."
            )
        return {"objective": int(objective), "steps": int(steps)}

    def menu(self, question: Question) -> str:
        return ", ".join(f"{i + 1} {question.objectives[i].name}" for i in question.allowed)

    def parse(self, question: Question, line: str) -> dict[str, Any]:
        known = {str(i + 1): i for i in range(len(question.objectives))}
        known |= {objective.name.casefold(): i for i, objective in enumerate(question.objectives)}
        name, _, steps = line.rpartition(" ")
        if line.casefold() in known or not name:
            name, steps = line, str(question.steps)
        if (objective := known.get(name.strip().casefold())) not in question.allowed:
            raise PrefnetError(f"Choose one of {self.menu(question)}.")
        count = parse_number(steps)
        return {"objective": objective, "steps": int(count) if count == int(count) else count}

    def from_fields(self, question: Question, fields: Fields) -> dict[str, int]:
        return {
            "objective": super().from_fields(question, fields),
            "steps": whole_field(fields.get("steps"), "Give a whole number of steps."),
        }

    def to_fields(self, question: Question, answer: Any) -> dict[str, str]:
        return {"pick": str(answer["objective"]), "steps": str(answer["steps"])}

    def described(self, question: Question, answer: Any) -> str:
        name, steps = question.objectives[answer["objective"]].name, answer["steps"]
        return f"{self.name} {name} for {steps:,} step{'s' * (steps != 1)}"

    def rows(self, question: Question) -> list[Row]:
        return [("now", question.formatted(question.options[0]), question.tags[0])]

    def simulated(self, question: Question, judge: Judge) -> int:
        """The objective whose loss would hurt most. Beyond the ideal, more is worth nothing."""
        signs = question.signs
        point = signs * np.minimum(signs * question.options[0], signs * question.ideal)
        slopes = judge.slopes(question, point, 0.05) + judge.errors(question, len(point))
        return max(question.allowed, key=lambda objective: slopes[objective])


class Hold(_WalkKind):
    name = "hold"
    prompt = "Which objective should not get worse in the next step?"


class Improve(_WalkKind):
    name = "improve"
    prompt = "Which objective should get better next?"
