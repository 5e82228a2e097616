"""TensorBoard events, and the commands train, predict and sweep."""

import csv
import io
import os
import re
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from distributed import Client
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import prefnet
from prefnet import PreferenceModel, Preferences
from prefnet.benchmark import paper_example, workers
from prefnet.benchmark.workers import Failure, run_all
from tests.helpers import QUICK, ROOT, simulated, write


def events(folder):
    return EventAccumulator(str(folder)).Reload()


def values(accumulator, tag):
    return [event.value for event in accumulator.Scalars(tag)]


def test_a_study_logs_its_training_and_best_ratings():
    problem = paper_example()
    prefnet.solve(problem, simulated(problem), "ffann", logdir="log", **QUICK["ffann"])
    logged = events("log")
    losses = values(logged, "round_1/ffann/loss")
    assert losses == sorted(losses, reverse=True)
    assert (
        len(values(logged, "round_1/ffann/gradient_norm"))
        == len(values(logged, "round_1/ffann/step_length"))
        == 15
    )
    first, second = values(logged, "study/best_rating")
    assert 0 < first <= second < 100


def test_a_fit_logs_scores_weights_and_a_surface():
    points = np.random.default_rng(0).random((80, 3))
    data, held_out = Preferences.ratings(points, np.sqrt(points).sum(axis=1)).split(0.25)
    model = prefnet.fit(data, logdir="log", validation=held_out)
    logged = events("log")
    errors = model.predict(held_out.points) - held_out.sets.ratings
    assert values(logged, "validation/loss")[-1] == pytest.approx(np.mean(errors**2), rel=1e-4)
    assert values(logged, "training/loss")[-1] < values(logged, "training/loss")[0]
    assert values(logged, "validation/rank_correlation")[-1] > 0.9
    assert logged.Histograms("weights/importance")[-1].histogram_value.num == 5 * 3
    assert logged.Images("value_surface")[0].width == 500
    assert model.predict(points).tolist() == prefnet.fit(data).predict(points).tolist()


def test_wide_and_long_tables_train_the_same_model(cli):
    offers = np.random.default_rng(0).integers(1, 99, (30, 2, 2))
    picks = (offers[..., 0] - 2 * offers[..., 1]).argmax(axis=1)
    wide = [
        f"p{i % 2};choice{pick + 1};{';'.join(map(str, offer.ravel()))}"
        for i, (offer, pick) in enumerate(zip(offers, picks, strict=True))
    ]
    long = [
        f"p{i % 2},{i},{int(j == picks[i])},{offers[i, j, 0]},{offers[i, j, 1]}"
        for i in range(30)
        for j in range(2)
    ]
    write("wide.csv", "\n".join(["who;Choice;size1;price1;size2;price2", *wide]))
    write("long.csv", "\n".join(["who,offer,choice,size,price", *long]))
    columns = (
        "--maximize",
        "size",
        "--minimize",
        "price",
        "--choice",
        "choice",
        "--group",
        "who",
        "--max-iter",
        12,
    )
    assert "30 comparisons by 2 people" in cli("train", "wide.csv", *columns).out
    assert "--set" in cli("train", "long.csv", *columns).err
    assert cli("train", "long.csv", *columns, "--set", "offer").code == 0
    wide, long = (Path(f"{name}.model.json").read_text() for name in ("wide", "long"))
    assert wide == long.replace('"set": ["offer"]', '"set": []')
    rows = list(
        csv.DictReader(
            io.StringIO(
                cli("predict", "long.model.json", "wide.csv", "--group", "who", "--spread").out
            )
        )
    )
    predicted = [float(row["prediction2"]) > float(row["prediction1"]) for row in rows]
    assert (predicted == picks).mean() >= 0.9
    assert float(rows[0]["spread1"]) > 0


def test_ratings_from_a_table_with_an_own_architecture(cli, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    write("my_nets.py", "import torch\ndef linear(k):\n    return torch.nn.Linear(k, 1)\n")
    write(
        "r.csv",
        "name,a,b,score\n"
        + "".join(f"=x{i},{i},{i * i % 7},{2 * i + i * i % 7}\n" for i in range(20)),
    )
    trained = cli(
        "train",
        "r.csv",
        "--maximize",
        "a,b",
        "--rating",
        "score",
        "--model",
        "my_nets:linear",
        "--holdout",
        0.3,
    )
    assert "held out" in trained.out
    assert (
        "would destroy"
        in cli("predict", "r.model.json", "r.csv", "--model", "my_nets:linear", "-o", "r.csv").err
    )
    cli("predict", "r.model.json", "r.csv", "--model", "my_nets:linear", "-o", "out.csv")
    rows = table("out.csv")
    assert [float(row["prediction"]) for row in rows] == pytest.approx(
        [float(row["score"]) for row in rows], abs=0.2
    )
    assert rows[0]["name"] == "'=x0"
    with pytest.raises(prefnet.PrefnetError, match="own torch module"):
        PreferenceModel.load("r.model.json")


def table(path, without=None):
    rows = csv.DictReader(Path(path).read_text().splitlines())
    return [{name: text for name, text in row.items() if name != without} for row in rows]


GRID = 'value_functions = ["l2"]\nsizes = [[3, 4, 5]]\nrounds = 2\ncandidates = 3\nmax_iter = 5\n'


@pytest.mark.usefixtures("no_workers")
@pytest.mark.hasty
def test_a_sweep_records_failures_and_continues(cli):
    write("grid.toml", GRID + 'architectures = ["concave", "no_such:net"]\nseeds = 1')
    assert cli("sweep", "grid.toml", "--workers", 1, "--logdir", "log").code == 1
    done, failed = table("grid.csv")
    assert (done["status"], failed["status"]) == ("ok", "failed")
    assert "no_such" in failed["error"]
    (logged,) = map(events, Path("log").iterdir())
    assert (
        values(logged, "study/quality")[-1]
        == values(logged, "quality")[0]
        == pytest.approx(float(done["quality"]))
    )
    assert b"concave" in logged.PluginTagToContent("hparams")["_hparams_/session_start_info"]
    write("grid.toml", GRID + 'architectures = ["concave"]\nseeds = 2')
    assert "1 are still to run" in cli("sweep", "grid.toml", "--workers", 1).out
    assert table("grid.csv")[::2] == [done, failed]


OWN_PARTS = """
import numpy as np, torch, prefnet
import widths

def net(k):
    return torch.nn.Sequential(torch.nn.Linear(k, widths.WIDTH), torch.nn.Linear(widths.WIDTH, 1))

def arc(seed):
    return prefnet.Problem.from_points([[np.cos(a), np.sin(a)] for a in np.linspace(0, 1.5, 30)])

def first(problem, seed):
    return lambda z: z[..., 0]

def contrary(value, seed):
    return prefnet.SimulatedDM(lambda z: -value(z))

class Ends(prefnet.RoundMethod):
    def propose(self, context, state, count):
        return [context.subproblems.weighted_sum(row) for row in np.eye(2)]
"""


@pytest.mark.usefixtures("no_workers")
def test_a_sweep_takes_own_problems_people_and_methods(cli):
    write("mine.py", OWN_PARTS), write("widths.py", "WIDTH = 2")
    write("rows.csv", "a,b\n0,1\n1,0\n")
    grid = """methods = "mine:Ends"\nvalue_functions = "mine:first"\npeople = ["mine:contrary", ""]
        problems = ["mine:arc", { path = "rows.csv", maximize = ["a", "b"] }]\nrounds = 2"""
    assert "Wrote grid.quality.png" in cli("sweep", write("grid.toml", grid), "--workers", 1).out
    found = [row["quality_by_round"] for row in table("grid.csv")]
    assert found == ["0.0000 0.0000", "100.0000 100.0000"] * 2
    assert Path("grid.quality.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.usefixtures("forked_workers")
def test_an_edited_architecture_does_not_reuse_its_rows(cli):
    write("mine.py", OWN_PARTS), write("widths.py", "WIDTH = 2")
    write("grid.toml", GRID + 'architectures = ["concave", "mine:net"]')
    cli("sweep", "grid.toml", "--workers", 1, "--logdir", "log")
    before = table("grid.csv")
    assert "0 are still to run" in cli("sweep", "grid.toml").out
    write("widths.py", "WIDTH = 30")
    assert "1 are still to run" in cli("sweep", "grid.toml", "--workers", 1, "--logdir", "log").out
    kept, redone = table("grid.csv")
    assert (kept, redone["code"] == before[1]["code"]) == (before[0], False)
    names = sorted(path.name[:-9] for path in Path("log").iterdir())
    assert names == ["concave-l2-3x4x5-seed0", *["mine-net-l2-3x4x5-seed0"] * 2]


def test_a_table_from_the_first_release_is_continued(cli):
    header = "method,architecture,trainer,value_function,size,weights,noise,feedback,rounds,"
    header += "candidates,max_iter,device,seed,status,quality,questions,solves,seconds,error"
    write("grid.csv", f"{header}\nensemble,,,l2,3x4x5,random,0.0,,2,3,5,,0,ok,77.5,2,9,1.0,\n")
    assert "0 are still to run" in cli("sweep", write("grid.toml", GRID)).out
    assert table("grid.csv")[0]["quality"] == "77.5"


def test_a_sweep_refuses_unknown_keys_and_foreign_tables(cli):
    assert 'Did you mean "trainers"' in cli("sweep", write("grid.toml", "trainer = []")).err
    write("grid.csv", "my,data\n1,2\n")
    assert "not a sweep's table" in cli("sweep", write("grid.toml", GRID)).err


@pytest.mark.usefixtures("forked_workers")
def test_a_process_that_dies_costs_one_task_only(monkeypatch):
    write("fragile.py", "import os\ndef double(n):\n    return os._exit(1) if n == 0 else 2 * n\n")
    monkeypatch.syspath_prepend(os.getcwd())
    results = dict(run_all(__import__("fragile").double, [0, 1, 2], workers=1))
    assert isinstance(results.pop(0), Failure)
    assert results == {1: 2, 2: 4}


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


# Stand-ins for SLURM: two workers, and nothing that listens beyond this machine.
ONE_NODE = """
local="--no-dashboard --dashboard-address 127.0.0.1:0"
hostname() { echo 127.0.0.1; }
dask() { command dask "$@" $local; }
srun() { for _ in 1 2; do command "$@" $local --host 127.0.0.1 --no-nanny & done; }
"""


@pytest.mark.usefixtures("no_workers")
def test_the_docs_cluster_loses_a_worker_and_gives_the_same_results(cli):
    write("grid.toml", GRID + "seeds = 4")
    script = re.search("#!/bin/bash[^`]*", (ROOT / "docs" / "research.md").read_text())[0]
    with socket.create_server(("127.0.0.1", 0)) as unused:
        port = unused.getsockname()[1]
    job = subprocess.Popen(
        ["bash", "-c", ONE_NODE + script.replace("8786", str(port))],
        env=os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"},
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    try:
        with Client(f"tcp://127.0.0.1:{port}", timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            victim = min(client.run(os.getpid).values())
        wait_for(lambda: job.poll() or (Path("grid.csv").exists() and table("grid.csv")))
        os.kill(victim, signal.SIGKILL)
        assert len(table("grid.csv")) < 4
        assert job.wait(120) == 0
    finally:
        os.killpg(job.pid, signal.SIGKILL)
        job.wait()
    assert cli("sweep", "grid.toml", "-o", "local.csv").code == 0
    assert table("grid.csv", without="seconds") == table("local.csv", without="seconds")


def test_windows_gets_no_more_workers_than_it_allows(monkeypatch):
    sizes = []

    def pool(size, **options):
        sizes.append(size)
        raise InterruptedError

    monkeypatch.setattr("solvers.workers.os", SimpleNamespace(name="nt"))
    monkeypatch.setattr("loky.ProcessPoolExecutor", pool)
    with pytest.raises(InterruptedError):
        list(workers.run_all(abs, range(200), workers=128))
    assert 50 < sizes[0] <= 61
