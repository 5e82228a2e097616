"""The bases of kinds whose answer names options."""

import re
from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from solvers.checks import is_whole
from solvers.dialogue.evidence import Ordered
from solvers.dialogue.question import Fields, Kind, Question
from solvers.dialogue.typed import whole_field
from solvers.errors import PrefnetError, quote


class PickKind(Kind):
    """A kind of question that is answered by naming options.

    By default, the form has one field, "pick", with an option's index.
    """

    def from_fields(self, question: Question, fields: Fields) -> Any:
        return whole_field(fields.get("pick"), "Pick one of the options.")

    def to_fields(self, question: Question, answer: Any) -> dict[str, str]:
        return {"pick": str(answer)}

    def one_group(self, question: Question, line: str, may_tie: bool = True) -> list[int]:
        groups = typed_groups(question, line)
        if len(groups) != 1 or (len(groups[0]) > 1 and not may_tie):
            raise PrefnetError(f"Name one option. {self.hint}")
        return groups[0]


class OrdinalKind(PickKind):
    """A kind whose answer puts solutions in some order."""

    is_ranking: ClassVar[bool] = False
    compares_solutions = True

    @abstractmethod
    def tiers(self, question: Question, answer: Any) -> list[list[int]]:
        """The options' indices in groups, best first."""

    def described(self, question: Question, answer: Any) -> str:
        return " > ".join(tied(question, tier) for tier in self.tiers(question, answer))

    def remarks(self, question: Question, answer: Any) -> list[str]:
        places = {i: n for n, tier in enumerate(self.tiers(question, answer), 1) for i in tier}
        if self.is_ranking:
            return [f"place {places[i]}" for i in sorted(places)]
        return ["picked" * (places[i] == 1) for i in sorted(places)]

    def evidence(self, question: Question, answer: Any) -> Ordered | None:
        # A point that cannot be attained is no solution, and says nothing of the others.
        tiers = [
            [solution for i in tier if (solution := question.ids[i]) is not None]
            for tier in self.tiers(question, answer)
        ]
        if sum(map(len, tiers)) < 2 or not (tiers[0] or self.is_ranking):
            return None
        return Ordered([tier for tier in tiers if tier], self.is_ranking)


def tied(question: Question, indices: list[int]) -> str:
    return " = ".join(question.names[i] for i in indices)


def checked_index(question: Question, answer: Any) -> int:
    if not is_whole(answer) or not 0 <= answer < len(question.options):
        raise PrefnetError(
            f"Expected an option's index, from 0 to {len(question.options) - 1}, "
            f"not {quote(answer)}."
        )
    return int(answer)


def checked_groups(question: Question, entries: Any) -> list[list[int]]:
    """Each entry is one option, or several that tie. No option may be named twice."""
    groups = []
    for entry in entries:
        several = isinstance(entry, list | tuple | np.ndarray) and len(entry) > 0
        groups.append([checked_index(question, i) for i in (entry if several else [entry])])
    named = [index for group in groups for index in group]
    for index in named:
        if named.count(index) > 1:
            raise PrefnetError(f"Option {question.labels[index]} is named twice.")
    return groups


def typed_groups(question: Question, line: str) -> list[list[int]]:
    """The options of a line such as "B A=C", by letter or by number."""
    labels = question.labels
    known = {key: i for i, label in enumerate(labels) for key in (label, str(i + 1))}

    def option(name: str) -> int:
        if name.upper() not in known:
            raise PrefnetError(
                f"{quote(name)} is not an option; they are {labels[0]} to {labels[-1]}."
            )
        return known[name.upper()]

    words = filter(None, re.split(r"[\s,;>]+", re.sub(r"\s*=\s*", "=", line)))
    return [[option(name) for name in word.split("=")] for word in words]
