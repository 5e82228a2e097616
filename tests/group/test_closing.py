"""A closed decision stays, and neither two handles nor a kill lose anything."""

import os
import signal

import numpy as np
import pytest

import prefnet.group.group
from prefnet import Group, PrefnetError, Problem, StorageError
from tests.processes import started

pytestmark = pytest.mark.hasty

THREE = Problem.from_points([[9, 1], [7, 7], [1, 9]])
WEIGHTS = {"north": [9, 1], "south": [1, 9], "west": [1, 9]}


def answer(group, person):
    while (question := group[person].ask()) is not None:
        group[person].tell(question.options @ WEIGHTS[person])


@pytest.mark.parametrize("problem", [THREE, Problem.linear(np.eye(2), [[1, 1]], [10])])
def test_a_closed_result_stands_whatever_anybody_says_until_it_is_reopened(problem):
    group = Group(problem, ["north", "south"], "g.json", rounds=1)
    answer(group, "north")
    closed = group.close().to_dict()
    answer(group, "south")
    group["north"].undo()
    for handle in (group, Group.load("g.json")):
        assert handle.result.to_dict() == handle.close().to_dict() == closed
    Group.load("g.json").reopen()
    assert group.result is None
    answer(group, "north")
    assert list(group.result.shares) == ["north", "south"]


def test_a_second_handles_answers_count():
    first = Group(THREE, ["north", "south"], "g.json")
    for person in first:
        first[person].ask()
    second = Group.load("g.json")
    answer(first, "north")
    answer(second, "south")
    assert repr(first) == "Group: 2 of 2 people have finished"
    assert first.result.z.tolist() == first.close().z.tolist() == [7, 7]
    assert Group.load("g.json").left_out == second.left_out == ()


def test_an_answer_to_a_question_that_another_handle_has_answered_is_never_misfiled():
    points = np.random.default_rng(0).dirichlet([1, 1], 30)
    first = Group(Problem.from_points(points), ["north", "south"], "g.json", candidates=3)
    first["north"].ask()
    second = Group.load("g.json")
    second["north"].tell([1, 2, 3])
    with pytest.raises(StorageError, match="copy"):
        first["north"].tell([4, 5, 6])
    assert first.result is None
    with pytest.raises(PrefnetError, match="answered elsewhere"):
        first["north"].tell([4, 5, 6])
    first["north"].ask()
    first["north"].tell([7, 8, 9])
    assert [given for _, given in Group.load("g.json")["north"].history] == [[1, 2, 3], [7, 8, 9]]


def _make_and_die():
    prefnet.group.group.Study = lambda *_, **__: os.kill(os.getpid(), signal.SIGKILL)
    Group(THREE, ["north", "south"], "g.json")


def test_a_group_whose_making_was_killed_is_made_again():
    started(_make_and_die).join()
    with pytest.raises(PrefnetError, match="cut short"):
        Group.load("g.json")
    Group(THREE, ["north", "south"], "g.json")
    assert Group.load("g.json")["south"].ask().round == 1
    with pytest.raises(PrefnetError, match="already exists"):
        Group(THREE, ["north", "south"], "g.json")
