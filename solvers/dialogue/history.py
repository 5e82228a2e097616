"""All that a person has said, in order, and what it says about the solutions shown."""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from solvers.checks import Array
from solvers.dialogue.earlier import Earlier, EarlierInput
from solvers.dialogue.evidence import Comparison, Evidence, Ordered, Rated
from solvers.dialogue.finish import AnotherRound
from solvers.dialogue.question import SKIP, Input, Question
from solvers.dialogue.steers import (
    Accepting,
    Aim,
    Aiming,
    Critique,
    Critiquing,
    Limit,
    Limiting,
    StatingImportance,
    Steer,
)
from solvers.statements.objective import Objective, signs_of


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
        return (
            "skipped" if self.answer == SKIP else self.input.described(self.question, self.answer)
        )

    @property
    def evidence(self) -> Evidence | None:
        return None if self.answer == SKIP else self.input.evidence(self.question, self.answer)

    @property
    def rejected(self) -> list[int]:
        return [] if self.answer == SKIP else self.input.rejected(self.question, self.answer)

    @property
    def remarks(self) -> list[str]:
        """What was said of each option of its question."""
        if (question := self.question) is None:
            return []
        found = [] if self.answer == SKIP else question.form.remarks(question, self.answer)
        return found or [""] * len(question.options)

    @property
    def winners(self) -> list[int]:
        """The solutions that it puts first."""
        found = self.evidence
        if isinstance(found, Rated):
            rated = {i: value for i, value in found.values.items() if i not in self.rejected}
            return [i for i, value in rated.items() if value == max(rated.values())]
        return list(found.tiers[0]) if found else []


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
        """Whether the person has chosen to finish early, or accepted an option."""
        return bool(self.events) and self.events[-1].input.ends_study

    @property
    def extended_after(self) -> int | None:
        """How many answers the person had given when they last asked for another round."""
        places = [n for n, e in enumerate(self.events) if isinstance(e.input, AnotherRound)]
        return len(History(self.events[: places[-1]])) if places else None

    def name_of(self, solution: int) -> str:
        """A solution as the person saw it last, such as "B in round 2"."""
        question: Question = next(q for q, _ in reversed(self._pairs) if solution in q.ids)
        return question.name_of(question.ids.index(solution))

    @property
    def accepted(self) -> int | None:
        return next((v.solution for v in _contents(self.events[-1:], Accepting)), None)

    @cached_property
    def limits(self) -> dict[str, Limit]:
        """The limits in force, by their objectives' names."""
        latest = {limit.objective: limit for limit in _contents(self.events, Limiting)}
        return {name: limit for name, limit in latest.items() if limit.value is not None}

    @cached_property
    def importances(self) -> dict[str, float]:
        """What the person last said that each objective matters, by name."""
        statements = _contents(self.events, StatingImportance)
        latest = {name: value for own in statements for name, value in own.stated.items()}
        return {name: value for name, value in latest.items() if value is not None}

    @property
    def can_undo(self) -> bool:
        """What was taken over from a previous study is no step of this one."""
        return any(not isinstance(event.input, EarlierInput) for event in self.events)

    @cached_property
    def earlier(self) -> Earlier | None:
        """What the study took over from a previous one."""
        return next(iter(_contents(self.events[:1], EarlierInput)), None)

    @property
    def wishes(self) -> list[Aim | Critique]:
        return _contents(self.events, Aiming, Critiquing)

    @property
    def unanswered(self) -> list[Event]:
        """The steers that have come since the last answer."""
        asked = [place for place, event in enumerate(self.events, 1) if event.question]
        return [e for e in self.events[max(asked, default=0) :] if isinstance(e.input, Steer)]

    @property
    def open_wishes(self) -> list[Aim | Critique]:
        """The aims and critiques that the next question should meet, the latest first."""
        return _contents(self.unanswered, Aiming, Critiquing)[::-1]

    @cached_property
    def rejected(self) -> set[int]:
        return {solution for event in self.events for solution in event.rejected}

    @cached_property
    def barred(self) -> set[int]:
        """The solutions shown that break a limit."""
        return {
            solution
            for question, _ in (self if self.limits else ())
            for solution, z in zip(question.ids, question.signs * question.known, strict=True)
            if solution is not None
            and (np.nan_to_num(z, nan=-np.inf) < self.floors(question.objectives)).any()
        }

    def floors(self, objectives: Sequence[Objective]) -> Array:
        """The limits (k,), signed so that more is better; -inf where there is none."""
        values = [getattr(self.limits.get(o.name), "value", np.nan) for o in objectives]
        return np.asarray(np.nan_to_num(signs_of(objectives) * values, nan=-np.inf))

    @property
    def eligible(self) -> list[int]:
        """The solutions shown that may be the result."""
        return [i for i in self.shown if i not in self.barred and i not in self.rejected]

    @cached_property
    def informative(self) -> list[tuple[Event, Evidence]]:
        """Each event that says something of the trade-offs, with what it says."""
        found = ((event, event.evidence) for event in self.events)
        if self.barred:
            found = ((event, e and e.without_refusals(self.barred)) for event, e in list(found))
        return [(event, evidence) for event, evidence in found if evidence]

    @property
    def evidence(self) -> list[Evidence]:
        return [evidence for _, evidence in self.informative]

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
    def digest(self) -> int:
        """A checksum of what the answers say, which shows if one has been revised."""
        return zlib.crc32(repr(self.evidence).encode())

    def best_unless_stale(
        self, best: int | None, answers: int | None, digest: int | None
    ) -> int | None:
        """A method's `best`, if it had that many `answers` and that `digest`; or the favourite."""
        is_current = answers == len(self) and digest in (None, self.digest)
        return best if is_current and best in self.eligible else self.favourite

    @property
    def favourite(self) -> int | None:
        """The highest-rated eligible solution, or else the winner of the latest comparison."""
        eligible = set(self.eligible)
        if rated := self.ratings:
            return max((i for i in rated if i in eligible), key=rated.__getitem__, default=None)
        winners = (
            solution
            for found in reversed(self.ordered)
            for tier in found.tiers[: None if found.is_ranking else 1]
            for solution in tier
        )
        return next((solution for solution in winners if solution in eligible), None)

    @property
    def liked(self) -> list[int]:
        """The eligible solutions, best first, as far as the answers alone can tell."""
        ratings = self.ratings
        wins = [i for found in reversed(self.ordered) for i in found.tiers[0]]
        rest = [i for found in reversed(self.ordered) for tier in found.tiers for i in tier]
        order = [*sorted(ratings, key=ratings.__getitem__, reverse=True), *wins, *rest]
        eligible = set(self.eligible)
        return [solution for solution in dict.fromkeys(order) if solution in eligible]


def _contents(events: Iterable[Event], *kinds: type[Steer[Any] | EarlierInput]) -> list[Any]:
    return [e.input.content(e.answer) for e in events if isinstance(e.input, kinds)]
