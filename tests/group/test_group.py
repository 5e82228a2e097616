"""Joint results beside brute force, and what a group shares and keeps."""

import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

import prefnet
from prefnet import Group, PrefnetError, Problem, SimulatedDM, StorageError

WEIGHTS = {"north": [1, 0.1], "east": [1, 0.2], "south": [0.1, 1]}
ANGLES = np.linspace(0, np.pi / 2, 61)
ARC = np.c_[np.cos(ANGLES), np.sin(ANGLES)]
FIXTURE = Path(__file__).parents[1] / "fixtures" / "group-1"


def answer_all(group, people=None, most=99):
    for name in people or group:
        person = SimulatedDM(lambda z, name=name: z @ WEIGHTS[name])
        while len(group[name].history) < most and (question := group[name].ask()) is not None:
            group[name].tell(person.answer(question))
    return group


def true_shares(z, worst=ARC):
    weights = np.transpose(list(WEIGHTS.values()))
    low = (worst @ weights).min(axis=0)
    return (z @ weights - low) / ((ARC @ weights).max(axis=0) - low)


@pytest.mark.filterwarnings("error:The (data say|model predicts)")
@pytest.mark.parametrize(("rule", "merit"), [("worst-off", np.min), ("mean", np.mean)])
def test_the_joint_row_is_the_best_by_brute_force(rule, merit):
    group = Group(Problem.from_points(ARC), list(WEIGHTS), rule=rule, rounds=3)
    assert answer_all(group, ["north", "east"]).result is None
    result = answer_all(group).result
    shares = true_shares(result.z)
    assert merit(shares) > merit(true_shares(ARC), axis=1).max() - 0.02
    assert list(result.shares.values()) == pytest.approx(shares, abs=0.04)
    assert (result.ranking[0], len(result.ranking)) == (result.label, len(ARC))
    assert result.concession("south").startswith("south settles for f2")
    assert "f2 matters more to south" in repr(result)
    model = prefnet.fit(group.preferences())
    assert model.predict([1, 0], "north") > model.predict([1, 0], "south")


def disc():
    import cvxpy as cp

    x = cp.Variable(2, nonneg=True)
    return Problem.from_cvxpy({"a": cp.Maximize(x[0]), "b": cp.Maximize(x[1])}, [cp.norm(x) <= 1])


@pytest.mark.hasty
def test_a_program_gives_a_solution_that_nobody_was_shown():
    result = answer_all(Group(disc(), list(WEIGHTS), rounds=2)).result
    nadir = np.zeros((1, 2))
    assert np.linalg.norm(result.x) == pytest.approx(1, abs=1e-4)
    assert true_shares(result.z, nadir).min() > true_shares(ARC, nadir).min(axis=1).max() - 0.02


@pytest.mark.parametrize("problem", [lambda: Problem.from_points(ARC, names=["a", "b"]), disc])
@pytest.mark.hasty
def test_everybodys_limits_hold_or_the_result_says_whose_do_not(problem):
    group = Group(problem(), ["north", "south"], rounds=1)
    group["north"].limit("a", 0.9)
    assert answer_all(group).result.z[0] >= 0.9
    group["south"].limit("b", 0.9)
    assert "ruled out by somebody" in answer_all(group).result.notes[0]
    assert min(group.result.shares.values()) == 0


@pytest.mark.hasty
def test_an_integer_result_is_none_that_somebody_turned_down():
    problem = Problem.linear(np.eye(2), [[1, 1]], [4], integer=True)
    group = Group(problem, ["north", "south"])
    assert answer_all(group).result.z.tolist() == [2, 2]
    question, ratings = group["south"].history[0]
    ratings[question.options.tolist().index([2, 2])] = "unacceptable"
    group["south"].revise(0, ratings)
    assert group.result.z.tolist() in ([1, 3], [3, 1])


@pytest.mark.hasty
def test_a_simulators_calls_and_budget_are_shared_and_kept():
    called = []

    def problem():
        def arc(x):
            called.append(tuple(x))
            return x[1] * np.cos(x[0]), x[1] * np.sin(x[0])

        return Problem.from_simulator(arc, [(0, np.pi / 2), (0, 1)], ["max", "max"], budget=100)

    group = Group(problem(), ["north", "south"], "g.json", rounds=2)
    assert len(called) == 40
    answer_all(group, ["north"])
    assert len(called) == 60
    result = answer_all(Group.load("g.json", problem=problem())).result
    assert len(called) == len(set(called)) == 100
    assert true_shares(result.z).min() > true_shares(ARC).min(axis=1).max() - 0.1
    assert Group.load("g.json", problem=problem()).result.to_dict() == result.to_dict()
    assert len(called) == 100


def test_a_start_that_was_cut_short_goes_on_without_repeating_calls():
    called = []

    def line(x):
        called.append(x[0])
        if len(called) == 10:
            raise KeyboardInterrupt
        return x[0], 1 - x[0]

    def problem():
        return Problem.from_simulator(line, [(0, 1)], ["max", "max"], budget=50)

    with pytest.raises(KeyboardInterrupt):
        Group(problem(), ["north", "south"], "g.json")
    assert Group.load("g.json", problem=problem())["south"].ask().round == 1
    assert len(called) == 21


def test_closing_leaves_out_a_straggler_and_keeps_their_answers():
    group = Group(Problem.from_points(ARC), ["north", "south"], "g.json", rounds=2)
    with pytest.raises(PrefnetError, match="Nobody has finished"):
        group.close()
    answer_all(answer_all(group, ["north"]), ["south"], most=1)
    assert group.close().shares == {"north": pytest.approx(1)}
    group = Group.load("g.json")
    assert group.result.notes == ("The group was closed without south.",)
    assert group.preferences().people == ("north", "south")
    group.reopen()
    assert group.result is None


@pytest.mark.hasty
def test_a_saved_group_of_version_1_goes_on():
    shutil.copytree(FIXTURE, "saved")
    group = Group.load("saved/flats.group.json")
    assert [len(group[name].history) for name in group] == [2, 1]
    assert len(group["north"].result.ranking) == 24
    group["south"].tell([20, 40, 60, 80])
    assert group.result.label in group.result.ranking


def test_a_closed_group_of_version_2_has_its_result_though_a_study_has_changed():
    shutil.copytree(FIXTURE.with_name("group-2"), "saved")
    group = Group.load("saved/three.group.json")
    assert (group.result.z.tolist(), group.left_out) == ([9, 1], ("south",))
    assert group["north"].history == []


@pytest.mark.parametrize(
    ("people", "options", "message"),
    [
        ("north,south", {}, "list of names"),
        (["north"], {}, "2 to 500"),
        (["north", "north "], {}, "twice"),
        (["north", " "], {}, "not blank"),
        (["north", "south"], {"rule": "vote"}, "rule"),
        (["north", "south"], {"method": "nimbus"}, "ensemble"),
        (["north", "south"], {"roundz": 2}, "roundz"),
    ],
)
def test_a_refused_group_leaves_no_file(people, options, message):
    with pytest.raises(PrefnetError, match=message):
        Group(Problem.from_points(ARC), people, "g.json", **options)
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize(
    "damage", [{"tokens": ["", "a", "b"]}, {"folder": "../x.people"}, {"left_out": ["west"]}]
)
def test_a_damaged_group_is_refused(damage):
    Group(Problem.from_points(ARC), ["../north", "south"], "g.json")
    Path("g.json").write_text(json.dumps(json.loads(Path("g.json").read_text()) | damage))
    with pytest.raises(StorageError, match="damaged group file"):
        Group.load("g.json")


@pytest.mark.hasty
def test_report_takes_a_group(cli):
    group = Group(Problem.from_points(ARC), ["north", "south"], "g.group.json", rounds=1)
    assert "still waits for north and south" in cli("report", "g.group.json").err
    label = answer_all(Group.load(group.path)).result.label
    assert cli("report", "g.group.json").code == 0
    assert f"The joint result: {label}" in Path("g.html").read_text("utf-8")


@pytest.mark.hasty
def test_the_result_follows_any_change_of_anybodys_answers():
    group = answer_all(Group(Problem.from_points(ARC), ["north", "south"], rounds=2), ["south"])
    north = answer_all(group, ["north"], most=1)["north"]
    for least in (0.2, 0.95):
        north.limit("f1", least)
        north.finish()
        assert group.result.z[0] >= least
        north.undo()
        north.undo()


@pytest.mark.hasty
def test_somebody_who_rates_all_alike_holds_nobody_back():
    group = answer_all(Group(Problem.from_points(ARC), ["north", "south"], rounds=1), ["north"])
    group["south"].tell([50] * len(group["south"].ask().options))
    assert group.result.shares == {"north": 1, "south": 1}
    assert group.result.notes[0].startswith("south put no option above another")


@pytest.mark.hasty
def test_report_takes_a_group_of_a_python_model(cli):
    Path("line.py").write_text(
        "import prefnet\n"
        "problem = prefnet.Problem.from_simulator(lambda x: [*x, 1 - x[0]], [(0, 1)], 'max', 20)"
    )
    problem = runpy.run_path("line.py")["problem"]
    answer_all(Group(problem, ["north", "south"], "g.json", rounds=1))
    assert "Group.load(path, problem=...), or with --problem" in cli("report", "g.json").err
    assert cli("report", "g.json", "--problem", "line.py:problem").code == 0
