"""A fit, a study and an optimum on a GPU are those of the CPU."""

import numpy as np
import pytest
import torch

import prefnet
from prefnet import PreferenceModel, Preferences, Problem, SimulatedDM, fit, optimize
from tests.learning.training_cases import Net, choices, plain

pytestmark = [
    pytest.mark.skipif(not torch.cuda.is_available(), reason="torch finds no CUDA device"),
    pytest.mark.filterwarnings("ignore:Sampling has not settled"),
    pytest.mark.hasty,
]

Z = np.random.default_rng(0).random((60, 3))
RATED = Preferences.ratings(Z, np.sqrt(Z) @ [1, 2, 3])
SIMPLEX = Problem.linear(np.eye(3), [[1, 1, 1]], [1.5], bounds=(0, 1))
CALLS = [(RATED, "concave"), (RATED, plain), (choices(300), Net), (choices(300, 6), "tastes")]


@pytest.mark.parametrize(("data", "model"), CALLS)
def test_a_fit_and_its_optimum(data, model):
    fitted = fit(data, model, device="cuda")
    assert np.corrcoef(fitted.predict(Z), fit(data, model).predict(Z))[0, 1] > 0.95
    fitted.save("m.json")
    on_cpu = PreferenceModel.load("m.json", model=None if isinstance(model, str) else model)
    ours, theirs = optimize(SIMPLEX, fitted), optimize(SIMPLEX, on_cpu)
    assert (ours.value, ours.bound) == pytest.approx((theirs.value, theirs.bound), abs=1e-3)


def test_a_module_on_the_gpu_is_optimised_and_stays_there():
    module = plain(3)
    expected = optimize(SIMPLEX, module).value
    assert optimize(SIMPLEX, module.cuda()).value == pytest.approx(expected)
    assert module[0].weight.is_cuda


@pytest.mark.parametrize("options", [{}, {"model": Net, "engine": "ensemble"}])
def test_a_study(options):
    person = SimulatedDM(lambda z: z @ [1, 2, 9], resolution=5)
    result = prefnet.solve(SIMPLEX, person, rounds=3, device="cuda", **options)
    assert result.z[2] > 0.85
