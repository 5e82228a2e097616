"""Simulated populations, and sweeps that pretrain on them."""

import csv
from pathlib import Path

import numpy as np
import pytest

from prefnet import PreferenceModel, PrefnetError, Study
from prefnet.benchmark import paper_example, population
from prefnet.benchmark.values import uneven_weights
from tests.benchmark.test_workbench import events, values
from tests.helpers import EXAMPLES, write

GRID = """
architectures = ["auto", { model = "networks:Bilinear", pretrain = { people = 8, values = "l2" } }]
value_functions = ["l2", "choquet"]
people = "typical"
weights = "uneven"
rounds = 2
max_iter = 5
seeds = 2
"""


def test_linear_peoples_ratings_give_their_uneven_weights():
    data = population(6, 300, "l1")
    options, ratings = data.points.reshape(300, -1, 6), data.sets.ratings.reshape(300, -1)
    weights = np.array([np.linalg.lstsq(*own)[0] for own in zip(options, ratings, strict=True)])
    assert (options.min(), options.max(), len(data.people)) == (0, 1, 300)
    assert weights.sum(axis=1) == pytest.approx(100, abs=4)
    # Real people's top weight is 46% of six, where that of a Dirichlet(2) is 33%.
    assert np.median(weights.max(axis=1)) == pytest.approx(46, abs=4)
    assert np.median([uneven_weights(6, s).max() for s in range(999)]) == pytest.approx(
        0.46, abs=0.03
    )


def test_a_seed_fixes_a_population():
    first, again, other = (population(2, 3, seed=seed).sets.ratings for seed in (0, 0, 1))
    assert (first == again).all()
    assert (first != other).any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((1,), "objectives"),
        ((3, 1), "people"),
        ((3, 5, ["l3"]), 'value function "l3"'),
        ((3, 5, []), "values must list"),
        ((3, 5, 7), "values must list"),
        ((3, 10**9), "limit"),
    ],
)
def test_a_bad_population_is_refused(arguments, message):
    with pytest.raises(PrefnetError, match=message):
        population(*arguments)


@pytest.mark.hasty
@pytest.mark.usefixtures("no_workers", "no_pictures")
def test_a_sweep_pretrains_once_for_all_its_cells(cli):
    write("networks.py", (EXAMPLES / "pretrained.py").read_text())
    done = cli("sweep", write("grid.toml", GRID), "--logdir", "runs")
    assert (done.code, "these values too: l2." in done.out) == (0, True)
    (training,) = Path("runs").glob("pretraining-networks-Bilinear-3objectives-*")
    assert len(values(events(training), "training/loss")) == 6
    with open("grid.csv", encoding="utf-8-sig") as file:
        rows = [row for row in csv.DictReader(file) if row["pretrain"]]
    qualities = [row["quality_by_round"].split() for row in rows if row["value_function"] == "l2"]
    (mean,) = Path("runs").glob("mean-networks-Bilinear-*-l2-l2-*")
    expected = np.array(qualities, dtype=float).mean(axis=0)
    assert values(events(mean), "sweep/mean_quality") == pytest.approx(expected)

    (kept,) = Path("grid.pretrained").iterdir()
    made = kept.stat().st_mtime_ns
    assert cli("sweep", write("grid.toml", GRID.replace("seeds = 2", "seeds = 3"))).code == 0
    assert [path.stat().st_mtime_ns for path in Path("grid.pretrained").iterdir()] == [made]
    model = PreferenceModel.load(kept, model=__import__("networks").Bilinear)
    assert Study(paper_example(), model=model).finish().questions == 0


@pytest.mark.usefixtures("no_workers")
@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ('pretrain = "yes"', 2, "true, false or a table"),
        ("pretrain = { persons = 5 }", 2, 'setting of pretrain "persons"'),
        ('pretrain = { people = 2 }\narchitectures = "absent:Net"', 1, "1 cells failed"),
    ],
)
def test_faulty_pretraining_is_named(cli, line, code, message):
    done = cli("sweep", write("grid.toml", line))
    assert (done.code, message in done.out + done.err) == (code, True)
