"""Every line of the API page as first released, called as a user's program would call it.

Programs written against that release must keep working, so add to this file and never change it.
"""

import csv
import importlib
import io
import json
import socket
import subprocess
import sys
import time
from pathlib import Path

import cvxpy as cp
import httpx
import matplotlib.pyplot as plt
import numpy as np
import pytest
import torch

import prefnet
from prefnet import PreferenceModel, Preferences, Problem, SimulatedDM, Study
from tests.helpers import CASES, write

ARC = np.c_[np.cos(np.linspace(0, 1.5, 30)), np.sin(np.linspace(0, 1.5, 30))]
Z = np.random.default_rng(0).random((24, 2))
GROUP = ["a", "b"] * 12


def total(z):
    return z.sum(axis=-1)


def ends(problem):
    found = prefnet.ranges(problem, time_limit=30)
    assert (found.nadir_is_exact, found.ideal_is_exact) == (problem.kind != "nonconvex",) * 2
    return pytest.approx([*found.ideal, *found.nadir], abs=1e-3)


def test_problems():
    linear = Problem.linear(
        C=np.eye(2, 3),
        A_ub=[[1, -1, 0]],
        b_ub=[1],
        A_eq=[[0, 0, 1]],
        b_eq=[2],
        bounds=(0, 4),
        integer=True,
        sense=["max", "min"],
        names=["a", "b"],
        units=["kg", "EUR"],
        variables=["x", "y", "w"],
        name="tiny",
    )
    assert ends(linear) == [4, 0, 1, 3]
    assert [(o.name, o.sense, o.unit) for o in linear.objectives][1] == ("b", "min", "EUR")
    assert (linear.variables, linear.name, linear.kind) == (
        ("x", "y", "w"),
        "tiny",
        "integer linear",
    )
    assert linear.size == {"objectives": 2, "variables": 3, "constraints": 2}
    x = cp.Variable(2, nonneg=True)
    goals = {"a": cp.Maximize(x[0]), "b": cp.Maximize(x[1])}
    convex = Problem.from_cvxpy(
        objectives=goals, constraints=[cp.norm(x) <= 2], units=["m", "m"], name="disc"
    )
    assert prefnet.ranges(convex).ideal == pytest.approx([2, 2])
    functions = Problem.from_functions(
        objectives=[lambda x: x[0], lambda x: x[1]],
        bounds=[(0, 2)] * 3,
        sense="max",
        constraints=[lambda x: x[0] - 1],
        A_ub=[[1, 1, 0]],
        b_ub=[2],
        A_eq=[[0, 0, 1]],
        b_eq=[1],
        units=["m", "m"],
        variables=["x", "y", "w"],
        name="functions",
    )
    assert ends(functions) == [1, 2, 0, 1]
    points = Problem.from_points(
        Z=[[1, 1], [2, 3]],
        sense=["max", "min"],
        names=["a", "b"],
        units=["", "EUR"],
        labels=["p", "q"],
        name="rows",
    )
    table = Problem.from_table(
        path=write("t.csv", "row;b;a\np;1,0;1\nq;3,0;2\nr;?;9\n"),
        maximize=["a"],
        minimize=["b"],
        label="row",
        skip_bad_rows=True,
        decimal=",",
        encoding="utf-8",
        sheet=None,
    )
    assert ends(points) == [2, 1, 1, 3]
    assert ends(table) == [2, 1, 1, 3]
    loaded = prefnet.load_problem(path=CASES / "constant-term.toml", encoding="utf-8")
    assert prefnet.ranges(problem=loaded).ideal == pytest.approx([3, 2.5])


def test_studies():
    problem = Problem.from_points(ARC, labels=[f"r{i}" for i in range(30)])
    person = SimulatedDM(value=total, noise=0.0, seed=1, resolution=1)
    options = {"feedback": "ratings", "rounds": 3, "candidates": 4, "model": "concave"}
    options |= {"members": 4, "trainer": "levenberg-marquardt", "max_iter": 9, "device": "cpu"}
    study = Study(
        problem=problem,
        method="ensemble",
        seed=1,
        path="s.json",
        time_limit=9,
        logdir="log",
        **options,
    )
    assert study.best is None
    question = study.ask()
    assert study.ask() is question
    assert study.result is None
    study.tell(answer=person.answer(question))
    study.undo()
    study.tell([1, 2, None, 4])
    study.revise(index=0, answer=person.answer(question))
    ((asked, answer),) = study.history
    assert (asked.options.tolist(), answer) == (question.options.tolist(), person.answer(question))
    assert study.best.z.tolist() in question.options.tolist()
    study.save(path="moved.json")
    assert (study.path, study.problem) == (Path("moved.json"), problem)
    study = Study.load(
        path="moved.json", problem=problem, model=None, time_limit=9, logdir="log", device="cpu"
    )
    study.tell(person.answer(study.ask()))
    result = study.finish()
    assert study.ask() is None
    assert study.result.z.tolist() == result.z.tolist() == ARC[result.x[0]].tolist()
    assert (result.label, result.questions, result.solves > 0) == (f"r{result.x[0]}", 2, True)
    assert result.ranges.ideal.tolist() == study.ranges.ideal.tolist() == ARC.max(axis=0).tolist()
    assert all(isinstance(note, str) for note in result.notes)
    assert json.loads(json.dumps(result.to_dict()))["x"] == {"row": result.x[0]}
    assert {"importances", "tradeoffs", "noise", "left_to_gain"} <= set(result.learned)
    assert isinstance(result.model, PreferenceModel)
    assert result.model.to_cvxpy(cp.Variable(2)).is_concave()
    solved = prefnet.solve(problem=problem, person=person, method="tchebycheff", seed=0, rounds=3)
    assert total(solved.z) > 1.4


def question_of(kind):
    """A study whose open question is of this kind."""
    feedback = {"pair": "pairs"}.get(kind, kind)
    if feedback in ("ratings", "ahp", "ranking", "choice", "pairs"):
        return Study(Problem.from_points(ARC), feedback=feedback, candidates=3)
    problem = prefnet.benchmark.random_problem(3, 4, 6, seed=5)
    found = prefnet.ranges(problem)
    study = Study(problem, "reduced-gradient")
    if kind in ("hold", "improve"):  # this walk lands where it can still climb
        study = Study(problem, "utopian", losses=found.ideal - found.nadir)
    person = SimulatedDM(total)
    while study.ask().kind != kind:
        question = study.ask()
        study.tell(question.allowed[-1] if question.allowed else person.answer(question))
    return study


ANSWERS = {
    "ratings": lambda q: [([10, None, 30], [10, None, 30]), ("skip", "skip")],
    "ahp": lambda q: [([2] * (len(q.pairs) - 1) + [None], [2] * 5 + [None])],
    "ranking": lambda q: [([2, [0, 1]], [[2], [0, 1]])],
    "choice": lambda q: [(1, [1]), ([0, 2], [0, 2])],
    "pair": lambda q: [(0, 0), (1, 1), ("tie", "tie")],
    "tradeoffs": lambda q: [([word] * len(q.options),) * 2 for word in ("yes", "no", "unsure")],
    "step": lambda q: [(1, 1)],
    "hold": lambda q: [
        (q.allowed[0], {"objective": q.allowed[0], "steps": q.steps}),
        (f"{q.objectives[q.allowed[0]].name}", {"objective": q.allowed[0], "steps": q.steps}),
        ({"objective": q.allowed[0], "steps": 5},) * 2,
    ],
}
ANSWERS["improve"] = ANSWERS["hold"]


@pytest.mark.parametrize("kind", ANSWERS)
def test_questions_and_answers(kind):
    study = question_of(kind)
    question = study.ask()
    assert isinstance(question, prefnet.Question)
    count, k = question.options.shape
    assert (question.kind, question.labels[0], question.prompt[-1] in ".?") == (kind, "A", True)
    assert len(question.tags) == len(question.attainable) == count
    assert question.ideal.shape == question.nadir.shape == (k,)
    assert 1 <= question.round <= (question.rounds or question.round)
    assert (isinstance(question.notes, tuple), question.may_stop) == (True, False)
    assert question.skippable == (kind in ("ratings", "ahp", "ranking", "choice", "pair"))
    assert (question.anchor is not None) == (kind in ("ratings", "ahp"))
    assert (question.current is None) == question.skippable
    for given, kept in ANSWERS[kind](question):
        study.tell(given)
        assert study.history[-1][1] == kept
        study.undo()


def test_preference_models():
    named = {"sense": ["max", "max"], "group": GROUP, "names": ["a", "b"]}
    sets = np.stack([Z, Z / 2], axis=1)
    compared = [
        Preferences.pairs(winners=Z, losers=Z / 2, ties=[False] * 24, **named),
        Preferences.rankings(sets=sets[:, ::-1], ranks=[[2, 1]] * 24, **named),
        Preferences.choices(sets=sets, chosen=[0] * 24, **named),
    ]
    for data in compared:
        scores = prefnet.fit(data, max_iter=4, members=1).score(data)
        assert (scores["accuracy"], scores["rank_correlation"], scores["loss"] < 0.7) == (
            1,
            1,
            True,
        )
    data, held_out = Preferences.ratings(Z=Z, values=total(Z), **named).split(share=0.3, seed=1)
    options = {"seed": 1, "hidden": None, "trainer": "levenberg-marquardt", "max_iter": 12}
    options |= {"members": 2, "pooling": True, "device": "cpu", "logdir": "log"}
    model = prefnet.fit(data=data, model="concave", validation=held_out, **options)
    values, spread = model.predict(Z=Z, group=GROUP, spread=True)
    assert values == pytest.approx(total(Z), abs=0.1)
    assert (spread.shape, model.noise.shape, model.people) == ((24,), (2,), ("a", "b"))
    assert model.score(data=data)["loss"] < 0.01 < model.score(data)["rank_correlation"]
    z = cp.Variable(2, value=Z[0])
    assert model.to_cvxpy(z=z, group="a").value == pytest.approx(model.value(Z=Z[0], group="a"))
    model.save(path="m.json")
    loaded = PreferenceModel.load(path="m.json", model=None, device="cpu")
    assert loaded.predict(Z, GROUP).tolist() == values.tolist()
    for trainer in ("polak-ribiere", "lbfgs", "adam"):
        paper = prefnet.fit(data, "ffann", hidden=[2], trainer=trainer, max_iter=2, pooling=False)
        assert np.isfinite(paper.predict(Z, "a")).all()


def test_torch_parts():
    weight = torch.nn.Parameter(torch.zeros(2))
    optimizer = prefnet.PolakRibiere(params=[weight], cap=3)
    optimizer.step(lambda: (weight - 1).square().sum())
    assert weight.tolist() == pytest.approx([1, 1], abs=1e-3)
    for network in (
        prefnet.models.FFANN(inputs=2, hidden=[3], temperature=5),
        prefnet.models.ConcaveNetwork(inputs=2),
        prefnet.models.MonotoneNetwork(inputs=2),
    ):
        assert network.reset(3, seed=1)(torch.tensor(Z)).shape == (3, 24)


def test_benchmarks_and_plots():
    benchmark, plots = (importlib.import_module(f"prefnet.{n}") for n in ("benchmark", "plots"))
    assert (benchmark, plots) == (prefnet.benchmark, prefnet.plots)
    problem = benchmark.random_problem(
        objectives=2, constraints=4, variables=5, seed=1, density=0.9
    )
    assert benchmark.paper_example().size["variables"] == 6
    names = {"l1", "l2", "l4", "linf", "cobb-douglas", "exponential", "s-shaped", "bent"}
    assert names <= set(benchmark.VALUE_FUNCTIONS)
    value = benchmark.value_function(name="l2", problem=problem, weights="random", seed=1)
    quality = benchmark.Quality(problem=problem, value=value, front=None, concave=True)
    trial = benchmark.run_trial(
        problem=problem,
        value=value,
        method="tchebycheff",
        seed=1,
        noise=0.001,
        resolution=1,
        quality=quality,
        rounds=2,
    )
    assert (trial.questions, trial.shown, trial.judgments) == (2, [7, 14], [1, 2])
    assert 90 < trial.quality == trial.qualities[-1] <= 100
    assert trial.solves > 0
    study = Study(problem, rounds=1, members=2, max_iter=3)
    question = study.ask()
    study.tell(SimulatedDM(value).answer(question))
    figure, axes = plt.subplots(5)
    drawn = [
        plots.candidates(question, ax=axes[0]),
        plots.progress(study, ax=axes[1]),
        plots.front(study, ax=axes[2]),
        plots.value_surface(study.result, ("f1", "f2"), group=None, ax=axes[3]),
        plots.value_surface(study.result.model, ax=axes[4]),
    ]
    assert drawn == [figure] * 5
    assert all(ax.has_data() for ax in axes)
    plt.close("all")


def test_errors():
    for name in ("InfeasibleError", "UnboundedError", "SolverError", "StorageError"):
        assert issubclass(getattr(prefnet, name), prefnet.PrefnetError)
    with pytest.raises(prefnet.InfeasibleError):
        prefnet.ranges(prefnet.load_problem(CASES / "infeasible.toml"))
    with pytest.raises(prefnet.UnboundedError):
        prefnet.ranges(prefnet.load_problem(CASES / "unbounded.toml"))
    with pytest.raises(prefnet.StorageError):
        Study(Problem.from_points(ARC), path=write("file", "") / "s.json")


@pytest.mark.hasty
def test_commands(cli):
    example, quick = CASES / "constant-term.toml", ("--method", "tchebycheff", "--rounds", 1)
    assert "Quality" in cli("demo", "--method", "tchebycheff").out
    assert json.loads(cli("inspect", example, "--json").out)["ideal"] == [3, 2.5]
    solved = json.loads(cli("solve", example, *quick, "--simulate", "l2", "--json").out)
    assert (len(solved["z"]), isinstance(solved["x"], dict), list(Path().iterdir())) == (
        2,
        True,
        [],
    )
    assert cli("solve", example, *quick, "--study", "s.json", typed=["quit"]).code == 0
    assert json.loads(cli("resume", "s.json", "--simulate", "l2", "--json").out) == solved
    assert cli("report", "s.json", "--out", "r.html").code == 0
    assert Path("r.html").read_text().count("<html") == 1
    write("r.csv", "a,b,score\n" + "".join(f"{a},{b},{a + b}\n" for a, b in Z))
    assert cli("train", "r.csv", "--maximize", "a,b", "--rating", "score").code == 0
    rows = list(csv.DictReader(io.StringIO(cli("predict", "r.model.json", "r.csv").out)))
    assert [float(row["prediction"]) for row in rows] == pytest.approx(total(Z), abs=0.05)
    assert cli("sweep", write("g.toml", 'methods = ["acp"]'), "--workers", 1).code == 1
    assert cli("solve", "missing.toml").code == 2


def test_routes():
    study = Study(Problem.from_points(ARC), "tchebycheff", path="s.json", rounds=1)
    study.ask()
    study.tell(0)
    z = study.result.z.tolist()
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = ["-m", "prefnet", "serve", "s.json", "--port", str(port), "--no-browser"]
    server = subprocess.Popen([sys.executable, *command], stdout=subprocess.DEVNULL)
    try:
        with httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False) as client:
            for _ in range(600):
                try:
                    assert client.get("/").status_code == 200
                    break
                except httpx.ConnectError:
                    time.sleep(0.1)
            assert list(client.get("/result.json").json()["z"].values()) == z
            assert str(z[0]) in client.get("/result.csv").text
    finally:
        server.kill()
        server.wait()


class Linear(prefnet.Utility):
    def __init__(self, sizes):
        super().__init__()
        self.layer = torch.nn.Linear(sizes.features + sizes.covariates + len(sizes.levels), 1)

    def forward(self, batch):
        return self.layer(batch.features)[..., 0] * batch.available


def test_training_and_comparing():
    def make(parameters):
        optimizer = torch.optim.Adam(parameters, 0.1)
        return optimizer, torch.optim.lr_scheduler.StepLR(optimizer, 10)

    def set_loss(values, answers):
        return -(values.log_softmax(dim=1) * answers.chosen * answers.available).sum(dim=1)

    sets = np.random.default_rng(1).random((60, 3, 2))
    data = Preferences.choices(sets, sets.sum(axis=2).argmax(axis=1), group=np.arange(60) % 6)
    training, held_out = data.split(0.3, 0, by="people")
    steps = []
    options = {"trainer": make, "batch_size": 16, "max_iter": 9, "patience": 3}
    more = {"validation": held_out, "callback": steps.append, "checkpoint": "run.ckpt"}
    model = prefnet.fit(training, Linear, set_loss=set_loss, **options, **more)
    assert (steps[0].epoch, model.diagnostics["engine"]) == (1, "trainer")
    assert steps[-1].loss + steps[-1].validation_loss < steps[0].loss + steps[0].validation_loss
    models = {"own": Linear, "logit": "logit", "small": {"model": "mlp", "members": 1}}
    rows = prefnet.compare(data, models, 3, "people", None, seeds=2, workers=1, **options)
    keys = {"model", "hit_rate", "hit_rate_error", "behind", "behind_error", "seconds", "weights"}
    assert keys <= set(rows[0])
    assert len(data.folds(3, 0, by="judgments")) == len(rows)
    plt.close(prefnet.plots.comparison(rows))


def test_optimising():
    Z = np.random.default_rng(0).random((40, 2))
    data = Preferences.ratings(Z, Z @ [1, 3], group=np.arange(40) % 2)
    model = prefnet.fit(data, torch.nn.Linear(2, 1), members=2)
    problem = Problem.linear(np.eye(2), [[1, 1]], [1])
    options = {"limits": {"f1": 0.25}, "time_limit": 60, "solver": "HIGHS"}
    found = prefnet.optimize(problem, model, group=1, **options)
    assert (*found.z, *found.x) == pytest.approx((0.25, 0.75) * 2)
    assert (found.value, found.bound) == pytest.approx((2.5, 2.5), abs=0.05)
    assert (found.label, found.errors, found.notes, len(found.variables)) == (None, None, (), 2)
    assert {"z", "x", "label", "value", "bound", "notes"} <= set(found.to_dict())
    assert list(prefnet.optimize_all(problem, model, **options)) == [0, 1]
    module = model.trained_module(group=0, member=1)
    assert module(model.encode(Z, group=0)).shape == (40, 1)
    assert Study(problem, model=module, engine="smc", start="given").finish().z[1] > 0.9


@pytest.mark.hasty
def test_pretraining_and_importances():
    people = prefnet.benchmark.population(objectives=2, people=4, values=["l1"], seed=1)
    problem = Problem.from_points([[0, 9], [9, 0]])
    study = Study(problem, model=prefnet.fit(people, "concave", max_iter=3))
    study.importance(stated={"f1": 5, "f2": 1})
    assert study.finish().label == "row 2"
    assert prefnet.benchmark.value_function("l1", problem, "uneven")([9, 9]) == 0


@pytest.mark.hasty
def test_free_numbers_and_a_lapse():
    Z = np.random.default_rng(0).random((2, 60, 2))
    data = Preferences.pairs(Z.max(axis=0), Z.min(axis=0), ["free", "max"])
    with pytest.warns(UserWarning, match="not settled"):
        model = prefnet.fit(data, "logit", lapse=0.1)
    assert {"ess", "ess_bulk", "ess_tail", "r_hat", "chains", "sweeps"} <= set(model.diagnostics)
    assert model.probabilities([[9, 9], [0, 0]]) == pytest.approx([0.95, 0.05], abs=0.01)
