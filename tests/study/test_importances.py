"""Saying what matters, in Python, at the terminal, in a notebook and on the page."""

import io
import sys

import numpy as np
import pytest
import torch
from scipy import stats

from prefnet import Group, PrefnetError, Problem, SimulatedDM, Study
from prefnet.benchmark import Quality
from prefnet.likelihoods import importances
from prefnet.models.link import Link
from prefnet.ui.notebook import NotebookView
from prefnet.ui.screen import Screen
from prefnet.ui.terminal import Terminal
from tests.haste import result_of_hasty_rounds
from tests.ui.test_terminal import Keyboard

WEIGHTS = np.array([0.5, 0.3, 0.04, 0.04, 0.04, 0.04, 0.04])
ROWS = np.abs(np.random.default_rng(0).normal(size=(200, 7)))
ROWS /= np.linalg.norm(ROWS, axis=1, keepdims=True)
TABLE = Problem.from_points(ROWS)
QUALITY = Quality(TABLE, lambda z: z @ WEIGHTS, ROWS)


def stated(levels):
    return {f"f{place}": level for place, level in enumerate(levels, 1)}


def test_the_likelihood_is_a_mixture_of_correlated_normals():
    said, swings = np.array([5.0, 0, 2, 3]), np.array([[0.4, 0.3, 0.1, 0.2], [0.1, 0.1, 0.6, 0.2]])
    logs = np.log(swings + 0.05 * swings.mean(axis=1, keepdims=True))
    expected = [
        sum(
            chance
            * stats.multivariate_normal.pdf(
                said[said > 0],
                3.2 + slope * (own - own.mean())[said > 0],
                error**2 * np.eye(3) + 0.49,
            )
            for slope, error, chance in importances._STYLES
        )
        for own in logs
    ]
    given = torch.tensor(said)[None, None]
    likelihood = importances.StatedImportances(Link(), torch.ones(1, 1), given, 1.0 * (given > 0))
    found = likelihood.log_prob(torch.tensor(np.c_[0 * swings, swings])[:, None], None)
    assert float(found[0] - found[1]) == pytest.approx(np.log(expected[0] / expected[1]))


def test_importances_alone_lead_near_the_optimum():
    study = Study(TABLE)
    unaided = QUALITY(study.finish().z)
    study.undo()
    study.importance(stated([5, 4, 2, 1, 2, 1, 2]))
    assert QUALITY(study.finish().z) > 90 > 70 > unaided


def test_answers_outweigh_importances_that_are_upside_down():
    study = Study(TABLE)
    study.importance(stated([1, 1, 5, 4, 5, 4, 5]))
    person = SimulatedDM(lambda z: z @ WEIGHTS, 0.02, habits="rounding=5")
    assert QUALITY(result_of_hasty_rounds(study, person.answer, 5).z) > 95


@pytest.mark.parametrize("is_table", [True, False])
@pytest.mark.hasty
def test_in_a_group_importances_alone_count(is_table):
    corners = Problem.from_points([[9, 0], [0, 9], [6, 6]])
    problem = corners if is_table else Problem.linear(np.eye(2), [[1, 2], [2, 1]], [18, 18])
    group = Group(problem, ["a", "b"])
    for name, levels in zip(group.people, ([5, 1], [1, 5]), strict=True):
        group[name].importance(stated(levels))
        assert group[name].finish().z.argmax() == np.argmax(levels)
    assert group.result.z == pytest.approx([6, 6], abs=1.5)
    assert not any("content with any" in note for note in group.result.notes)


@pytest.mark.hasty
def test_statements_add_up_are_saved_and_can_be_taken_back():
    study = Study(TABLE, path="s.json")
    first = study.ask().options
    study.importance({"F1": 5, "f2": 2.5})
    study.importance({"f3": 1, "f1": None})
    assert Study.load("s.json").controller.history.importances == {"f2": 2.5, "f3": 1}
    assert not np.array_equal(study.ask().options, first)
    study.undo()
    study.undo()
    assert np.array_equal(study.ask().options, first)


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        ({"f1": 6}, {}, r'"f1" must be a number from 1 \(hardly matters\) to 5'),
        ({"f1": float("nan")}, {}, "must be a number"),
        ({"f1": True}, {}, "must be a number"),
        ({"f9": 3}, {}, 'no objective "f9"'),
        ({"f1": 3, "F1": 4}, {}, "twice"),
        ({}, {}, "by objective"),
        ([5, 4], {}, "by objective"),
        ({"f1": 3}, {"method": "tchebycheff"}, 'Only the method "ensemble"'),
        ({"f1": 3}, {"trainer": "adam"}, "not with a trainer"),
    ],
)
def test_a_bad_statement_changes_nothing(given, options, message):
    study = Study(TABLE, **options)
    with pytest.raises(PrefnetError, match=message):
        study.importance(given)
    assert not study.controller.history.events


@pytest.mark.hasty
@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (Keyboard("5\n\nlots\n2\nskip\nquit\n"), {"f1": 5, "f3": 2}),
        (Keyboard("skip\nquit\n"), {}),
        (io.StringIO("5\nquit\n"), {}),  # a pipe's first line is still a rating
        (io.StringIO("importance f2 4, f7=1\nimportance f7 none\nquit\n"), {"f2": 4}),
    ],
)
def test_the_terminal_offers_it_first(lines, expected, monkeypatch, capsys):
    study = Study(TABLE)
    monkeypatch.setattr(sys, "stdin", lines)
    assert not Terminal(study, Screen()).run()
    assert study.controller.history.importances == expected
    assert "say first what matters" in capsys.readouterr().out


@pytest.mark.hasty
def test_the_notebook_offers_it_first_beyond_six_objectives():
    assert not Study(Problem.from_points(ROWS[:, :6])).controller.offers_importance
    study = Study(TABLE)
    panel = NotebookView(study)
    _, *menus, buttons = panel.box.children[0].children
    menus[1].value = 4
    buttons.children[0].click()
    assert study.controller.history.importances == {"f2": 4}
    assert "Round 1" in panel.box.children[0].value
