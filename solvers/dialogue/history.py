"""All that a person has said, in order, and what it says about the solutions shown."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

from solvers.dialogue.evidence import Comparison, Evidence, Ordered, Rated
from solvers.dialogue.finish import Finish
from solvers.dialogue.question import SKIP, Input, Question


class Event(NamedTuple):
    """One input: the answer to `question` or, without one, something that nobody asked for."""

    input: Input
    question: Question | None
    answer: Any

    @classmethod
    def answering(cls, question: Question, answer: Any) -> Event:
        return cls(question.form, question, answer)

    @property
    def described(self) -> str:
        return "skipped" if self.answer == SKIP else self.input.described(*self[1:])

    @property
    def evidence(self) -> Evidence | None:
        return None if self.answer == SKIP else self.input.evidence(*self[1:])


class History:
    """`events` lists every input. As a sequence, it has each (question, answer)."""

    def __init__(self, events: Iterable[Event] = ()) -> None:
        self.events = tuple(events)
        self.answers = [event for event in self.events if event.question is not None]
        self._pairs = [(e.question, e.answer) for e in self.events if e.question is not None]

    def __len__(self) -> int:
        return len(self._pairs)

    def __iter__(self) -> Iterator[tuple[Question, Any]]:
        return iter(self._pairs)

    def __getitem__(self, index: int) -> tuple[Question, Any]:
        return self._pairs[index]

    @property
    def is_stopped(self) -> bool:
        """Whether the person has chosen to finish early."""
        return bool(self.events) and isinstance(self.events[-1].input, Finish)

    @cached_property
    def evidence(self) -> list[Evidence]:
        return [found for event in self.events if (found := event.evidence)]

    @property
    def rated(self) -> list[Rated]:
        return [found for found in self.evidence if isinstance(found, Rated)]

    @property
    def ordered(self) -> list[Ordered]:
        return [found for found in self.evidence if isinstance(found, Ordered)]

    @property
    def ratings(self) -> dict[int, float]:
        """Each rated solution's latest rating, with the anchor at 0 and the ideal at 1."""
        return {solution: value for r in self.rated for solution, value in r.values.items()}

    @property
    def comparisons(self) -> list[Comparison]:
        """All ordinal judgments, as pairs of solutions."""
        return [pair for ordered in self.ordered for pair in ordered.pairs()]

    @property
    def shown(self) -> list[int]:
        """The solutions shown so far, each once, in order."""
        return list(dict.fromkeys(i for q, _ in self for i in q.ids if i is not None))

    @property
    def judged(self) -> set[int]:
        """The solutions that were not only shown, but also rated or compared."""
        return {*self.ratings, *(i for found in self.ordered for tier in found.tiers for i in tier)}

    @property
    def favourite(self) -> int | None:
        """The highest-rated solution, or else the winner of the latest comparison."""
        if rated := self.ratings:
            return max(rated, key=rated.__getitem__)
        return self.ordered[-1].tiers[0][0] if self.ordered else None
