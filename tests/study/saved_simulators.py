"""The problems behind `fixtures/simulators`. Each study there has had one of its two questions."""

import numpy as np
import optuna
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Binary, Choice, Integer, Real

from prefnet import Problem


class Mixed(ElementwiseProblem):
    def _evaluate(self, x, out, *args, **kwargs):
        weight = {"steel": 3, "oak": 1}[x["stuff"]] * x["size"] + x["ribs"] + x["coated"]
        out["F"] = [weight, -x["size"] * x["ribs"] - x["coated"]]


def mixed():
    variables = {
        "size": Real(bounds=(1, 2)),
        "ribs": Integer(bounds=(1, 5)),
        "coated": Binary(),
        "stuff": Choice(options=["steel", "oak"]),
    }
    return Problem.from_pymoo(Mixed(vars=variables, n_obj=2), 30)


def plain():
    def gains(x):
        return x[0] + x[1], 2 - x[0] ** 2 - x[1]

    return Problem.from_simulator(gains, [(0, 1), (0.5, 4.5)], ["max"] * 2, 30, integer=[0, 1])


def finished_trials():
    study = optuna.create_study(directions=["minimize", "minimize"])
    for depth in range(1, 13):
        asked = {"depth": optuna.distributions.IntDistribution(1, 12)}
        values = [depth, 12 / depth + depth % 3]
        study.add_trial(
            optuna.create_trial(params={"depth": depth}, distributions=asked, values=values)
        )
    return Problem.from_optuna(study)


def noisy_and_named():
    rng = np.random.default_rng(0)

    def losses(given):
        return np.log(given["rate"]) + rng.normal(0, 0.1), len(given["kind"]) - given["rate"]

    bounds = {"rate": (0.01, 1, "log"), "kind": ["a", "bb", "ccc"]}
    return Problem.from_simulator(losses, bounds, ["min"] * 2, 30, noisy=True)


BY_VERSION = {2: (plain, mixed, finished_trials), 3: (noisy_and_named,)}
