"""Models of other libraries, against what those libraries' own solvers find."""

import numpy as np
import optuna
import pyomo.environ as pyo
import pytest
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Binary, Choice, Integer, Real
from pymoo.optimize import minimize
from pymoo.problems import get_problem

import prefnet
from prefnet import PrefnetError, Problem, Study
from tests.helpers import QUICK, run, simulated, write

PLANTS, TOWNS = ["north", "south, old"], [1, 2, "3"]


def shipping():
    model = pyo.ConcreteModel("shipping")
    pairs = [(plant, town) for plant in PLANTS for town in TOWNS]
    model.price = pyo.Param(
        pairs, initialize=dict(zip(pairs, [4, 6, 9, 7, 3, 2], strict=True)), mutable=True
    )
    model.ship = pyo.Var(PLANTS, TOWNS, domain=pyo.NonNegativeReals)
    model.open = pyo.Var(PLANTS, domain=pyo.Binary)
    model.vans = pyo.Var(range(2), domain=pyo.Integers, bounds=(0, 9))
    model.fee = pyo.Var()
    model.fee.fix(25)
    model.need = pyo.Constraint(TOWNS, rule=lambda m, t: (5, pyo.quicksum(m.ship[:, t]), 8))
    model.site = pyo.Block(PLANTS)
    for i, plant in enumerate(PLANTS):
        load = pyo.quicksum(model.ship[plant, :])
        model.site[plant].room = pyo.Constraint(expr=load <= 20 * model.open[plant])
        model.site[plant].fleet = pyo.Constraint(expr=load + 1 <= 4 * model.vans[i] + 1)
    model.absurd = pyo.Constraint(expr=model.vans[0] >= 99)
    model.absurd.deactivate()
    model.total = pyo.Expression(expr=pyo.quicksum(model.ship.values()))
    fixed = model.fee * pyo.quicksum(model.open.values()) + 3 * pyo.quicksum(model.vans.values())
    model.cost = pyo.Objective(expr=pyo.sum_product(model.price, model.ship) + fixed + 10)
    model.served = pyo.Objective(expr=model.total, sense=pyo.maximize)
    model.served.deactivate()
    return model


def optimum_by_pyomo(objective):
    model = shipping()
    model.cost.deactivate()
    model.component(objective).activate()
    pyo.SolverFactory("appsi_highs").solve(model)
    return pyo.value(model.component(objective))


@pytest.mark.hasty
def test_a_linear_pyomo_model_is_exact_and_keeps_its_names():
    model = shipping()
    problem = Problem.from_pyomo(model)
    assert (problem.kind, problem.name) == ("mixed-integer linear", "shipping")
    assert prefnet.ranges(problem).ideal == pytest.approx(
        list(map(optimum_by_pyomo, ["cost", "served"]))
    )
    run(Study(problem, path="s.json", **QUICK["ensemble"]), simulated(problem))
    result = Study.load("s.json").result
    assert result.variables["vans"].shape == (2,)
    for name in ("ship", "open", "vans"):
        for index, variable in model.component(name).items():
            variable.set_value(result.variables[name][index])
    assert [pyo.value(model.cost), pyo.value(model.served)] == pytest.approx(result.z)
    assert result.to_frame()["ship[north,1]"][0] == result.variables["ship"]["north", 1]


def test_parts_of_a_pyomo_model_can_be_named_as_objectives(cli):
    write("model.py", "from tests.problem.test_libraries import shipping")
    flags = ("--maximize", "total", "--minimize", "vans[0],need[1]")
    lines = cli("inspect", "model.py:shipping", *flags).out.strip().splitlines()
    assert [line.split()[:3] for line in lines[3:6]] == [
        ["total", "max", "24"],
        ["vans[0]", "min", "0"],
        ["need[1]", "min", "5"],
    ]


def test_a_nonlinear_pyomo_model_has_the_same_values_and_can_be_saved():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(["a`b", "c d"], bounds=(0.5, 2))
    a, c = model.x.values()
    model.power = pyo.Param(initialize=-1.5, mutable=True)
    model.part = pyo.Expression(expr=-((a / (1 + c)) ** 2))
    model.f = pyo.Objective(
        expr=3 * a + pyo.sin(a * c) - pyo.log10(c) + a**model.power + model.part
    )
    model.g = pyo.Objective(
        expr=abs(a - 1) - 2 * pyo.exp(-c) * pyo.atan(a) + 2**a, sense=pyo.maximize
    )
    model.ring = pyo.Constraint(expr=(1, a**2 + c**2, 3))
    model.line = pyo.Constraint(expr=a - c <= 0.5)
    problem = Problem.from_pyomo(model)
    Study(problem, "tchebycheff", path="s.json")
    result = Study.load("s.json").finish()
    grid = np.mgrid[0.5:2:60j, 0.5:2:60j].reshape(2, -1).T
    values = []
    for a.value, c.value in [*grid, result.x]:
        if 1 - 1e-6 <= pyo.value(model.ring.body) <= 3 + 1e-6 and a.value - c.value <= 0.500001:
            values.append([pyo.value(model.f), pyo.value(model.g)])
    assert values[-1] == pytest.approx(result.z)
    best = [np.min(values, axis=0)[0], np.max(values, axis=0)[1]]
    assert result.ranges.ideal == pytest.approx(best, abs=0.08)
    assert (problem.signs * (result.ranges.ideal - best) >= -1e-6).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.del_component(m.served), "this model has 1"),
        (lambda m: m.add_component("one", pyo.SOSConstraint(var=m.vans, sos=1)), '"one", a SOS'),
        (lambda m: m.add_component("y", pyo.Var(domain=pyo.RangeSet(0, 9, 3))), 'domain of "y"'),
        (lambda m: m.cost.set_value(pyo.ceil(m.vans[0] / 2)), '"cost" uses "ceil"'),
        (lambda m: m.cost.set_value(pyo.Expr_if(m.vans[0] >= 1, 1, 0)), '"cost" uses "expr_if"'),
        (lambda m: m.fee.set_value(None), '"fee" is fixed, but has no value'),
    ],
)
def test_what_pyomo_can_say_and_prefnet_cannot_is_refused(change, message):
    change(model := shipping())
    with pytest.raises(PrefnetError, match=message):
        Problem.from_pyomo(model)


@pytest.mark.parametrize("adapter", [Problem.from_pyomo, Problem.from_pymoo, Problem.from_optuna])
def test_an_adapter_refuses_other_things(adapter):
    with pytest.raises(PrefnetError, match="not dict"):
        adapter({})


@pytest.mark.parametrize("name", ["bnh", "srn"])
def test_a_pymoo_problem_has_the_ideal_that_nsga2_finds(name):
    box = get_problem(name)
    theirs = minimize(box, NSGA2(60), ("n_gen", 60), seed=0).F
    found = prefnet.ranges(Problem.from_pymoo(box, budget=500))
    assert (np.abs(found.ideal - theirs.min(axis=0)) < 0.01 * np.ptp(theirs, axis=0)).all()


def test_mixed_pymoo_variables_come_in_their_own_types():
    class Mixed(ElementwiseProblem):
        def _evaluate(self, x, out, *args, **kwargs):
            assert [type(x[name]) for name in ("size", "ribs", "coated")] == [float, int, bool]
            weight = {"steel": 3, "oak": 1, "lead": 9}[x["stuff"]] * x["size"] + x["ribs"]
            out["F"] = [weight + x["coated"], -x["size"] * x["ribs"] - x["coated"]]

    variables = {
        "size": Real(bounds=(1, 2)),
        "ribs": Integer(bounds=(1, 5)),
        "coated": Binary(),
        "stuff": Choice(options=["steel", "oak", "lead"]),
    }
    study = Study(Problem.from_pymoo(Mixed(vars=variables, n_obj=2), 200), "tchebycheff")
    assert study.ranges.ideal == pytest.approx([2, -11])
    chosen = study.finish().variables
    assert (chosen["stuff"], type(chosen["ribs"]), type(chosen["coated"])) == ("oak", int, bool)
    assert not any(call.error for call in study.calls)


def test_the_front_of_an_optuna_study_is_its_best_trials():
    def objective(trial):
        rate, depth = trial.suggest_float("rate", 0, 1), trial.suggest_int("depth", 1, 9)
        kind = trial.suggest_categorical("kind", [None, "1.10", True])
        if depth == 2:
            raise optuna.TrialPruned
        if has_named_constraints:
            trial.set_constraint("memory", depth - 7)
        return np.nan if depth == 3 else rate * depth, rate + depth + len(str(kind))

    has_named_constraints = hasattr(optuna.Trial, "set_constraint")
    if has_named_constraints:
        sampler = optuna.samplers.RandomSampler(0)
    else:
        sampler = optuna.samplers.NSGAIISampler(
            seed=0, constraints_func=lambda trial: [trial.params["depth"] - 7]
        )
    tuned = optuna.create_study(directions=["maximize", "minimize"], sampler=sampler)
    tuned.optimize(objective, n_trials=60)
    problem = Problem.from_optuna(tuned)
    found, best = prefnet.front(problem), {trial.number: trial for trial in tuned.best_trials}
    assert dict(zip(found.x[:, 0], found.z.tolist(), strict=True)) == {
        n: t.values for n, t in best.items()
    }
    result = Study(problem, "tchebycheff").finish()
    assert (result.label, result.variables) == (
        f"trial {result.x[0]:.0f}",
        best[result.x[0]].params,
    )
    columns = found.to_frame().to_dict("list")
    assert repr(columns["kind"]) == repr([best[n].params["kind"] for n in found.x[:, 0]])


@pytest.mark.parametrize(("vtype", "most"), [(np.int64, 4), (np.bool_, 1)])
def test_numpy_types_make_pymoo_variables_whole(vtype, most):
    class Counts(ElementwiseProblem):
        def _evaluate(self, x, out, *args, **kwargs):
            out["F"] = [float(x[0]), -float(x[0])]

    problem = Problem.from_pymoo(Counts(n_var=1, n_obj=2, xl=0, xu=most, vtype=vtype), 50)
    assert prefnet.front(problem).z[:, 0].tolist() == list(range(most + 1))


def test_awkward_pyomo_indices_come_back_as_they_were():
    labels = ["it's", "e[1]", "a,b", "1", 1, "a\"b'c", "a b", "a\\b", "(x)"]
    model = pyo.ConcreteModel()
    model.x = pyo.Var(labels, ["n", 2], bounds=(0, 1))
    model.most, model.least = (pyo.Objective(expr=s * sum(model.x.values())) for s in (-1, 1))
    result = Study(Problem.from_pyomo(model), "tchebycheff").finish()
    assert set(result.variables["x"]) == set(model.x)
