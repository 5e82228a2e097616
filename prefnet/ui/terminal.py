"""A person answering a study at the terminal."""

from __future__ import annotations

import contextlib
import re
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from prefnet.storage import ConflictError
from prefnet.study.steering import FAVOURITE
from prefnet.study.study import Study
from prefnet.ui.commands import SCALE, STEERS, examples, obey, typed_importance
from prefnet.ui.screen import Screen
from solvers.dialogue.lists import ListKind, Review
from solvers.dialogue.question import SKIP, Question
from solvers.dialogue.typed import split_entries
from solvers.errors import PrefnetError, SolverError, StorageError

_COMMAND = re.compile(
    rf"(undo|finish|stop|quit|exit|help|history)|(revise|show|{'|'.join(STEERS)})(?:\s+(.*))?",
    re.IGNORECASE,
)
_SYNONYMS = {"exit": "quit", "stop": "finish"}


class _Command(Exception):
    """A word that interrupts an answer, and the text after it."""

    def __init__(self, word: str, text: str) -> None:
        self.word, self.text = word, text


class Terminal:
    """A study at the terminal.

    It changes the `study` by the calls that Python has, and looks at it through `view`.
    """

    def __init__(self, study: Study, screen: Screen) -> None:
        self.study, self.view, self.screen = study, study.controller, screen

    def run(self) -> bool:
        """Ask until the study ends, which gives True, or until the person quits."""
        study, screen = self.study, self.screen
        steers = "".join(f"{steer}, " for steer in examples(study))
        screen.say(f"At any prompt you can type: {steers}undo, finish, quit, or help for more.")
        if self.view.offers_importance and not (self.view.is_finished or self.view.draft):
            self._offer_importance()
        while True:
            with screen.busy("Looking for the next solutions"):
                self._saving(study.ask, may_ask=False)
            if (question := self._saving(study.ask)) is None:
                if self._takes_an_offer():
                    continue
                return True
            try:
                answer = self._answer(question, self.view.draft, self._keep)
                self._saving(partial(study.tell, answer))
            except _Command as command:
                if command.word == "quit":
                    return False
                self._obey(command)

    def _offer_importance(self) -> None:
        """Ask what matters. Answers from a file or a pipe cannot say, so they only get a hint."""
        study, screen = self.study, self.screen
        screen.say(f"With so many objectives, it helps to say first what matters, {SCALE}.")
        if not sys.stdin.isatty():
            screen.say(f"To do so, type for example: {examples(study)['importance'][0]}", "dim")
            return
        screen.say("Press Enter to leave one out, or type skip to leave out the rest.", "dim")
        stated: dict[str, float] = {}
        waiting = list(study.problem.objectives)
        try:
            while waiting and (line := screen.ask(f"{waiting[0].title}: ")).lower() != SKIP:
                if command := _COMMAND.fullmatch(line):
                    screen.say(f"Type skip first, and then {(command[1] or command[2]).lower()}.")
                    continue
                try:
                    value = typed_importance(line)
                except PrefnetError as error:
                    screen.say(str(error), "red")
                    continue
                name = waiting.pop(0).name
                stated |= {} if value is None else {name: value}
        finally:
            if stated:  # even after Ctrl-C
                self._saving(partial(study.importance, stated))

    def _takes_an_offer(self) -> bool:
        """Whether the person wants another round, or their favourite in place of the result.

        Answers from a file or a pipe were written without knowing of any offer, so they get none.
        """
        study, result = self.study, self.study.best
        if result is None or self.view.lacking or not sys.stdin.isatty():
            return False
        offers: dict[str, Callable[[], object]] = {}
        if self.view.calls_left and not self.view.is_stopped:
            offers["The budget is not spent. Answer another round?"] = study.another_round
        elif result.learned.get("another_round"):
            offers["Another round would probably still pay. Answer one?"] = study.another_round
        if favourite := result.learned.get("favourite"):
            offers[f"Take your favourite, {favourite}, instead?"] = partial(study.accept, FAVOURITE)
        if offers:
            self.screen.say()
            self.screen.summary(result.summary()._replace(title="The result so far", notes=()))
        for offer, action in offers.items():
            with contextlib.suppress(EOFError):
                if self.screen.agrees(offer):
                    with self._saying_refusals():
                        self._saving(action)
                    return True
        return False

    @contextlib.contextmanager
    def _saying_refusals(self) -> Iterator[None]:
        try:
            yield
        except PrefnetError as error:
            if type(error) is not PrefnetError:
                raise
            self.screen.say(str(error), "red")

    def _obey(self, command: _Command) -> None:
        study = self.study
        with self._saying_refusals():
            if command.word == "undo":
                self._saving(study.undo)
            elif command.word == "finish":
                with self.screen.busy("Working out the result"):
                    study.finish()
            elif command.word == "revise":
                self._revise(int(command.text) if re.fullmatch("[0-9]{1,9}", command.text) else 0)

    def _revise(self, number: int) -> None:
        study = self.study
        self.view.check_revisable()
        if not 1 <= number <= len(study.history):
            raise PrefnetError(f"Type revise and a round from 1 to {len(study.history)}.")
        self.screen.say(f"Your answer was: {self.view.history.answers[number - 1].described}")
        keep = partial(self._keep, revising=number - 1)
        try:
            typed = self.view.unsaved_change(number - 1)
            answer = self._answer(study.history[number - 1][0], typed, keep)
        except _Command:
            keep({})
            self.screen.say("The answer stays as it was.")
        else:
            self._saving(partial(study.revise, number - 1, answer))

    def _keep(self, draft: dict[str, str], revising: int | None = None) -> None:
        self._saving(partial(self.view.keep_draft, draft, revising))

    def _saving(self, action: Callable[[], Any], may_ask: bool = True) -> Any:
        """Run an action that saves. If the save fails, hold the answers until one succeeds."""
        while True:
            try:
                return action()
            except ConflictError:
                raise
            except StorageError as error:
                if not may_ask:
                    return None
                self.screen.say(f"{error} Your answers are still in memory.", "red")
            path = self.screen.ask("Press Enter to try again, or type another path: ")
            action = partial(self._save_to, path)

    def _save_to(self, path: str) -> Question | None:
        try:
            self.study.save(path or None)
        except PrefnetError as error:
            raise StorageError(str(error)) from None
        return self.study.ask()

    def _answer(
        self, question: Question, draft: dict[str, str], keep: Callable[[dict[str, str]], None]
    ) -> Any:
        self.screen.question(question)
        skip = " Or type skip." if question.skippable else ""
        form = question.form
        self.screen.say(form.hint + skip, "dim")
        if not isinstance(form, ListKind):
            prompt = f"{form.menu(question)} > ".lstrip()
            return self._read(
                question, prompt, lambda line: question.checked(form.parse(question, line))
            )
        names = form.items(question)
        draft = {key: text for key, text in draft.items() if self._is_valid(question, key, text)}
        if draft:
            typed = ", ".join(f"{names[int(key)]}: {text}" for key, text in draft.items())
            self.screen.say(f"So far: {typed}")
        while True:
            while missing := [str(i) for i in range(len(names)) if str(i) not in draft]:
                parse = partial(_entries, form, question, missing)
                words = self._read(question, f"{names[int(missing[0])]}: ", parse)
                if words == SKIP:
                    return SKIP
                draft.update(zip(missing, words, strict=False))
                keep(draft)
            answer = form.entries(question, draft)
            if (redo := self._second_thoughts(form.review(question, answer))) is None:
                return answer
            del draft[str(redo)]

    def _is_valid(self, question: Question, key: str, text: str) -> bool:
        """Whether a draft's entry is valid. One from the page may not be, and is asked again."""
        form = question.form
        assert isinstance(form, ListKind)
        names = dict(enumerate(form.names(question)))
        if not (text and key in map(str, names)):
            return False
        try:
            form.parse_entry(question, int(key), text.strip())
        except PrefnetError as error:
            self.screen.say(f"{names[int(key)]}: {error}", "red")
            return False
        return True

    def _second_thoughts(self, review: Review | None) -> int | None:
        """Show the review of an answer, and return the item that is to be given again."""
        if review is None:
            return None
        remark, item, is_fault = review
        self.screen.say(remark, "red" if is_fault else "" if item is None else "yellow")
        if item is None or is_fault:
            return item
        return item if self.screen.agrees("Change that judgment?") else None

    def _read(self, question: Question, prompt: str, parse: Callable[[str], Any]) -> Any:
        while True:
            line = self.screen.ask(prompt)
            try:
                if command := _COMMAND.fullmatch(line):
                    word = (command[1] or command[2]).lower()
                    self._interrupt(question, _SYNONYMS.get(word, word), command[3] or "")
                    continue
                if line.lower() == SKIP:
                    return question.checked(SKIP)
                return parse(line)
            except (StorageError, SolverError):
                raise
            except PrefnetError as error:
                self.screen.say(str(error), "red")

    def _interrupt(self, question: Question, word: str, text: str) -> None:
        """Return if the answer is to go on, as it does after help or a steer that is refused."""
        if word == "help":
            return self._help(question)
        if word == "history":
            return self._history()
        if word == "show":
            return self._show(question, text)
        if word in STEERS:
            if question is not self.view.question:
                raise PrefnetError("Finish this change first, or leave it with undo.")
            self._saving(partial(obey, self.study, word, text))
        raise _Command(word, text)

    def _help(self, question: Question) -> None:
        self.screen.say(question.form.hint)
        rows = [
            *examples(self.study).values(),
            ("show B", "what option B consists of"),
            ("history", "all that you have said"),
            *[("skip", "go on without an answer")] * question.skippable,
            ("undo", "take back the last thing you said"),
            *[("revise 2", "change the answer in round 2")] * self.view.is_revisable,
            ("finish", "end with the best so far"),
            ("quit", "leave, and go on another time"),
        ]
        for example, meaning in rows:
            self.screen.say(f"  {example}: {meaning}")

    def _history(self) -> None:
        for event in self.view.history.events:
            place = f"{event.question.progress}: " if event.question else ""
            self.screen.say(f"  {place}{event.described}")
        for typed in self.view.set_aside:
            self.screen.say(f"  Typed, but not counted: {typed}")

    def _show(self, question: Question, option: str) -> None:
        solution = question.ids[question.index_of(option)]
        if solution is None or not self.study.problem.plan_of(self.view.solutions[solution].x):
            raise PrefnetError("There is no more to that option than is shown.")
        self.screen.plan(self.study.problem, self.view.solutions[solution].x)


def _entries(form: ListKind, question: Question, missing: list[str], line: str) -> list[str]:
    words = split_entries(line, len(missing))
    for key, word in zip(missing, words, strict=False):
        form.parse_entry(question, int(key), word)
    return words
