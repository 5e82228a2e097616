"""One extreme value, or a penalty, must not squeeze all real differences to nothing."""

import numpy as np
import pandas as pd
import pytest

import prefnet
from prefnet import Group, Problem, SimulatedDM, Study
from solvers.simulation.evaluated import Evaluated
from solvers.statements.extremes import are_penalties, fence
from solvers.subproblems import subproblems_for
from tests.helpers import run

MS = np.geomspace(4, 200, 40)
RUNS = pd.DataFrame({"run": [f"run-{i}" for i in range(40)], "loss": 1.2 + 10 / MS**0.7, "ms": MS})
PERSON = SimulatedDM(lambda z: -z[..., 0] - z[..., 1] / 40)


def with_runs(*rows):
    frame = pd.concat([RUNS, pd.DataFrame(rows, columns=RUNS.columns)])
    return Problem.from_table(frame, minimize=["loss", "ms"], label="run")


def regret(z):
    return z[0] + z[1] / 40 - (RUNS["loss"] + MS / 40).min()


@pytest.mark.parametrize(
    ("losses", "feedback"), [([5200], "ranking"), ([900, 1e12], "choice"), ([1e300], "ratings")]
)
@pytest.mark.hasty
def test_diverged_runs_leave_the_scale_alone_and_are_named(losses, feedback):
    problem = with_runs(*((f"bad-{i}", loss, 3.8 - i) for i, loss in enumerate(losses)))
    result = prefnet.solve(problem, PERSON, feedback=feedback)
    assert regret(result.z) < 0.02
    assert result.ranges.nadir[0] == RUNS["loss"].max()
    assert prefnet.ranges(problem).nadir[0] == max(losses)
    assert "loss is far worse in bad-0" in result.notes[0]
    assert len(result.ranking) == 40 + len(losses)


@pytest.mark.parametrize("method", ["ensemble", "tchebycheff"])
@pytest.mark.hasty
def test_a_person_can_still_prefer_the_extreme_row(method):
    problem = with_runs(("instant", 5200, 0.01))
    study = Study(problem, method, feedback="choice", rounds=8)
    run(study, SimulatedDM(lambda z: -np.log(z[..., 1]) - z[..., 0] / 1e5))
    assert study.result.label == "instant"


@pytest.mark.hasty
def test_a_group_is_not_misled_either():
    group = Group(with_runs(("bad", 5200, 3.8)), ["north", "south"], rounds=3)
    for name in group.people:
        run(group[name], PERSON)
    assert regret(group.result.z) < 0.05


def test_a_value_too_good_to_be_true_is_named():
    question = Study(with_runs(("typo", -1e6, 300))).ask()
    assert any("loss is far better in typo" in note for note in question.notes)


def test_squeezing_keeps_the_order_and_can_be_undone():
    subproblems = subproblems_for(with_runs(("bad", 5200, 3.8)))
    subproblems.rescale(np.array([1.4, 3.8]), np.array([RUNS["loss"].max(), 200]))
    z = np.c_[np.geomspace(1.5, 1e6, 50), np.full(50, 20)]
    u = subproblems.normalize(z)
    assert (np.diff(u[:, 0]) < 0).all()
    assert u.min() > -1
    assert subproblems.denormalize(u) == pytest.approx(z)


@pytest.mark.parametrize("seed", range(20))
def test_ordinary_columns_have_neither_extremes_nor_penalties(seed):
    rng = np.random.default_rng(seed)
    spread = rng.uniform(0, 5000, 30)
    columns = [spread, rng.normal(size=30), 10 ** rng.uniform(0, 3, 200)]
    columns += [np.r_[rng.random(6) * 1e-16, spread], np.round(spread, -3)]
    for losses in columns:
        assert fence(-losses, -losses) == -np.inf
        assert not are_penalties(-losses[:, None]).any()
    # Titanium costs far more than any amount of steel, and is no failure.
    assert not are_penalties(-(rng.uniform(1, 5, 30) + 1e4 * (np.arange(30) % 2))[:, None]).any()


@pytest.mark.parametrize("mark", [9999, 1e12, 1.7e308])
@pytest.mark.parametrize("share", [0.1, 0.7])
def test_penalties_are_found_however_many(mark, share):
    losses, is_failed = np.random.default_rng(0).random(40), np.arange(40) < 40 * share
    assert (are_penalties(-np.where(is_failed, mark, losses)[:, None])[:, 0] == is_failed).all()


@pytest.mark.hasty
@pytest.mark.parametrize("marks", [(1e12, 1e12), (1e12, 0)])
def test_a_penalty_counts_as_a_failed_call(marks):
    def solved(marks):
        def bracket(x):
            if x[0] < 0.15 or x[2] > 0.8:
                return marks
            return x[0] + x[1] / 2, (1 - x[0]) ** 2 + x[1] / 2 + x[2] / 10

        problem = Problem.from_simulator(bracket, [(0, 1)] * 3, ["min"] * 2, 40)
        return prefnet.solve(problem, SimulatedDM(lambda z: -z.sum(-1)), rounds=2)

    result = solved(marks)
    assert result.z.tolist() == solved((np.nan, np.nan)).z.tolist()
    assert any("look like penalties" in note and "call " in note for note in result.notes)


def nadir_of(z, errors):
    nothing = np.empty((len(z), 0))
    signs, errors = -np.ones(2), np.broadcast_to(errors, z.shape)
    known = Evaluated(None, nothing, nothing, z, nothing, nothing, signs, -np.inf * signs, errors)
    return known.ends[1].tolist()


@pytest.mark.parametrize("errors", [(0.03, 0.03), (0.1, 0.0)])
def test_a_lead_within_its_error_does_not_stretch_the_scale(errors):
    line = np.c_[np.linspace(0, 1, 21), np.linspace(1, 0, 21)]
    assert nadir_of(line, errors) == [1, 1]
    assert nadir_of(np.r_[line, [[-0.02, 160], [-0.01, 9]]], errors) == [1, 1]
    assert nadir_of(np.r_[line, [[-0.9, 20]]], errors) == [1, 20]


def test_a_flat_fee_and_a_dearer_class_are_real():
    rng, is_dear = np.random.default_rng(0), np.arange(22) >= 12
    quality = rng.random(22) + 5 * is_dear
    assert not are_penalties(np.c_[-np.where(is_dear, 1200, rng.uniform(5, 15, 22)), quality]).any()
    fares = np.r_[np.linspace(100, 115, 12), np.linspace(300, 1200, 10)]
    assert fence(-fares, -fares) == -np.inf


def test_a_blank_stands_for_an_ordinary_value_and_older_files_still_fit():
    frame = pd.concat(
        [RUNS, pd.DataFrame([("typo", 1e6, 300), ("blank", None, 9)], columns=list(RUNS))]
    )
    table = Problem.from_table(frame, minimize=["loss", "ms"], missing="keep").table
    assert table.points[-1, 0] == pytest.approx(RUNS["loss"].mean())
    (older,) = table.stored_by_earlier_versions(-np.ones(2))
    assert older.points[-1, 0] == pytest.approx(frame["loss"].mean())
