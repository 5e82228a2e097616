"""Few calls, noise and named bounds, against functions whose true values are known."""

import contextlib
import itertools
import json
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import prefnet
from prefnet import PrefnetError, Problem, SimulatedDM, Study
from prefnet.ui.web import downloads, pages
from solvers.simulation import process
from solvers.simulation.ledger import Ledger
from solvers.statements.space import Dimension, Space
from solvers.subproblems import subproblems_for
from tests.helpers import QUICK, ROOT, pareto, run
from tests.study.saved_simulators import BY_VERSION

NOISE = np.array([0.01, 0.2])
PERSON = SimulatedDM(lambda z: 100 * z[..., 0] - 0.25 * z[..., 1] ** 2)


def true(x):
    return np.array([0.90 + 0.05 * x[0] - 0.05 * (x[1] - 0.5) ** 2, 1 + 4 * x[0]])


def rig(seed=0, noise=NOISE, budget=50, **options):
    rng = np.random.default_rng(seed)

    def measured(x):
        return true(x) + rng.normal(0, noise)

    return Problem.from_simulator(measured, [(0, 1)] * 2, ["max", "min"], budget, **options)


def test_estimates_are_unbiased_and_their_errors_hold():
    fronts = [prefnet.front(rig(seed, noisy=True)) for seed in range(4)]
    misses = np.vstack([found.z - [true(x) for x in found.x] for found in fronts])
    assert (np.abs(misses).mean(axis=0) < NOISE / 2).all()
    assert np.mean(np.abs(misses) < 2 * np.vstack([found.errors for found in fronts])) > 0.8
    lucky = prefnet.front(rig())
    assert (lucky.z - [true(x) for x in lucky.x])[:, 0].mean() > NOISE[0] / 2


def test_steps_are_not_smoothed_over_as_noise():
    def stepped(x):
        return np.array([x[0] + 0.5 * (np.sin(9999 * x.sum()) > 0), 1 - x[0]])

    rng = np.random.default_rng(0)
    problem = Problem.from_simulator(
        lambda x: stepped(x) + rng.normal(0, 0.02, 2), [(0, 1)] * 2, "max", 30, noisy=True
    )
    study = Study(problem, "nimbus")
    known = subproblems_for(problem, ledger=Ledger(study.calls)).evaluated
    assert np.abs(known.z - [stepped(x) for x in known.x]).max() < 5 * 0.02


@pytest.mark.parametrize("seed", range(2))
def test_a_wide_hill_does_not_hide_a_taller_one(seed):
    def heights(x):
        wide = 1 / (1 + np.square((x - [[0.7, 0.6], [0.75, 0.65]]) / 0.4).sum(axis=1))
        tall = np.exp(-np.square((x - [[0.2, 0.25], [0.22, 0.2]]) / 0.11).sum(axis=1))
        return wide + 1.5 * tall

    problem = Problem.from_simulator(heights, [(0, 1)] * 2, "max", 60)
    study = Study(problem, "nimbus", seed=seed)
    study.ask()  # it spends all calls first
    assert (np.max([call.z for call in study.calls], axis=0) > 1.5).all()


def test_exploring_keeps_to_the_constraints():
    def outside_ball(x):
        return np.linalg.norm(x - 0.5) - 0.3  # 11% of the cube is inside

    problem = Problem.from_simulator(
        lambda x: x[:2] + 0.3 * x[2], [(0, 1)] * 3, "max", 30, constraints=[outside_ball]
    )
    study = Study(problem, "nimbus")
    study.ask()
    after_the_design = study.calls[14:]
    assert sum(outside_ball(call.x) > 0.15 for call in after_the_design) <= 2


@pytest.mark.parametrize("method", ["ensemble", "tchebycheff", "nimbus"])
@pytest.mark.hasty
def test_a_noisy_study_ends_with_the_latest_estimates(method):
    problem = rig(noisy=True)
    study = Study(problem, method, path="s.json", **QUICK[method])
    questions = run(study, PERSON)
    result = study.result
    latest = subproblems_for(problem, ledger=Ledger(study.calls)).evaluated
    for solution in (result, *result.alternatives):
        assert [solution.z.tolist()] == latest.z[(latest.x == solution.x).all(axis=1)].tolist()
    assert (np.abs(result.z - true(result.x)) < 3 * result.errors).all()
    assert (result.errors < NOISE).all()
    favourite = study.controller.solutions[study.controller.history.favourite]
    listed = [solution.x.tolist() for solution in (result, *result.alternatives)]
    assert favourite.x.tolist() in listed or method != "ensemble"
    assert len({call.x.tobytes() for call in study.calls}) < len(study.calls) == 50
    assert all(len(np.unique(q.x, axis=0)) == len(q.x) for q in questions)
    assert "±" in repr(questions[0])
    assert "±" in repr(result)
    assert "±" in pages.report_page(study.controller)
    assert "standard error,f1" in downloads.result_csv(result)
    assert result.to_frame()["f2 error"][0] == result.to_dict()["errors"]["f2"] == result.errors[1]
    assert Study.load("s.json", problem=problem).result.to_dict() == result.to_dict()


@pytest.mark.hasty
def test_values_without_noise_stay_exact_beside_noisy_ones():
    found = prefnet.front(rig(noise=[0.01, 0], noisy=True, constraints=lambda x: x[0] - 0.7))
    assert found.z[:, 1].tolist() == [true(x)[1] for x in found.x]
    assert (found.errors[:, 1] == 0).all()
    assert 0.6 < found.x[:, 0].max() <= 0.7


@pytest.mark.hasty
def test_limits_and_rejections_hold_as_estimates_change():
    study = Study(rig(noisy=True), limits={"f2": 2.5}, rounds=3, max_iter=4)
    refused = study.ask().x[study.ask().options[:, 1].argmax()]
    study.reject(int(study.ask().options[:, 1].argmax()))
    for question in run(study, PERSON):
        assert (question.options[:, 1] <= 2.5).all()
        assert not (question.x == refused).all(axis=1).any()
    assert study.result.z[1] <= 2.5
    assert (study.result.x != refused).any()


@pytest.mark.hasty
def test_a_noisy_group_keeps_its_budget():
    problem = rig(noisy=True, budget=30)
    group = prefnet.Group(problem, ["north", "south"], **QUICK["ensemble"])
    for name in group:
        run(group[name], PERSON)
    assert (np.abs(group.result.z - true(group.result.x)) < 4 * group.result.errors).all()
    assert len(problem.program.finished) == 30


@pytest.mark.parametrize("noise", [0, 1])
def test_noise_that_was_not_declared_is_named(noise):
    study = Study(rig(noise=noise * NOISE), "tchebycheff")
    for notes in (study.ask().notes, study.finish().notes):
        assert ("noisy=True" in " ".join(notes)) == noise


def test_noise_may_be_declared_later_but_not_withdrawn():
    study = Study(rig(budget=30), "tchebycheff", path="s.json", rounds=2)
    run(study, PERSON)
    assert study.result.errors is None
    study = Study.load("s.json", problem=rig(budget=30, noisy=True))
    assert (len(study.history), len(study.calls)) == (2, 30)
    assert (study.result.errors > 0).all()
    assert "noisy=True" not in " ".join(study.result.notes)
    with pytest.raises(PrefnetError, match="began with a noisy problem"):
        Study.load("s.json", problem=rig(budget=30))


@pytest.mark.parametrize("seed", range(3))
def test_a_limit_that_the_estimates_come_to_miss_is_named(seed):
    study = Study(rig(seed, budget=24, noisy=True), "tchebycheff", rounds=3)
    limit = study.ask().options[:, 1].min() + 1e-3
    study.limit("f2", limit)
    with contextlib.suppress(prefnet.InfeasibleError):
        run(study, PERSON)
        assert study.result.z[1] <= limit
    study.limit("f2", None)
    assert study.finish().errors is not None


def test_a_rough_function_is_not_called_noisy():
    def rough(x):
        return x[0] ** 0.1 + np.sin(300 * x[1]), np.floor(9 * x[1]) - x[0]

    found = prefnet.front(Problem.from_simulator(rough, [(0, 1)] * 2, budget=30))
    assert "noisy" not in " ".join(found.notes)


@pytest.mark.hasty
def test_a_front_that_was_shown_whole_is_a_reason_to_search():
    def steps(x):
        level = min(np.floor(3 * x[0]), 2)
        return level, 2 - level - np.square(x[1:] - 0.4).sum()

    problem = Problem.from_simulator(steps, [(0, 1)] * 3, budget=40)
    study = Study(problem, "tchebycheff", rounds=30)
    run(study, SimulatedDM(lambda z: z[..., 0] + 2 * z[..., 1]))
    assert len(study.calls) == 40
    assert "ended early" in " ".join(study.result.notes)


BOUNDS = {
    "rate": (1e-6, 1.0, "log"),
    "layers": range(2, 20, 4),
    "kind": [None, "1.10", (64, 64), max],
    "gate[0]": [True, False],
    "dropout": (0, 0.5),
}


def named(given):
    assert [type(given[name]) for name in ("rate", "layers", "dropout")] == [float, int, float]
    loss = (np.log10(given["rate"]) + 5) ** 2 + (given["kind"] != (64, 64)) + given["dropout"]
    return {"error": loss + 9 / given["layers"], "size": loss + given["layers"] - given["gate[0]"]}


@pytest.mark.parametrize("has_gp", [True, False])
@pytest.mark.hasty
def test_named_bounds_come_back_as_they_were_given(cli, monkeypatch, has_gp):
    monkeypatch.setattr(process, "is_installed", lambda: has_gp)
    problem = Problem.from_simulator(named, BOUNDS, "min", 70, names=["error", "size"])
    study = Study(problem, "tchebycheff", path="s.json", rounds=2)
    run(study, SimulatedDM(lambda z: -z.sum(axis=-1)))
    result, calls = study.result, [call.variables for call in study.calls]
    assert [call.error for call in study.calls] == [None] * 70
    assert {call["layers"] for call in calls} == set(BOUNDS["layers"])
    assert 4 <= sum(call["rate"] < 1e-3 for call in calls[:12]) <= 8  # half, on a log scale
    assert list(named(result.variables).values()) == result.z.tolist()
    assert result.variables["kind"] == (64, 64)
    assert 2e-6 < result.variables["rate"] < 5e-5
    assert result.to_frame().iloc[0, 2:].to_dict() == result.variables
    plain = result.variables | {"kind": [64, 64]}
    assert result.to_dict()["x"] == plain
    assert json.loads(cli("resume", "s.json", "--json").out)["x"] == plain
    assert "[64, 64]" in cli("resume", "s.json").out
    other = Problem.from_simulator(
        named, BOUNDS | {"gate[0]": [False, True]}, "min", names=["error", "size"]
    )
    with pytest.raises(PrefnetError, match="differs"):
        Study.load("s.json", problem=other)


def test_a_small_named_grid_is_tried_whole():
    def gains(given):
        return np.sin(given["n"] * len(given["word"])), np.cos(given["n"] + given["size"])

    bounds = {"n": range(10, 0, -3), "word": ("a", "bb", "ccc"), "size": [1, 2, 3]}
    given = bounds | {"size": (0.5, 3)}
    found = prefnet.front(Problem.from_simulator(gains, given, integer=["size"]))
    every = [dict(zip(bounds, point, strict=True)) for point in itertools.product(*bounds.values())]
    assert sorted(map(tuple, found.z)) == sorted(map(tuple, pareto(list(map(gains, every)))))
    assert found.is_complete


def test_every_point_lies_within_its_bounds_and_has_its_own_shares():
    space = Space(
        [Dimension(1e-5, 0.1, is_log=True), Dimension(1, 99, 1, True), Dimension(3, 9, 3)]
    )
    points = space.at(np.r_[np.random.default_rng(0).random((999, 3)), [[0] * 3, [1] * 3]])
    assert points[-2:].tolist() == [[1e-5, 1, 3], [0.1, 99, 9]]
    assert space.at(space.shares_of(points)) == pytest.approx(points)
    assert np.unique(points[:, 2], return_counts=True)[1] == pytest.approx(333, abs=45)


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ({"a": (0, 1, "log")}, r'bounds\["a"\] has a log scale, so its min must be above 0'),
        ({"a": (2, 1)}, "has no value from 2 to 1"),
        ({"a": (0, np.inf)}, "finite bounds"),
        ({"a": (16, 32, 64)}, "list of choices in square brackets"),
        ({"a": [0.1, 1, "log"]}, "For a log scale, give a tuple"),
        ({"a": {1, 2}}, "must be .min, max."),
        ({"a": []}, "has no choices"),
        ({"a": ["b", "b"]}, "lists 'b' twice"),
        ({"a": range(3, 3)}, "is empty"),
        ({3: (0, 1)}, "must be names"),
        ({}, "at least one variable"),
    ],
)
def test_faulty_bounds_are_named(bounds, message):
    with pytest.raises(PrefnetError, match=message):
        Problem.from_simulator(named, bounds, ["min", "min"])


@pytest.mark.parametrize("kind", ["threads", "dask"])
def test_every_worker_of_a_cluster_gets_a_call(kind):
    if kind == "dask":
        distributed = pytest.importorskip("distributed")
        local = {"processes": False, "dashboard_address": None, "set_as_default": False}
        workers = distributed.Client(n_workers=2, threads_per_worker=3, **local)
    else:
        workers = ThreadPoolExecutor(6)
    BARRIERS[kind] = threading.Barrier(6, timeout=20)
    with workers:
        problem = Problem.from_simulator(
            lambda x: wait_for_all(kind, x), [(0, 1)] * 2, ["max", "min"], 24, workers=workers
        )
        assert "called 24 times." in prefnet.front(problem).notes[-1]
    if kind == "dask":
        with pytest.raises(PrefnetError, match="client is closed"):
            prefnet.front(problem)


BARRIERS = {}


def wait_for_all(kind, x):
    BARRIERS[kind].wait()
    return true(x)


@pytest.mark.parametrize("make", [make for made in BY_VERSION.values() for make in made])
@pytest.mark.hasty
def test_a_saved_study_opens_and_goes_on(make):
    path = ROOT / "tests" / "fixtures" / "simulators" / f"{make.__name__}.study.json"
    saved = json.loads(path.read_text())
    study = Study.load(shutil.copy(path, "s.json"), problem=make())
    assert [call.z.tolist() for call in study.calls] == [call["z"] for call in saved["calls"]]
    assert study.ask().options.tolist() == saved["turns"][-1]["question"]["options"]
    run(study, SimulatedDM(lambda z: z @ study.problem.signs))
    assert study.history[0][1] == saved["events"][0]["answer"]
    assert study.result.variables
