"""Surveys that are easily misread, and logs that cannot be written."""

import glob
import os

import numpy as np
import pandas as pd
import pytest

from prefnet import Preferences, PrefnetError, Problem, Study, fit

pytestmark = [pytest.mark.hasty, pytest.mark.filterwarnings("ignore:Sampling has not settled")]
ROLES = {"choice": "chosen", "set": "task", "group": "person"}


def survey(seed=0):
    rng, task = np.random.default_rng(seed), np.arange(480) // 3
    frame = pd.DataFrame({"person": task % 20, "task": task // 20})
    frame["price"], frame["minutes"] = rng.uniform([1, 30], [5, 150], (480, 2)).T
    felt = -frame.price - frame.minutes / 60 + rng.gumbel(size=480)
    return frame.assign(chosen=felt == felt.groupby(task).transform("max"))


def read(frame, names=("price", "minutes")):
    return Preferences.from_frame(frame, minimize=list(names), **ROLES)


def test_a_score_matches_columns_by_name_or_refuses():
    frame = survey()
    model = fit(read(frame), "logit")
    capitals = read(frame.rename(columns=str.title).rename(columns=LOWER), ["Minutes", "Price"])
    assert model.score(capitals) == model.score(read(frame))
    others = read(frame.rename(columns={"price": "cost", "minutes": "time"}), ["time", "cost"])
    with pytest.raises(PrefnetError, match='no column "price", "minutes"'):
        model.score(others)
    with pytest.raises(PrefnetError, match="no column"):
        fit(read(frame), "logit", validation=others)


LOWER = {name.title(): name for name in ROLES.values()}


@pytest.mark.parametrize("second", [0, 1])
def test_waves_whose_tasks_start_again_are_pointed_out(second):
    with pytest.warns(UserWarning, match="160 of 160 sets have several options in first place"):
        read(pd.concat([survey(), survey(second)]))


@pytest.mark.filterwarnings("ignore:The model predicts")
def test_a_tie_is_no_sure_hit():
    rng = np.random.default_rng(0)
    data = Preferences.pairs(*rng.random((2, 2000, 2)), "free", ties=rng.random(2000) < 0.4)
    training, held_out = data.split(0.5)
    scores = fit(training, "logit").score(held_out)
    assert scores["hit_rate"] == pytest.approx(0.5, abs=0.04)


def fill(folder):
    for path in glob.glob(f"{folder}/events*"):
        os.remove(path)
        os.symlink("/dev/full", path)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="no device stands in for a full disk")
@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_full_disk_under_the_log_loses_neither_a_fit_nor_a_study():
    options = {"trainer": "adam", "members": 1, "max_iter": 30, "logdir": "f"}
    with pytest.warns(UserWarning, match="Cannot log to f: No space"):
        model = fit(read(survey()), "mlp", callback=lambda s: s.epoch == 3 and fill("f"), **options)
    assert model.score(read(survey()))["hit_rate"] > 0.55
    rows = np.random.default_rng(0).dirichlet([1, 1, 1], 50)
    study = Study(Problem.from_points(rows), rounds=2, logdir="s")
    question = study.ask()
    fill("s")
    with pytest.warns(UserWarning, match="Cannot log to s"):  # noqa: PT031
        while question is not None:
            study.tell(5 * (20 * question.options[:, 0]).round())
            question = study.ask()
    assert study.result.z[0] > 0.6
