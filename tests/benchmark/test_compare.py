"""Several models on the same folds: in Python, as a command, and in a sweep."""

import csv
import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from distributed import LocalCluster
from scipy import stats
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from prefnet import Preferences, PrefnetError, compare, fit
from prefnet.benchmark import cross_validation
from prefnet.inference.trainers.torch_optimizer import OptimizerTrainer
from tests.helpers import EXAMPLES, ROOT, write
from tests.learning.training_cases import Net, Noisy, adam, choices

pytestmark = pytest.mark.filterwarnings("ignore:.*Sampling has not settled")

PANEL = choices(480, 24)
QUICK = {"trainer": adam, "batch_size": 64, "max_iter": 8, "members": 1}
COLUMNS = ["--choice", "choice", "--group", "person", "--minimize", "price,minutes"]


class Blind(Net):
    def forward(self, batch):
        return self.layers(batch.features * torch.tensor([0, 0, 1]))[..., 0]


def untimed(rows):
    return [row | {"seconds": None} for row in rows]


@pytest.fixture
def batches(monkeypatch):
    """The number of fits in each batch that is trained."""
    sizes = []

    def counted(model, monitor, together=cross_validation.fit_together):
        sizes.append(len(monitor.fits))
        return together(model, monitor)

    monkeypatch.setattr(cross_validation, "fit_together", counted)
    return sizes


def test_scores_and_errors_are_those_of_a_loop_over_the_folds(set_effort):
    set_effort(least_batched=99)
    models = {"sighted": Net, "blind": Blind}
    folds = PANEL.folds(3, by="people")
    rows = compare(PANEL, models, 3, "people", **QUICK)
    by_person = {name: [] for name in models}
    for training, held_out in folds:
        for name, model in models.items():
            fitted = fit(training, model, **QUICK)
            people = (held_out.only(held_out.person == i) for i in range(len(held_out.people)))
            by_person[name] += [fitted.score(own) for own in people]
    for row in rows:
        for key in ("set_log_loss", "hit_rate", "accuracy", "loss"):
            each = [scores[key] for scores in by_person[row["model"]]]
            assert (row[key], row[f"{key}_error"]) == pytest.approx(
                (np.mean(each), stats.sem(each))
            )
    gaps = np.diff([[own["set_log_loss"] for own in by_person[name]] for name in models], axis=0)[0]
    assert (rows[0]["behind"], rows[0]["behind_error"]) == (0, 0)
    assert (rows[1]["behind"], rows[1]["behind_error"]) == pytest.approx(
        (gaps.mean(), stats.sem(gaps))
    )
    assert rows[0]["weights"] == 3 * 32 + 32 + 32 + 1


def test_the_error_of_a_rank_correlation_is_its_scatter_over_samples():
    def sample(seed):
        rng = np.random.default_rng(seed)
        points = rng.random((150, 2))
        return Preferences.ratings(points, points.sum(axis=1) + rng.normal(0, 0.4, 150))

    model = fit(sample(0), "logit", max_iter=30, members=1)
    scatter = np.std([model.score(sample(seed))["rank_correlation"] for seed in range(1, 100)])
    (row,) = compare(sample(0), ["logit"], [(sample(0), sample(1))], max_iter=30, members=1)
    assert row["rank_correlation_error"] == pytest.approx(scatter, rel=0.25)


@pytest.mark.parametrize("options", [{"max_iter": 60}, {"patience": 10}, {}])
@pytest.mark.hasty
def test_a_batch_of_folds_never_sees_what_it_holds_out(options, batches):
    """The answers are random, so a network can only learn them by heart."""
    rng = np.random.default_rng(0)
    noise = Preferences.choices(rng.random((90, 2, 12)), rng.integers(2, size=90))
    (row,) = compare(noise, [Net], 3, seeds=2, trainer=adam, **options)
    assert batches == [6]
    assert row["set_log_loss"] > 0.65
    assert fit(noise, Net, trainer=adam, max_iter=60).score(noise)["set_log_loss"] < 0.2


@pytest.mark.parametrize("options", [QUICK, {"patience": 4}, {"members": 2, "batch_size": 128}])
@pytest.mark.hasty
def test_a_batch_does_as_well_as_single_fits(options, batches, set_effort):
    (together,) = compare(PANEL, [Net], 4, "people", seeds=2, **options)
    set_effort(least_batched=99)
    (apart,) = compare(PANEL, [Net], PANEL.folds(4, by="people"), seeds=2, **options)
    assert batches == [8] + [1] * 8
    assert together["set_log_loss"] == pytest.approx(apart["set_log_loss"], abs=0.025)


def test_a_batch_of_full_steps_equals_single_fits(batches):
    """So no fold's scaling of the options or of the ratings has seen what it holds out."""
    rng = np.random.default_rng(0)
    person = np.repeat(range(4), [20, 25, 30, 35])
    points = rng.random((110, 2)) * (1 + person[:, None])
    data = Preferences.ratings(points, points.sum(axis=1) + 9 * person, group=person)
    options = {"trainer": adam, "max_iter": 20}
    (row,) = compare(data, [Net], 4, **options)
    errors = [
        fit(t, Net, **options).score(h)["loss"] * len(h) for t, h in data.folds(4, by="people")
    ]
    assert (batches, row["loss"]) == ([4], pytest.approx(sum(errors) / 110, rel=1e-3))


def test_a_comparison_goes_on_and_reruns_only_what_has_changed(batches):
    models = {"net": Net, "noisy": Noisy}
    steps = []

    def interrupt(step):
        steps.append(step.epoch)
        if len(steps) == 20:
            raise KeyboardInterrupt

    expected = compare(PANEL, models, 2, **QUICK)
    with pytest.raises(KeyboardInterrupt):
        compare(PANEL, models, 2, checkpoint="kept", callback=interrupt, **QUICK)
    batches.clear()
    assert untimed(compare(PANEL, models, 2, checkpoint="kept", **QUICK)) == untimed(expected)
    assert len(batches) == 2
    batches.clear()
    edited = compare(PANEL, models | {"net": Blind}, 2, checkpoint="kept", **QUICK)
    assert len(batches) == 2
    assert edited[0]["set_log_loss"] > expected[0]["set_log_loss"] + 0.1


@pytest.mark.parametrize("options", [{"max_iter": 9}, {"patience": 3}, {"members": 2}])
@pytest.mark.hasty
def test_a_batch_goes_on_from_the_pass_at_which_it_was_interrupted(
    options, monkeypatch, set_effort
):
    call = {"data": PANEL, "models": [Noisy], "folds": 5, "batch_size": 128, **options}
    passes = []

    def updates(trainer, original=OptimizerTrainer.updates):
        passes.append(trainer.passes)
        if len(passes) == 4:
            raise KeyboardInterrupt
        return original(trainer)

    expected = untimed(compare(**call))
    monkeypatch.setattr(OptimizerTrainer, "updates", updates)
    set_effort(write_pause=0)
    with pytest.raises(KeyboardInterrupt):
        compare(**call, checkpoint="kept")
    assert untimed(compare(**call, checkpoint="kept")) == expected
    assert passes[:5] == [0, 1, 2, 3, 3]


@pytest.mark.usefixtures("forked_workers")
@pytest.mark.hasty
def test_processes_and_a_cluster_give_the_same_results(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    call = {"data": PANEL, "models": [Noisy, "logit"], "folds": 3, **QUICK}
    expected = untimed(compare(**call))
    assert untimed(compare(**call, workers=2)) == expected
    with LocalCluster(n_workers=1, processes=False, protocol="tcp", dashboard_address=None) as own:
        assert untimed(compare(**call, scheduler=own.scheduler_address)) == expected


@pytest.mark.hasty
@pytest.mark.usefixtures("no_pictures")
def test_each_fit_is_a_run_with_its_held_out_loss():
    rows = compare(PANEL, {"a/../b": Net, "tastes": "tastes"}, 3, logdir="log", **QUICK)
    for row, folder in zip(rows, sorted(Path("log").iterdir()), strict=True):
        runs = [EventAccumulator(str(run)).Reload() for run in folder.iterdir()]
        losses = [run.Scalars("held_out/loss")[-1].value for run in runs]
        assert len(losses) == 3
        assert np.mean(losses) == pytest.approx(row["set_log_loss"], rel=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"models": ["mpl"]}, '"mpl".*mlp'),
        ({"models": [Net, Net]}, "same name"),
        ({"models": {"mine": torch.nn.Linear(9, 1)}}, '"mine": The model failed'),
        ({"validation": PANEL}, "takes no validation"),
        ({"folds": [PANEL]}, "list of pairs"),
        ({"data": choices(50), "by": "people"}, "with group"),
        ({"loss": lambda predicted, target: predicted.sum()}, '"Net" failed: loss must'),
    ],
)
def test_a_faulty_comparison_is_refused(change, message):
    with pytest.raises(PrefnetError, match=message):
        compare(**{"data": PANEL, "models": [Net], "max_iter": 1} | change)


@pytest.mark.usefixtures("no_workers")
@pytest.mark.hasty
def test_the_command_reports_what_worked_and_what_failed(cli, monkeypatch):
    shutil.copy(EXAMPLES / "lmnl.py", "own_lmnl.py")
    monkeypatch.syspath_prepend(".")
    options = ["--categories", "mode", "--folds", 3, "--patience", 2, "--workers", 1]
    command = ["compare", EXAMPLES / "commutes.csv", *COLUMNS, *options]
    first = cli(*command, "--models", "logit,own_lmnl:LMNL,concave")
    assert first.code == 1
    assert '"concave" failed' in first.out
    table = Path("commutes.comparison.csv").read_text()
    rows = list(csv.DictReader(table.splitlines()))
    assert [row["model"] for row in rows] == ["logit", "own_lmnl:LMNL"]
    assert all(0.7 < float(row["set_log_loss"]) < 0.9 for row in rows)
    assert Path("commutes.comparison.png").read_bytes().startswith(b"\x89PNG")
    again = cli(*command, "--models", "logit,own_lmnl:LMNL")
    assert (again.code, "done" in again.err) == (0, False)
    assert Path("commutes.comparison.csv").read_text() == table


@pytest.mark.hasty
@pytest.mark.usefixtures("no_workers")
def test_a_grid_names_data_files_beside_simulated_people(cli):
    shutil.copy(EXAMPLES / "journeys.csv", "j.csv")
    entry = '{ path = "j.csv", choice = "choice", minimize = ["price", "minutes"] }'
    grid = 'architectures = ["concave", "monotone"]\nmax_iter = 9\nrounds = 1\nfolds = 2'
    write("grid.toml", f"{grid}\ndata = [{entry}]")
    finished = cli("sweep", "grid.toml", "--workers", 1)
    assert (finished.code, "mean quality" in finished.out, "held-out" in finished.out) == (0, 1, 1)
    rows = list(csv.DictReader(Path("grid.csv").read_text().splitlines()))
    assert [(bool(row["quality"]), bool(row["data"])) for row in rows] == [(1, 0)] * 2 + [
        (0, 1)
    ] * 2
    frame = pytest.importorskip("pandas").read_csv("j.csv", skiprows=1)
    data = Preferences.from_frame(frame, choice="choice", minimize=["price", "minutes"])
    (expected,) = compare(data, ["monotone"], 2, max_iter=9)
    assert float(rows[-1]["held_out_loss"]) == pytest.approx(expected["set_log_loss"])
    write("j.csv", Path("j.csv").read_text().replace("p1,1,17", "p1,2,17"))
    assert "2 are still to run" in cli("sweep", "grid.toml", "--workers", 1).out


@pytest.mark.parametrize("name", ["LMNL", "TasteNet", "RUMnet"])
def test_a_published_model_is_short_public_and_learns_from_covariates(name):
    path = EXAMPLES / f"{name.lower()}.py"
    text = path.read_text()
    assert len(text.splitlines()) < 40
    assert not re.search(r"solvers|from prefnet|\._[^_]|prefnet\.(?!Utility)", text)
    rng = np.random.default_rng(1)
    age = rng.uniform(20, 80, 900).repeat(2)
    price = rng.random(1800)
    # The young and the old like the bus, which no linear effect of age can say.
    felt = (
        3 * np.tile([1, 0], 900) * np.sign(abs(age - 50) - 15) - 2 * price + rng.gumbel(size=1800)
    )
    chosen = felt == felt.reshape(-1, 2).max(axis=1).repeat(2)
    frame = {"set": np.arange(1800) // 2, "mode": ["bus", "car"] * 900, "price": price, "age": age}
    columns = {"minimize": ["price"], "categories": ["mode"], "covariates": ["age"]}
    data = Preferences.from_frame(frame | {"chosen": chosen}, choice="chosen", set="set", **columns)
    training, held_out = data.split(0.3)
    model = fit(training, runpy.run_path(str(path))[name], batch_size=64, max_iter=25)
    assert model.score(held_out)["hit_rate"] > 0.85
