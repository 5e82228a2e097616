"""The base of the kinds whose answer has an entry for each item."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

from solvers.checks import is_number, one_of
from solvers.dialogue.question import Fields, Kind, Question
from solvers.dialogue.typed import split_entries
from solvers.errors import PrefnetError, quote


class Review(NamedTuple):
    """A remark on a complete answer, and the item that the person may want to give again."""

    remark: str
    item: int | None = None
    is_fault: bool = False  # whether the answer cannot be taken as it is


class ListKind(Kind):
    """Fields are keyed by each item's index."""

    def items(self, question: Question) -> list[str]:
        """What each entry is about."""
        return question.labels

    @abstractmethod
    def parse_entry(self, question: Question, index: int, text: str) -> Any:
        """The entry for the item at that `index`, with no spaces around it."""

    def names(self, question: Question) -> list[str]:
        """The items, with a table's options by their own names."""
        items = self.items(question)
        return question.names if items == question.labels else items

    def entry_text(self, entry: Any) -> str:
        return entry if isinstance(entry, str) else f"{entry:.10g}"

    def review(self, question: Question, answer: Any) -> Review | None:
        return None

    def parse(self, question: Question, line: str) -> Any:
        words = split_entries(line, len(self.items(question)))
        return [self.parse_entry(question, index, word) for index, word in enumerate(words)]

    def entries(self, question: Question, fields: Fields) -> list[Any]:
        parsed = []
        for index, name in enumerate(self.names(question)):
            try:
                parsed.append(self.parse_entry(question, index, fields.get(str(index), "").strip()))
            except PrefnetError as error:
                raise PrefnetError(f"{name}: {error}") from None
        return parsed

    def from_fields(self, question: Question, fields: Fields) -> Any:
        answer = self.entries(question, fields)
        if all(entry is None for entry in answer):
            raise PrefnetError("Give at least one answer, or skip this round.")
        return answer

    def to_fields(self, question: Question, answer: Any) -> dict[str, str]:
        return {str(i): self.entry_text(e) for i, e in enumerate(answer) if e is not None}

    def described(self, question: Question, answer: Any) -> str:
        words = (f"{e:.4g}" if isinstance(e, float) else e or "blank" for e in answer)
        return ", ".join(f"{n}: {w}" for n, w in zip(self.names(question), words, strict=True))

    def remarks(self, question: Question, answer: Any) -> list[str]:
        if self.items(question) != question.labels:
            return []
        return [f"{e:.4g}" if isinstance(e, float) else e or "" for e in answer]

    def listed(self, question: Question, answer: Any) -> Any:
        """An answer by name, such as {"B": 80}, as a list with None for the rest."""
        if not isinstance(answer, Mapping):
            return answer
        items, entries = self.items(question), dict[int, Any]()
        for key, entry in answer.items():
            is_option = items == question.labels
            index = question.index_of(key) if is_option else items.index(one_of(key, "name", items))
            if index in entries:
                raise PrefnetError(f"{items[index]} is named twice.")
            entries[index] = entry.item() if hasattr(entry, "item") else entry
        return [entries.get(index) for index in range(len(items))]

    def effort(self, question: Question) -> int:
        return len(self.items(question))


def checked_list(answer: Any, count: int, what: str) -> list[Any]:
    if not isinstance(answer, list | tuple):
        raise PrefnetError(f"Expected a list of {count} {what}, not {quote(answer)}.")
    if len(answer) != count:
        raise PrefnetError(f"Expected {count} {what}, but got {len(answer)}.")
    return list(answer)


def checked_numbers(
    answer: Any, count: int, what: str, least: float, most: float
) -> list[float | None]:
    entries = checked_list(answer, count, f"{what}s")
    for place, entry in enumerate(entries, 1):
        if entry is not None and not (is_number(entry) and least <= entry <= most):
            raise PrefnetError(
                f"The {what} in place {place} is {quote(entry)}; "
                f"it must be a number from {least:g} to {most:g}."
            )
    return [None if entry is None else float(entry) for entry in entries]
