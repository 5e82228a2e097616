"""Limits, aims, critiques and verdicts, against direct solves and lists of all solutions."""

import json
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import torch
from scipy.optimize import linprog

import prefnet
from prefnet import PrefnetError, Problem, SimulatedDM, Study
from prefnet.benchmark import Quality, random_problem, value_function
from prefnet.methods.training_data import hints_of
from tests.helpers import EXAMPLES, QUICK, is_among, run, simulated, small_integer_program, write


def laptops():
    path = EXAMPLES / "laptops.csv"
    return Problem.from_table(path, ["Battery hours", "Benchmark"], ["Price"], "Model")


def ball():
    x = cp.Variable(3)
    goals = {"a": cp.Maximize(x[0]), "b": cp.Minimize(-x[1]), "c": cp.Maximize(x[2])}
    return Problem.from_cvxpy(goals, [cp.norm(x) <= 1])


PROBLEMS = {
    "table": laptops,
    "linear": lambda: random_problem(3, 5, 6),
    "integer": lambda: small_integer_program(1, 3)[0],
    "convex": ball,
}


@pytest.mark.parametrize(
    ("method", "feedback"),
    [
        ("ensemble", "ratings"),
        ("ensemble", "pairs"),
        ("ffann", None),
        ("tchebycheff", None),
        ("nimbus", None),
    ],
)
@pytest.mark.parametrize("kind", PROBLEMS)
@pytest.mark.hasty
def test_limits_hold_through_answers_saves_and_undos(kind, method, feedback):
    problem, rng = PROBLEMS[kind](), np.random.default_rng([len(kind), len(method)])
    study = Study(problem, method, path="s.json", feedback=feedback, **QUICK[method])
    person, names = simulated(problem, habits="rounding=5"), [o.name for o in problem.objectives]
    found, stack = study.ranges, [{}]

    def assert_within(points):
        assert study.limits == stack[-1]
        for name, value in stack[-1].items():
            i = names.index(name)
            assert (problem.signs[i] * (np.atleast_2d(points)[:, i] - value) >= 0).all()

    for action in ["limit", *rng.choice(["limit", "tell", "tell", "undo", "load"], 7)]:
        question, i = study.ask(), int(rng.integers(3))
        assert_within(study.result.z if question is None else question.options)
        if action == "limit":
            value = float(found.nadir[i] + rng.uniform(0.2, 0.8) * (found.ideal - found.nadir)[i])
            try:
                study.limit(names[i], value)
                stack.append(stack[-1] | {names[i]: value})
            except prefnet.InfeasibleError:
                assert study.ask() is question
        elif action == "tell" and question:
            study.tell(person.answer(question))
            stack.append(stack[-1])
        elif action == "undo" and len(stack) > 1:
            study.undo()
            stack.pop()
        else:
            study = Study.load("s.json", problem=problem)
        assert_within(study.best.z if study.best else np.empty((0, 3)))
    result = study.finish()
    assert_within([result.z, *(other.z for other in result.alternatives)])


@pytest.mark.parametrize("method", ["acp", "aksoy", "cones"])
@pytest.mark.parametrize("as_table", [True, False])
def test_an_exact_method_takes_a_limit_before_its_first_answer(method, as_table):
    problem, front = small_integer_program(3)
    problem = Problem.from_points(front) if as_table else problem
    least = np.median(front[:, 0])
    study = Study(problem, method, limits={"f1": least})
    run(study, SimulatedDM(lambda z: z[..., 1] + 0.01 * z[..., 0]))
    allowed = front[front[:, 0] >= least]
    assert study.result.z.tolist() == allowed[allowed[:, 1].argmax()].tolist()
    with pytest.raises(PrefnetError, match="once a question is answered"):
        study.limit("f2", 0)


def test_a_limit_that_nothing_meets_changes_nothing():
    study = Study(laptops(), path="s.json", limits={"Benchmark": 9000})
    question, saved = study.ask(), Path("s.json").read_bytes()
    rows = study.problem.program.points
    cheapest = rows[rows[:, 1] >= 9000, 2].min()
    with pytest.raises(prefnet.InfeasibleError, match=f"had is {cheapest / 1000:.3f}"):
        study.limit("price", 500)
    assert study.ask() is question
    assert Path("s.json").read_bytes() == saved
    study.limit("Price", cheapest)
    assert study.finish().z[2] == cheapest
    with pytest.raises(prefnet.InfeasibleError):
        Study(laptops(), path="other.json", limits={"Price": 1})
    assert not Path("other.json").exists()


@pytest.mark.parametrize("method", ["ensemble", "tchebycheff"])
def test_the_result_says_what_a_binding_limit_costs(method):
    problem = Problem.linear(np.eye(2), [[1, 1]], [10], names=["speed", "room"])
    person = SimulatedDM(lambda z: z @ [3, 1])
    binding = prefnet.solve(problem, person, method, rounds=3, limits={"room": 6}).notes[0]
    assert "limit of room at least 6 has a cost" in binding
    assert "you could have speed" in binding
    loose = prefnet.solve(problem, person, method, rounds=3, limits={"speed": 2}).notes[0]
    assert "does not seem to hold you back" in loose


def test_zeros_given_for_a_limit_are_no_evidence_once_it_is_stated():
    study = Study(laptops())
    prices = study.ask().options[:, 2]
    study.tell(np.where(prices > 1200, 0, 100 - prices / 20))
    study.limit("Price", 1200)
    assert len(study.controller.history.ratings) == (prices <= 1200).sum() < len(prices)
    study.limit("Price", None)
    assert len(study.controller.history.ratings) == len(prices)


def most_of_the_least(problem, slopes, target, floors):
    """By SciPy: the greatest least `slopes` * (z - `target`) with z ≥ `floors`."""
    costs, region = problem.matrices.costs.toarray(), problem.matrices.region
    on = slopes > 0
    rows = np.r_[region.matrix.toarray(), -costs, -(slopes[:, None] * costs)[on]]
    rows = np.c_[rows, np.arange(len(rows)) >= len(rows) - on.sum()]
    limits = np.r_[region.row_upper, -floors, -(slopes * target)[on]]
    bounds = [(0, None)] * costs.shape[1] + [(None, None)]
    return -linprog(-np.eye(len(bounds))[-1], rows, limits, bounds=bounds).fun


@pytest.mark.parametrize("seed", range(6))
def test_aims_and_critiques_agree_with_direct_solves(seed):
    problem, rng = random_problem(3, 5, 6, seed), np.random.default_rng(seed)
    study = Study(problem, "ensemble", **QUICK["ensemble"])
    found = study.ranges
    span = found.ideal - found.nadir
    target = found.nadir + span * rng.uniform(0.2, 1.1, 3)
    study.aim(dict(zip(("f1", "f2", "f3"), target, strict=True)))
    question = study.ask()
    (place,) = [i for i, tag in enumerate(question.tags) if "your aim" in tag]
    best = most_of_the_least(problem, 1 / span, target, np.full(3, -1e6))
    assert ((question.options[place] - target) / span).min() == pytest.approx(best, abs=1e-3)
    assert question.notes[0] == f"Your aim {'can' if best >= 0 else 'cannot'} be reached."
    assert len(question.options) == 4

    start = question.options[2]
    floors = np.r_[start[0], -1e6, start[2] - 1e-9]
    gain = most_of_the_least(problem, np.eye(3)[0] / span, start, floors)
    if gain < 1e-6:
        with pytest.raises(prefnet.InfeasibleError, match="only f2 may get worse"):
            study.critique(2, improve=["f1"], relax=["f2"])
        return
    study.critique("C", improve=["f1"], relax=["f2"])
    question = study.ask()
    offered = question.options[["critique of C" in tag for tag in question.tags]]
    assert (offered[:, 2] >= start[2] - 1e-6).all()
    assert ((offered[:, 0] - start[0]) / span[0]).max() == pytest.approx(gain, abs=1e-3)


def test_an_aim_that_leaves_objectives_out_is_met_and_no_more():
    study = Study(Problem.linear(np.eye(2), [[1, 1]], [10]))
    study.aim({"f1": 3})
    assert study.ask().options[0] == pytest.approx([3, 7])


def test_wishes_teach_the_model():
    def share_of_f1(improve, relax):
        study = Study(random_problem(3, 5, 6))
        options = study.ask().options
        study.tell({"A": 50})
        study.critique(options[:, improve].argmin(), [improve], [relax, 2])
        assert len(hints_of(study.controller._context(), torch.zeros(0))) == 1
        return study.finish().learned["importances"][0]["value"]

    assert share_of_f1(0, 1) > share_of_f1(1, 0) + 0.05


def test_a_steer_reopens_a_finished_study_for_one_round():
    problem = random_problem(3, 5, 6)
    study = Study(problem, "tchebycheff", rounds=1)
    run(study, simulated(problem))
    before = study.result.z
    study.aim({"f1": study.ranges.ideal[0]})
    assert study.ask().progress == "Round 2 of 2"
    study.undo()
    assert study.result.z.tolist() == before.tolist()


@pytest.mark.parametrize("method", ["ensemble", "tchebycheff", "cones", "nimbus"])
def test_accept_ends_with_that_option_and_undo_reopens(method):
    problem = small_integer_program(3)[0]
    study = Study(problem, method, path="s.json", **QUICK.get(method, {}) | {"candidates": 2})
    run(study, simulated(problem), 1)
    question = study.ask()
    study.accept(1)
    study = Study.load("s.json")
    assert study.result.z.tolist() == question.options[1].tolist()
    assert study.result.x.tolist() == question.x[1].tolist()
    study.undo()
    assert study.ask().options.tolist() == question.options.tolist()
    assert (study.ask().x == question.x).all()


@pytest.mark.parametrize("by_rating", [True, False])
@pytest.mark.hasty
def test_an_unacceptable_option_never_comes_back(by_rating):
    problem = laptops()
    study, person = Study(problem, **QUICK["ensemble"]), simulated(problem, habits="rounding=5")
    question = study.ask()
    ratings = person.answer(question)
    best = int(np.argmax(ratings))
    if by_rating:
        study.tell(dict(enumerate(ratings)) | {best: "unacceptable"})
    else:
        study.reject(best)
    later = [z for asked in run(study, person) for z in asked.options]
    others = [other.z for other in study.result.alternatives]
    assert not is_among(question.options[best], [*later, study.result.z, *others])


def test_ratings_by_label_and_runners_up():
    study = Study(laptops(), "tchebycheff", feedback="ratings")
    tags = study.ask().tags
    with pytest.raises(PrefnetError, match='"Z" is not an option'):
        study.tell({"Z": 1})
    study.tell({"B": 80, "a": 20, "D": 50})
    assert study.history[0][1] == [20, 80, None, 50, None, None, None]
    result = study.finish()
    assert [r.label for r in (result, *result.alternatives)] == [tags[1], tags[3], tags[0]]


@pytest.mark.parametrize(
    ("steer", "message"),
    [
        (lambda s: s.limit("cost", 1), 'no objective "cost"'),
        (lambda s: s.limit("Price", np.nan), "must be a number"),
        (lambda s: s.limit("Price", None), "no limit"),
        (lambda s: s.aim({}), "An aim is"),
        (lambda s: s.aim({"Price": 1e300}), "far beyond"),
        (lambda s: s.critique(0, ["Price"]), "if nothing may get worse"),
        (lambda s: s.critique(0, ["Price"], ["Price"]), "both"),
        (lambda s: s.accept(7), "not an option"),
    ],
)
def test_a_faulty_steer_names_its_cause(steer, message):
    study = Study(laptops())
    question = study.ask()
    with pytest.raises(PrefnetError, match=message):
        steer(study)
    assert study.ask() is question


@pytest.mark.parametrize("change", [{"objective": "x"}, {"value": "1"}, {"sense": "max"}])
def test_a_damaged_steer_is_found_on_opening(change):
    Study(laptops(), path="s.json", limits={"Price": 1200})
    data = json.loads(Path("s.json").read_text())
    data["events"][0]["answer"] |= change
    with pytest.raises(prefnet.StorageError):
        Study.load(write("bad.json", json.dumps(data)))


@pytest.mark.parametrize("method", ["reference-point", "nimbus"])
def test_methods_of_wishes_beat_asking_nothing(method):
    reached, unasked = [], []
    for seed in range(6):
        problem = random_problem(3, 5, 6, seed)
        value = value_function("l2", problem, "random", seed)
        quality = Quality(problem, value, concave=True)
        reached.append(quality(prefnet.solve(problem, SimulatedDM(value), method).z))
        unasked.append(quality(Study(problem, method).finish().z))
    assert 100 - np.mean(reached) < (100 - np.mean(unasked)) / 4


@pytest.mark.hasty
def test_a_simulated_person_uses_every_steer():
    problem = random_problem(3, 5, 6)
    found, kinds = prefnet.ranges(problem), set()
    limits = {"f1": (found.ideal[0] + found.nadir[0]) / 2}
    for habits in ("aims=1", "critiques=1, accepts=1"):
        study, person = Study(problem, rounds=4), simulated(problem, habits=habits, limits=limits)
        while (question := study.ask()) is not None:
            person.steer_or_answer(study, question)
        kinds |= {event.input.name for event in study.controller.history.events}
    assert kinds == {"ratings", "limit", "aim", "critique", "accept"}
