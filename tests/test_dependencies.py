"""What has broken at the lower bounds of dependencies. `make test-lowest` runs it with those."""

import datetime
import subprocess
import sys

import openpyxl
import optuna
import pytest

from prefnet import Problem


def test_tensorboard_starts():
    command = [sys.executable, "-m", "tensorboard.main", "--version"]
    assert subprocess.run(command, capture_output=True).returncode == 0


@pytest.mark.parametrize("arguments", [["--help"], ["solve", "--help"], ["train", "--help"]])
def test_the_commands_give_help(cli, arguments):
    assert "Usage" in cli(*arguments).out


@pytest.mark.parametrize("arguments", [[], ["solve"], ["solve", "a", "--seed", "x"], ["sovle"]])
def test_a_misused_command_says_so(cli, arguments):
    ran = cli(*arguments)
    assert "Usage" in ran.out + ran.err


def test_a_duration_of_over_a_day_is_no_date():
    book = openpyxl.Workbook()
    book.active.append(["time", "cost"])
    for hours, cost in ((26.5, 1), (3, 2)):
        book.active.append([datetime.timedelta(hours=hours), cost])
    book.save("t.xlsx")
    times = Problem.from_table("t.xlsx", minimize=["time", "cost"]).table.points[:, 0]
    assert times[0] / times[1] == pytest.approx(26.5 / 3)


def test_an_optuna_storage_is_read_by_its_url(cli):
    study = optuna.create_study(storage="sqlite:///t.db", directions=["minimize"] * 2)
    study.optimize(lambda trial: (x := trial.suggest_float("x", 0, 1), 1 - x), n_trials=3)
    assert len(cli("front", "sqlite:///t.db").out.splitlines()) == 4
