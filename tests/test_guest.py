"""Life inside another program: its threads, its executors and its disks."""

import os
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.plugin_event_accumulator import EventAccumulator
from torch import nn

import prefnet
from prefnet import Preferences, PrefnetError, Problem, StorageError, Study
from prefnet.learning.tensorboard import Log
from solvers.global_state import caught_warnings
from tests.helpers import write
from tests.processes import FORKS

pytestmark = pytest.mark.hasty


def state_of_the_process():
    backends = torch.backends
    with ThreadPoolExecutor(1) as pool:
        threads = pool.submit(torch.get_num_threads).result()
    switches = (backends.mha.get_fastpath_enabled(), backends.cuda.flash_sdp_enabled(), threads)
    return torch.get_rng_state().tolist(), list(warnings.filters), warnings.showwarning, switches


def test_fits_in_step_in_two_threads_are_as_alone_and_leave_no_trace():
    Z = np.random.default_rng(0).uniform(size=(60, 3))
    data = Preferences.ratings(Z, Z @ [1, 2, 3.0])
    net = nn.Sequential(nn.Linear(3, 8), nn.Tanh(), nn.Dropout(0.2), nn.Linear(8, 1))

    def fitted(seed, callback=None):
        options = {"trainer": lambda p: torch.optim.Adam(p, 0.01), "max_iter": 8, "members": 1}
        return prefnet.fit(data, net, seed=seed, callback=callback, **options).predict(Z).tolist()

    alone = [fitted(0), fitted(1)]
    before, barrier = state_of_the_process(), threading.Barrier(2, timeout=60)
    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(fitted, range(2), [lambda step: barrier.wait()] * 2))
    assert together == alone
    assert state_of_the_process() == before


def test_threads_that_overlap_catch_only_their_own_warnings():
    entered, leave = ([threading.Event() for _ in range(2)] for _ in range(2))

    def catch(number):
        with caught_warnings() as caught:
            entered[number].set()
            leave[number].wait(60)
            warnings.warn(f"thread {number}", stacklevel=1)
        return list(map(str, caught))

    with pytest.warns(match="the host's own") as shown, ThreadPoolExecutor(2) as pool:  # noqa: PT031
        before, futures = state_of_the_process(), []
        for number in range(2):
            futures.append(pool.submit(catch, number))
            entered[number].wait(60)
        warnings.warn("the host's own", stacklevel=1)
        for number in range(2):  # the first to come is the first to go
            leave[number].set()
            assert futures[number].result() == [f"thread {number}"]
        assert state_of_the_process() == before
    assert len(shown) == 1


def set_up_worker():
    os.environ["OFFSET_OF_WORKER"] = "1"


def fragile(x):
    if x[0] > 0.9:
        os._exit(1)
    return x[0], float(os.environ["OFFSET_OF_WORKER"]) - x[0] + x[1]


@pytest.mark.usefixtures("forked_workers")
def test_a_crash_of_the_users_executor_fails_only_its_own_call():
    with ProcessPoolExecutor(2, FORKS, set_up_worker) as pool:
        problem = Problem.from_simulator(fragile, [(0, 1)] * 2, ["min"] * 2, 12, workers=pool)
        with pytest.warns(match="broken the executor"):
            study = Study(problem, "tchebycheff", rounds=1)
    assert study.ask() is not None
    errors = [call.error for call in study.calls]
    assert errors == ["its process died" if call.x[0] > 0.9 else None for call in study.calls]
    assert any(errors)


def test_an_executor_that_is_shut_down_is_refused():
    with ThreadPoolExecutor(1) as pool:
        problem = Problem.from_simulator(fragile, [(0, 1)] * 2, ["min"] * 2, 12, workers=pool)
    with pytest.raises(PrefnetError, match="takes no more work"):
        Study(problem)


def test_dasks_executor_makes_every_repeat():
    distributed = pytest.importorskip("distributed")

    def noisy(design):
        return np.array([design["a"], -design["a"]]) + np.random.default_rng().normal(size=2)

    options = {"processes": False, "dashboard_address": None, "protocol": "inproc://"}
    with distributed.Client(n_workers=1, threads_per_worker=4, **options) as client:
        given = {"noisy": True, "workers": client.get_executor()}
        problem = Problem.from_simulator(noisy, {"a": range(3)}, ["min"] * 2, 25, **given)
        calls = Study(problem, "tchebycheff").calls
    assert len({tuple(call.z) for call in calls}) == len(calls) >= 10


@pytest.mark.parametrize("is_frozen", [False, True])
def test_declared_noise_that_never_shows_is_pointed_out(is_frozen):
    moving = np.random.default_rng(0)

    def rig(x):
        return np.r_[x, 1 - x] + (np.random.default_rng(0) if is_frozen else moving).normal(0, 0.02)

    found = prefnet.front(Problem.from_simulator(rig, [(0, 1)], ["min"] * 2, 18, noisy=True))
    assert any("Repeated calls do not differ" in note for note in found.notes) == is_frozen


def test_a_resumed_log_has_each_step_once():
    for first, steps in ((None, range(1, 7)), (4, range(4, 9))):
        log = Log("runs", first)
        for step in steps:
            log.scalar("loss", 1 / step, step)
        log.close()
        for name in os.listdir("runs"):  # so that they are read in order
            os.rename(f"runs/{name}", f"runs/{name.replace('tfevents.', 'tfevents.0')}")
    events = EventAccumulator("runs")
    events.Reload()
    assert [event.step for event in events.Tensors("loss")] == list(range(1, 9))


@pytest.mark.parametrize(
    "command",
    [
        "train absent.csv --minimize a --choice b --out blocked/m.json",
        "train absent.csv --minimize a --choice b --plot blocked/p.png",
        "train absent.csv --minimize a --choice b --plot p.picture",
        "compare absent.csv --minimize a --choice b --out blocked/c.csv",
        "front absent.toml --out .",
        "predict absent.json absent.csv --out blocked/p.csv",
    ],
)
def test_an_output_is_checked_before_anything_is_read(cli, command):
    write("blocked", "")
    ran = cli(*command.split())
    assert ran.code == 2
    assert f"{command.split()[-1]}: " in ran.err


def test_a_studys_path_is_checked_before_any_call():
    write("blocked", "")
    problem = Problem.from_simulator(pytest.fail, [(0, 1)], ["min"] * 2, 10)
    with pytest.raises(StorageError, match="Cannot write"):
        Study(problem, path="blocked/s.json")
