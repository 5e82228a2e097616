"""A new kind of question needs a class, a page control and one registration."""

from dataclasses import dataclass

import jinja2
import numpy as np
import pytest
from fastapi.testclient import TestClient

import prefnet
from prefnet.ui.screen import Screen
from prefnet.ui.terminal import Terminal
from prefnet.ui.web import pages
from prefnet.ui.web.app import create_app
from prefnet.ui.web.guard import Guard
from solvers.dialogue import question as questions
from solvers.dialogue.picks import OrdinalKind, checked_index
from tests.ui.test_web import settled, turn


class Worst(OrdinalKind):
    name = "worst"
    prompt = "Which solution do you like least?"
    hint = "Type its letter."

    def checked(self, question, answer):
        return checked_index(question, answer)

    def parse(self, question, line):
        return self.one_group(question, line, may_tie=False)[0]

    def tiers(self, question, answer):
        return [[i for i in range(len(question.options)) if i != answer], [answer]]

    def described(self, question, answer):
        return f"not {question.labels[answer]}"

    def simulated(self, question, judge):
        return judge.tiers(question)[-1][0]


CONTROL = """{% extends "question.html" %}
{% block beside %}{{ parts.radio("pick", index, "Drop " ~ label, fields) }}{% endblock %}"""


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    loaders = [jinja2.DictLoader({"kinds/worst.html": CONTROL}), pages._environment.loader]
    monkeypatch.setattr(pages._environment, "loader", jinja2.ChoiceLoader(loaders))
    questions.register(Worst())
    yield
    del questions.KINDS["worst"], questions.INPUTS["worst"]


@dataclass(frozen=True)
class Elimination(prefnet.Method):
    def step(self, context, state):
        for weights in ([1, 9], [1, 1], [9, 1]):
            context.keep(context.subproblems.tchebycheff(np.array(weights)))
        dropped = {c.worse for c in context.history.comparisons if not c.is_tie}
        left = [i for i in range(3) if i not in dropped]
        if len(left) == 1:
            return prefnet.Outcome(context.solutions[left[0]])
        return context.question_about("worst", left)


def study():
    problem = prefnet.Problem.from_points([[0, 9], [6, 6], [9, 0]])
    return prefnet.Study(problem, Elimination(), path="s.json")


def test_a_simulated_person_answers_it():
    person = prefnet.SimulatedDM(lambda z: z @ [5, 1])
    assert prefnet.solve(study().problem, person, Elimination()).z.tolist() == [9, 0]


def test_it_is_typed_saved_and_undone(monkeypatch, capsys):
    lines = iter(["Q", "b", "undo", "a", "quit"])
    monkeypatch.setattr("builtins.input", lambda: next(lines))
    assert not Terminal(study(), Screen()).run()
    assert "like least" in capsys.readouterr().out
    loaded = prefnet.Study.load("s.json", method=Elimination())
    assert loaded.ask().options.tolist() == [[6, 6], [9, 0]]


def test_it_is_answered_on_the_page():
    asked = study()
    client = TestClient(create_app(asked, Guard.for_host("127.0.0.1")), "http://127.0.0.1")
    assert "Drop C" in settled(client)
    for pick in (2, 0):
        client.post("/answer", data={"turn": turn(client), "pick": pick})
    assert "not C" in settled(client)
    assert asked.result.z.tolist() == [6, 6]
