"""A person answering a study in a Jupyter notebook."""

from __future__ import annotations

import html
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import ipywidgets as widgets

from prefnet.study.drawing import is_link
from prefnet.study.steering import FAVOURITE
from prefnet.study.study import Study
from prefnet.ui.commands import NONE_CHOSEN, SCALE, examples, obey
from solvers import display
from solvers.dialogue.lists import ListKind
from solvers.dialogue.question import SKIP, Question
from solvers.errors import PrefnetError
from solvers.subproblems.solutions import Solution

_FIGURE = (
    '<figure style="display: inline-block; margin: 4px">{}<figcaption>{}</figcaption></figure>'
)
_IMAGE = '<img src="{}" alt="Picture of {}" referrerpolicy="no-referrer" style="height: 160px">'
_LINK = '<a href="{}" target="_blank" rel="noopener noreferrer">{}</a>'


class NotebookView:
    """A study as widgets. Entries are typed as at the terminal, so every kind of question works."""

    def __init__(self, study: Study) -> None:
        self.study, self.view, self.box = study, study.controller, widgets.VBox()
        self.message, self.version = widgets.HTML(), ""
        self._act(lambda: None)

    def _act(self, action: Callable[[], object]) -> None:
        """Carry out an action, and show what follows.

        If it is refused, the entries stay as they are.
        """
        self.message.value = "Working…"
        try:
            if self.version not in ("", self.view.version):
                self.message.value = "The study has moved on elsewhere. This is where it is now."
            else:
                action()
                self.message.value = ""
            question = self.study.ask()
        except PrefnetError as error:
            self.message.value = f'<p role="alert"><b>{html.escape(str(error))}</b></p>'
            if self.version != self.view.version:
                self._show([self._button("Try again", lambda: None)])
            return
        self._show(self._result() if question is None else self._question(question))

    def _show(self, parts: list[Any]) -> None:
        undo = [self._button("Undo", self.study.undo)] * self.view.history.can_undo
        self.box.children, self.version = (*parts, *undo, self.message), self.view.version

    def _button(self, text: str, action: Callable[[], object], style: str = "") -> Any:
        button = widgets.Button(description=text, button_style=style)
        button.on_click(lambda _: self._act(action))
        return button

    def _result(self) -> list[Any]:
        result = self.study.finish()
        plan = display.Summary("The plan", ("", ""), result.problem.plan_of(result.x))
        parts = [
            widgets.HTML(display.as_html(part)) for part in (result.summary(), plan) if part.rows
        ]
        parts += self._gallery({result.label or "The result": Solution(result.z, result.x)})
        if result.learned.get("another_round"):
            parts.append(self._button("Another round", self.study.another_round))
        if result.learned.get("favourite"):
            parts.append(self._button("Take my favourite", partial(self.study.accept, FAVOURITE)))
        return parts

    def _gallery(self, solutions: Mapping[str, Solution]) -> list[Any]:
        """The solutions' pictures and links, by name, if they have any."""
        figures, faults = [], []
        problem = self.study.problem
        for name, solution in solutions.items():
            source, fault = self.view.pictures.of(problem, solution.z, solution.x)
            faults += [f"<p>{html.escape(fault)}</p>"] if fault else []
            links = [
                _LINK.format(html.escape(text), html.escape(heading))
                for heading, text in (problem.plan_of(solution.x) if problem.table else ())
                if is_link(text) and text != source
            ]
            if source or links:
                image = _IMAGE.format(html.escape(source), html.escape(name)) if source else ""
                figures.append(_FIGURE.format(image, " ".join([html.escape(name), *links])))
        return [widgets.HTML("".join(figures + faults[:1]))] if figures or faults else []

    def _importances(self, keep_entries: Callable[[], None]) -> Any:
        levels = [("not said", None), *((str(level), level) for level in range(1, 6))]
        menus = {
            objective.name: widgets.Dropdown(options=levels, description=objective.title)
            for objective in self.study.problem.objectives
        }

        def state() -> None:
            stated = {name: menu.value for name, menu in menus.items() if menu.value}
            if not stated:
                raise PrefnetError(NONE_CHOSEN)
            keep_entries()
            self.study.importance(stated)

        skip = widgets.Button(description="Skip this")
        buttons = widgets.HBox([self._button("Use these", state, "primary"), skip])
        prompt = widgets.HTML(f"<b>What matters to you?</b> Say it roughly, {SCALE}.")
        box = widgets.VBox([prompt, *menus.values(), buttons])
        skip.on_click(lambda _: setattr(box, "children", ()))
        return box

    def _question(self, question: Question) -> list[Any]:
        form, draft = question.form, self.view.draft
        names = form.items(question) if isinstance(form, ListKind) else ["Answer"]
        entries = [widgets.Text(draft.get(str(i), ""), description=n) for i, n in enumerate(names)]

        def fields() -> dict[str, str]:
            return {str(i): entry.value for i, entry in enumerate(entries) if entry.value}

        def keep_entries() -> None:
            if isinstance(form, ListKind):
                self.view.keep_draft(fields())

        def answer() -> None:
            keep_entries()
            if isinstance(form, ListKind):
                self.study.tell(form.from_fields(question, fields()))
            else:
                self.study.tell(form.parse(question, entries[0].value.strip()))

        def steer() -> None:
            keep_entries()
            obey(self.study, kinds.value, details.value)

        def skip() -> None:
            keep_entries()
            self.study.tell(SKIP)

        def finish() -> None:
            keep_entries()
            self.study.finish()

        def keep_unless_stale(_: Any) -> None:
            if self.version == self.view.version:
                keep_entries()

        for entry in entries:  # so that Undo loses none
            entry.observe(keep_unless_stale, "value")
        known = examples(self.study)
        kinds, details = widgets.Dropdown(options=list(known)), widgets.Text(description="Details")
        kinds.layout.width = "7em"

        def suggest(*_: Any) -> None:
            details.placeholder = known[kinds.value][0].partition(" ")[2]

        kinds.observe(suggest, "value")
        suggest()
        buttons = [self._button("Continue", answer, "primary")]
        buttons += [self._button("Skip", skip)] * question.skippable
        buttons.append(self._button("Finish now", finish))
        hint = form.menu(question) or ("" if len(entries) > 1 else form.hint)
        solutions = self.view.solutions
        shown = zip(question.labels, question.ids, strict=True)
        return [
            *([self._importances(keep_entries)] if self.view.offers_importance else []),
            widgets.HTML(display.as_html(question.summary()) + html.escape(hint)),
            *self._gallery({name: solutions[i] for name, i in shown if i is not None}),
            *entries,
            widgets.HBox(buttons),
            widgets.HBox([kinds, details, self._button("Steer", steer)]),
        ]
