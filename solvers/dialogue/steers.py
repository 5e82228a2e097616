"""What a person can say unasked: a limit, an aim, a critique, what matters, or a verdict."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Generic, Literal, TypeVar

from msgspec import Struct

from solvers import display
from solvers.dialogue.question import Input
from solvers.plain_data import from_plain, require, require_stored, to_plain
from solvers.statements.objective import Objective

IMPORTANCES = (1, 5)  # from "hardly matters" to "matters most"


class Limit(Struct):
    objective: str
    sense: Literal["max", "min"]
    value: float | None  # None lifts it
    word: str = ""  # that stands for the value, unless that is written plainly

    def __str__(self) -> str:
        if self.value is None:
            return f"no limit on {self.objective}"
        side = "at least" if self.sense == "max" else "at most"
        return f"{self.objective} {side} {self.word or display.exact(self.value)}"


class Aim(Struct, omit_defaults=True):
    point: dict[str, float]
    leads_to: list[float]  # the objective values of its projection onto the front
    start: list[float] | None  # those of the best solution at the time
    words: dict[str, str] = {}  # that stand for the point's values, unless they are written plainly


class Importances(Struct):
    stated: dict[str, float | None]  # by objective; None takes back what was said of it


class Verdict(Struct):
    solution: int
    option: str  # as the person knew it, such as "B in round 2"


class Critique(Verdict):
    improve: list[str]
    relax: list[str]


Content = TypeVar("Content", bound=Struct)


class Steer(Input, Generic[Content]):
    """An input that takes the place of the open question. It is stored as its `content_type`."""

    content_type: ClassVar[Any]

    def content(self, answer: Any) -> Content:
        found: Content = from_plain(answer, self.content_type)
        return found

    def checked(self, question: Any, answer: Any) -> Any:
        return to_plain(self.content(answer))

    @abstractmethod
    def check(self, content: Content, objectives: Sequence[Objective], solutions: int) -> None:
        """Raise a `ValueError` unless it fits a study with that many stored `solutions`."""


class Limiting(Steer[Limit]):
    name, content_type = "limit", Limit

    def check(self, content: Limit, objectives: Sequence[Objective], solutions: int) -> None:
        known = {(objective.name, objective.sense) for objective in objectives}
        require((content.objective, content.sense) in known, "a limit is on no objective")

    def described(self, question: Any, answer: Any) -> str:
        limit = self.content(answer)
        return str(limit) if limit.value is None else f"limit: {limit}"


class Aiming(Steer[Aim]):
    name, content_type = "aim", Aim

    def check(self, content: Aim, objectives: Sequence[Objective], solutions: int) -> None:
        _require_known(list(content.point), objectives)
        sizes = {len(content.leads_to), len(content.start or content.leads_to)}
        require(sizes == {len(objectives)}, "an aim has the wrong size")

    def described(self, question: Any, answer: Any) -> str:
        aim = self.content(answer)
        words = {name: display.exact(value) for name, value in aim.point.items()} | aim.words
        return "aim: " + ", ".join(f"{name} {word}" for name, word in words.items())


class Critiquing(Steer[Critique]):
    name, content_type = "critique", Critique

    def check(self, content: Critique, objectives: Sequence[Objective], solutions: int) -> None:
        require_stored([content.solution], solutions)
        _require_known(content.improve, objectives)
        _require_known(content.relax, objectives)

    def described(self, question: Any, answer: Any) -> str:
        given = self.content(answer)
        better, worse = display.joined(given.improve), display.joined(given.relax)
        return f"like {given.option}, but better in {better}, giving way in {worse}"


class StatingImportance(Steer[Importances]):
    name, content_type = "importance", Importances

    def check(self, content: Importances, objectives: Sequence[Objective], solutions: int) -> None:
        _require_known(list(content.stated), objectives)
        given = [value for value in content.stated.values() if value is not None]
        least, most = IMPORTANCES
        require(all(least <= value <= most for value in given), "an importance is off its scale")

    def described(self, question: Any, answer: Any) -> str:
        stated = self.content(answer).stated.items()
        return "importance: " + ", ".join(
            f"{name} {'not stated' if value is None else display.exact(value)}"
            for name, value in stated
        )


class _Judging(Steer[Verdict]):
    content_type = Verdict

    def check(self, content: Verdict, objectives: Sequence[Objective], solutions: int) -> None:
        require_stored([content.solution], solutions)


class Accepting(_Judging):
    name, ends_study = "accept", True

    def described(self, question: Any, answer: Any) -> str:
        return f"accepted {self.content(answer).option}"


class Rejecting(_Judging):
    name = "reject"

    def described(self, question: Any, answer: Any) -> str:
        return f"{self.content(answer).option} is unacceptable"

    def rejected(self, question: Any, answer: Any) -> list[int]:
        return [self.content(answer).solution]


def _require_known(names: list[str], objectives: Sequence[Objective]) -> None:
    known = {objective.name for objective in objectives}
    require(names and set(names) <= known, "a steer is about no objective")
