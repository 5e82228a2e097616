"""Studies of plain functions, against fronts that are known in closed form."""

import itertools
import os
from collections import namedtuple
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import prefnet
from prefnet import PrefnetError, Problem, SimulatedDM, Study
from tests.helpers import QUICK, begin_or_resume, pareto, run, write
from tests.processes import exit_code

BOUNDS = [(0, 1)] * 5
BEST = 0.3  # the angle, as a share of a right one, that the person would like


def arc(x):
    """The front is the unit circle's quarter, where all but the first variable are 0.3."""
    angle, radius = x[0] * np.pi / 2, 1 + np.square(x[1:] - 0.3).sum()
    return radius * np.cos(angle), radius * np.sin(angle)


def liking(z):
    return -(z / np.array(arc(np.r_[BEST, [0.3] * 4]))).max(axis=-1)


PERSON = SimulatedDM(liking)


def counted(function):
    def wrapper(x):
        wrapper.points.append(tuple(x))
        return function(x)

    wrapper.points = []
    return wrapper


def test_the_preference_decides_where_the_calls_go():
    function = counted(arc)
    study = Study(Problem.from_simulator(function, BOUNDS, "min", 200))
    assert len(function.points) == 80
    run(study, PERSON)
    assert len(set(function.points)) == len(function.points) == len(study.calls) == 200
    distances = np.abs(np.array(function.points)[:, 0] - BEST)
    assert np.median(distances[120:]) < np.median(distances[:80]) / 3
    result = study.result
    assert liking(result.z) > -1.02
    assert result.z == pytest.approx(arc(result.x))
    assert not result.ranges.ideal_is_exact
    assert "better ones may exist" in " ".join(result.notes)
    assert "called 200 times." in " ".join(result.notes)


@pytest.mark.parametrize("method", ["ffann", "tchebycheff", "nimbus", "aksoy"])
@pytest.mark.hasty
def test_other_methods_take_a_simulator_too(method):
    function = counted(arc)
    problem = Problem.from_simulator(function, BOUNDS, ["min", "min"], 100)
    result = prefnet.solve(problem, PERSON, method, **QUICK[method])
    assert len(function.points) == 100
    assert np.hypot(*result.z) < 1.1
    assert not any((arc(np.array(x)) < result.z).all() for x in function.points)


@pytest.mark.parametrize("form", ["function", "dict", "trailing"])
@pytest.mark.hasty
def test_integers_constraints_and_limits_are_kept(form):
    def costs(x):
        assert x[1] == round(x[1])
        return [x[0] + x[1], (3 - x[0]) ** 2 + (9 - x[1]) + x[2]]

    def too_little(x):
        return 2 - x[0] * x[1]

    function = (lambda x: [*costs(x), too_little(x)]) if form == "trailing" else costs
    constraints = {"function": too_little, "dict": {"enough": too_little}, "trailing": 1}[form]
    problem = Problem.from_simulator(
        function, [(0, 3), (0, 9), (0, 5)], "min", 150, integer=[0, 1, 0], constraints=constraints
    )
    study = Study(problem, limits={"f1": 7}, **QUICK["ensemble"])
    for question in run(study, SimulatedDM(lambda z: -z[..., 1])):
        assert all(too_little(x) <= 0 for x in question.x)
        assert (question.options[:, 0] <= 7).all()
    assert study.result.z[1] < 5.1  # the best within the limit is 5
    with pytest.raises(prefnet.InfeasibleError, match="No solution found so far has f1"):
        study.limit("f1", 1)


@pytest.mark.hasty
@pytest.mark.parametrize("budget", [100, 150])  # by a Gaussian process, and without
def test_failed_calls_are_recorded_and_avoided(budget):
    def fragile(x):
        if x[1] > 0.7:
            raise RuntimeError("the mesh collapsed")
        return np.nan if x[2] > 0.8 else arc(x)

    study = Study(Problem.from_simulator(fragile, BOUNDS, "min", budget), **QUICK["ensemble"])
    run(study, PERSON)
    for call in study.calls:
        assert (call.z is None) == (call.error is not None) == (call.x[1] > 0.7 or call.x[2] > 0.8)
    errors = [call.error for call in study.calls if call.error]
    assert set(errors) == {"RuntimeError: the mesh collapsed", "a value is NaN or infinite"}
    assert len(errors) < 0.2 * budget  # 44% of the box fails
    assert f"{len(errors)} failed" in " ".join(study.result.notes)


@pytest.mark.hasty
@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (lambda x: x[9], {}, "calls of the simulator failed.*IndexError"),
        (lambda x: x[9], {"sense": "min"}, "calls of the simulator failed.*IndexError"),
        (lambda x: x[:3], {}, "returned 3 objective values, and not 2"),
        (lambda x: x[0], {"sense": "min"}, "at least two objectives"),
        (arc, {"constraints": lambda x: 1 + x[0]}, "met all constraints.*constraint 1 by 1"),
        (arc, {"bounds": [(0, None)] * 2}, r"finite bounds, and bounds\[0\]"),
        (arc, {"bounds": (0, 1)}, "one .min, max. pair for each"),
        (arc, {"budget": 1}, "budget must be"),
        (arc, {"workers": 0}, "workers must be"),
        (arc, {"sense": "least"}, "Unknown sense"),
        ("arc", {}, "must be a function"),
        (lambda x: None, {}, "All 30 calls.*a value is None"),
        (arc, {"constraints": lambda x: x[0] <= 0.5}, "gave True or False"),
        (lambda x: (*arc(x), x[0] <= 0.5), {"constraints": 1}, "gave True or False"),
        (lambda x: {"a": 1, "b": 2}, {}, "Say which are the objectives"),
        (lambda x: {"a": 1, "b": 2}, {"names": ["a", "c"], "workers": 2}, 'and not "c"'),
    ],
)
def test_faults_are_named(function, options, message):
    given = {"bounds": BOUNDS, "sense": ["min", "min"], "budget": 60} | options
    with pytest.raises(PrefnetError, match=message):
        Study(Problem.from_simulator(function, **given))


@pytest.mark.parametrize("form", [dict, pd.Series, lambda d: namedtuple("Out", d)(**d)])
def test_named_values_are_matched_by_name(form):
    problem = Problem.from_simulator(
        lambda x: form({"over": 0.1 * x[0] - 0.3, "loss": -x[0], "gain": x[0] + 10}),
        [(0, 9)],
        integer=True,
        constraints=1,
        names=["gain", "loss"],
    )
    assert prefnet.front(problem).z.tolist() == [[13, -3], [12, -2], [11, -1], [10, 0]]


@pytest.mark.parametrize("grid", [False, True])
@pytest.mark.parametrize("working", [0, 20])
def test_a_simulator_that_breaks_down_stops_the_study_until_it_is_mended(grid, working):
    def licensed(x):
        if not mended and len(function.points) > working:
            raise OSError("no licence")
        return x[0], -x[0] - x[1]

    function, mended = counted(licensed), False
    problem = Problem.from_simulator(function, [(0, 12)] * 2, ["max"] * 2, 200, integer=grid)
    with pytest.raises(prefnet.SolverError, match=r"30 calls of the simulator failed.*no licence"):
        Study(problem, "tchebycheff", path="s.json")
    assert len(function.points) == working + 30
    failures, mended = function.points[working:], True
    study = Study.load("s.json", problem=problem)
    assert study.ask() is not None
    assert not any(call.error for call in study.calls)
    assert sorted(function.points) == sorted([*(tuple(c.x) for c in study.calls), *failures])


def test_a_typo_costs_no_budget_and_a_real_failure_is_repeated_only_once():
    def design(x):
        return x[0], names["cost"] - x[0]

    function, names = counted(design), {}
    problem = Problem.from_simulator(function, BOUNDS, ["max"] * 2, 12)
    for made in (12, 13):
        with pytest.raises(prefnet.SolverError, match=r"All 12 calls.*KeyError"):
            Study.load("s.json", problem=problem) if made > 12 else Study(problem, path="s.json")
        assert len(function.points) == made
    names["cost"] = 1
    assert [call.error for call in Study.load("s.json", problem=problem).calls] == [None] * 12


def test_a_finished_study_goes_on_with_a_larger_budget():
    def problem(budget):
        return Problem.from_simulator(arc, BOUNDS, ["min", "min"], budget)

    run(Study(problem(110), "tchebycheff", path="s.json", rounds=2), PERSON)
    assert not any(
        "room" in note for note in Study.load("s.json", problem=problem(110)).result.notes
    )
    study = Study.load("s.json", problem=problem(125))
    assert "The budget has room for 15 more, in another round." in study.result.notes
    study.another_round()
    assert len(study.calls) == 125


def test_the_first_limits_are_sought():
    limit = 1.001 * np.array(arc(np.r_[BEST, [0.3] * 4]))
    problem = Problem.from_simulator(arc, BOUNDS, ["min"] * 2, 200)
    assert not any((call.z <= limit).all() for call in Study(problem, "tchebycheff").calls)
    study = Study(problem, "tchebycheff", limits=dict(enumerate(limit)))
    assert (study.finish().z <= limit).all()


def test_quality_is_not_measured_against_a_search_of_its_own():
    with pytest.raises(PrefnetError, match="needs its true front"):
        prefnet.benchmark.run_trial(Problem.from_simulator(arc, BOUNDS, "min", 60), liking)


def test_a_small_grid_is_tried_whole_and_called_exact():
    def gains(x):
        return np.sin(x[0] + 2 * x[1]), np.cos(x[0] * x[1])

    found = prefnet.front(Problem.from_simulator(gains, [(0, 6), (-3, 3)], integer=True))
    truth = pareto([gains(x) for x in itertools.product(range(7), range(-3, 4))])
    assert sorted(map(tuple, found.z)) == sorted(map(tuple, truth))
    assert found.is_complete


@pytest.mark.hasty
def test_an_undo_keeps_the_calls_and_the_budget():
    function = counted(arc)
    study = Study(Problem.from_simulator(function, BOUNDS, "min", 80), **QUICK["ensemble"])
    run(study, PERSON)
    study.undo()
    study.undo()
    run(study, SimulatedDM(lambda z: -z[..., 0]))
    assert len(set(function.points)) == len(function.points) == 80


def study_until(fatal_call):
    def logged(x):
        if Path("calls").read_text().count("\n") == fatal_call:
            os._exit(9)
        with open("calls", "a") as calls:
            print(*x, file=calls)
        return arc(x)

    begin_or_resume(Problem.from_simulator(logged, BOUNDS, "min", 80), PERSON)


@pytest.mark.hasty
def test_a_killed_study_neither_loses_nor_repeats_a_call(cli):
    write("calls", "")
    for fatal_call in (7, 45, None):
        assert exit_code(study_until, fatal_call) == (9 if fatal_call else 0)
        if fatal_call:
            with open("s.json.calls", "a") as journal:
                journal.write('\n[3, [{"x": [0.')  # as a power cut would leave it
    problem = Problem.from_simulator(arc, BOUNDS, "min", 80)
    unbroken = Study(problem, "tchebycheff", rounds=3)
    resumed = Study.load("s.json", problem=problem)
    run(unbroken, PERSON)
    assert np.loadtxt("calls").tolist() == [call.x.tolist() for call in unbroken.calls]
    assert resumed.result.to_dict() == unbroken.result.to_dict()
    assert sorted(path.name for path in Path().iterdir()) == ["calls", "s.json"]
    assert "called 80 times" in cli("resume", "s.json").out


def calls_by(workers, function=arc):
    problem = Problem.from_simulator(function, BOUNDS, ["min"] * 2, 60, workers=workers)
    return Study(problem, "tchebycheff").calls


@pytest.mark.hasty
def test_workers_make_the_same_calls():
    distributed = pytest.importorskip("distributed")
    alone = [call.z.tolist() for call in calls_by(1)]
    local = {"processes": False, "dashboard_address": None, "set_as_default": False}
    with ThreadPoolExecutor(2) as threads, distributed.Client(**local) as client:
        for workers in (threads, client, client.scheduler.address):
            assert [call.z.tolist() for call in calls_by(workers)] == alone


def test_a_call_that_kills_its_process_is_a_failed_call():
    def crashing(x):
        if x[1] > 11 / 12:  # one point of the first design
            os._exit(1)
        return [x[0] + x[1], 1 - x[0] + x[1], -os.getpid()]

    problem = Problem.from_simulator(crashing, BOUNDS, ["min"] * 2, 30, constraints=1, workers=2)
    calls = Study(problem, "tchebycheff").calls
    assert [call.error for call in calls] == [
        "its process died" if call.x[1] > 11 / 12 else None for call in calls
    ]
    assert any(call.error for call in calls)
    assert -os.getpid() not in [call.g[0] for call in calls if not call.error]


def test_a_python_file_is_run_only_when_it_is_named(cli):
    write("helper.py", "def gains(x):\n    return x[0], 1 - x[0] ** 2 - x[1]")
    write(
        "model.py",
        "import helper, prefnet\nprint('loading')\nopen('ran', 'a').write('.')\n"
        "def problem():\n"
        "    return prefnet.Problem.from_simulator(helper.gains, [(0, 1)] * 2, budget=40)",
    )
    begun = cli("solve", "model.py:problem", "--method", "tchebycheff", typed=["A", "quit"])
    assert "prefnet resume model.study.json --problem model.py:problem" in begun.out
    refused = cli("resume", "model.study.json")
    assert (refused.code, Path("ran").read_text()) == (2, ".")
    assert "--problem" in refused.err
    again = ("--study", "model.study.json")
    assert "Round 2" in cli("solve", "model.py:problem", *again, typed=["quit"]).out
    ended = cli("resume", "model.study.json", "--problem", "model.py", "--simulate", "l2", "--json")
    assert ended.out.startswith("{")
    assert "called 40 times" in ended.out


@pytest.mark.parametrize(
    ("source", "name", "message"),
    [
        ("x = 1\n1 / 0", "problem", "model.py, line 2: ZeroDivisionError"),
        ("def (", "problem", "SyntaxError"),
        ("problem = 3", "problm", 'defines no "problm". Did you mean "problem"'),
        ("problem = 3", "problem", "model.py:problem is of type int"),
    ],
)
def test_a_faulty_python_file_gets_one_message(cli, source, name, message):
    write("model.py", source)
    ended = cli("inspect", f"model.py:{name}")
    assert (ended.code, len(ended.err.splitlines())) == (2, 1)
    assert message in ended.err
