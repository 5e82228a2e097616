"""Small problems that break tools of this kind. Every method runs on each case that fits it."""

import numpy as np
import pytest

import prefnet
from prefnet.methods import methods_for
from tests.helpers import (
    CASES,
    METHODS,
    QUICK,
    assert_efficient,
    assert_feasible,
    is_among,
    run,
    shown_solutions,
    simulated,
)

pytestmark = pytest.mark.hasty

RANGES = {
    "constant-objective": ((6, 6, 6), (0, 0, 6)),
    "constant-term": ((3, 2.5), (5, 4.5)),
    "large-offset": ((5000017, 5000018), (5000006, 5000005)),
    "mixed-senses-integer": ((5, 0), (0, 11)),
    "no-conflict": ((4, 7), (4, 7)),
    "open-feasible-set": ((0, 0), (3, 3)),
    "payoff-misleads": ((0, 0, 0), (6, 6, 11)),
    "wide-scales": ((2e8, 0), (0, 0.002)),
}
FRONTS = {
    "large-offset": 5000000 + np.array([(17, 5), (15, 9), (12, 10), (11, 13), (8, 14), (6, 18)]),
    "mixed-senses-integer": [(0, 0), (1, 1), (2, 2), (3, 3), (4, 7), (5, 11)],
    "payoff-misleads": [(0, 6, 6), (6, 0, 6), (6, 6, 0), (1, 1, 11)],
}


def load(name):
    if name == "payoff-misleads":
        path = CASES / "payoff-misleads.csv"
        return prefnet.Problem.from_table(path, minimize=["cost", "risk", "delay"], label="option")
    return prefnet.load_problem(CASES / f"{name}.toml")


@pytest.mark.parametrize("name", RANGES)
def test_ranges(name):
    found = prefnet.ranges(load(name))
    assert np.array([found.ideal, found.nadir]) == pytest.approx(np.array(RANGES[name]), rel=1e-9)
    assert found.nadir_is_exact


@pytest.mark.parametrize(("name", "method"), [(n, m) for n in RANGES for m in methods_for(load(n))])
def test_method_shows_and_returns_only_nondominated_solutions(name, method):
    problem = load(name)
    study = prefnet.Study(problem, method, **QUICK.get(method, {}))
    questions = run(study, simulated(problem))
    result, shown = study.result, shown_solutions(questions)
    for z in [*shown, result.z]:
        if name in FRONTS:
            assert is_among(z, FRONTS[name])
        else:
            assert_efficient(problem, z)
    assert not shown or is_among(result.z, shown, 0)
    assert result.questions == len(questions)
    assert (result.questions == 0) == (name == "no-conflict")
    if name != "payoff-misleads":
        assert_feasible(problem, result)
    if name == "wide-scales":
        assert (result.x[:2].sum(), result.x[2]) == pytest.approx((2, 0))


@pytest.mark.parametrize("method", METHODS[:3])
@pytest.mark.parametrize("name", FRONTS)
def test_a_short_front_is_shown_whole(name, method):
    study = prefnet.Study(load(name), method)
    assert sorted(map(tuple, study.ask().options)) == sorted(map(tuple, FRONTS[name]))


def test_infeasible_names_only_the_constraints_at_odds():
    with pytest.raises(prefnet.InfeasibleError, match='"order", "oven"') as raised:
        prefnet.Study(load("infeasible"))
    assert "flour" not in str(raised.value)


def test_unbounded_names_an_objective():
    with pytest.raises(prefnet.UnboundedError, match='"up"'):
        prefnet.Study(load("unbounded"))


def test_a_method_that_does_not_fit_names_those_that_do():
    with pytest.raises(prefnet.PrefnetError, match=r'two objectives.*"ensemble".*"utopian"'):
        prefnet.Study(load("constant-objective"), "acp")
