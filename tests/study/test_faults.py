"""Whatever goes wrong, no answer is lost."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import prefnet
from prefnet import PrefnetError, Problem, Study
from prefnet.benchmark import paper_example
from prefnet.study.study import load_or_look
from solvers.subproblems.engines import highs
from tests.helpers import CASES, QUICK, run, simulated, write

pytestmark = pytest.mark.hasty

PROBLEM = paper_example()


def answers_in(path):
    return [answer for _, answer in Study.load(path).history]


def asked(path="s.json"):
    study = Study(PROBLEM, "tchebycheff", path=path)
    study.ask()
    return study


def break_solver(patch, after=0):
    real, calls = highs.maximize, iter(range(after))

    def maximize(*arguments, **options):
        if next(calls, None) is None:
            return highs.HighsResult("failed", cause="Out of order")
        return real(*arguments, **options)

    patch.setattr(highs, "maximize", maximize)


@pytest.mark.parametrize("after", [0, 3])
@pytest.mark.parametrize("method", ["ensemble", "ffann", "tchebycheff"])
def test_a_solver_that_fails_midway(method, after, monkeypatch):
    person, study = simulated(PROBLEM), Study(PROBLEM, method, path="s.json", **QUICK[method])
    run(study, person, 1)
    with monkeypatch.context() as patch:
        break_solver(patch, after)
        with pytest.raises(prefnet.SolverError, match="Out of order"):
            study.ask()
        assert study.best.z.tolist() in study.history[0][0].options.tolist()
    resumed = Study.load("s.json")
    run(resumed, person)
    assert (
        resumed.result.z.tolist()
        == prefnet.solve(PROBLEM, person, method, **QUICK[method]).z.tolist()
    )


def test_the_command_line_reports_the_best_so_far(cli, monkeypatch):
    asked().tell(2)
    break_solver(monkeypatch)
    failed = cli("resume", "s.json")
    assert failed.code == 2
    assert "best solution so far" in failed.out
    assert "prefnet resume s.json" in failed.err
    assert answers_in("s.json") == [[2]]


def test_a_time_limit_too_short_for_any_solution(cli):
    rng = np.random.default_rng(0)
    problem = Problem.linear(
        rng.integers(1, 99, (2, 12)),
        rng.integers(1, 99, (2, 12)),
        [900] * 2,
        bounds=(0, 3),
        integer=True,
    )
    study = Study(problem, "tchebycheff", path="s.json", candidates=2, rounds=2)
    run(study, simulated(problem), 1)
    stopped = cli("resume", "s.json", "--time-limit", "1e-9")
    assert stopped.code == 2
    assert "time limit" in stopped.err
    assert "best solution so far" in stopped.out
    assert cli("resume", "s.json", "--simulate", "l2").code == 0


def test_a_solve_cut_short_is_labelled():
    rng = np.random.default_rng(0)
    rows = rng.integers(1, 1000, (30, 250))
    costs = rows.mean(axis=0).round() + rng.integers(0, 200, (2, 250))
    problem = Problem.linear(costs, rows, rows.sum(axis=1) // 2, bounds=(0, 1), integer=True)
    result = Study(problem, "tchebycheff", time_limit=0.5).finish()
    assert "time limit" in result.notes[0]
    assert (rows @ result.x <= rows.sum(axis=1) // 2).all()


def test_a_kill_during_a_save_leaves_the_earlier_file():
    study = asked()
    study.tell(1)
    study.ask()
    script = """
import os, signal, prefnet
from solvers.subproblems.engines import highs
study = prefnet.Study.load("s.json")
os.fsync = lambda descriptor: (os.ftruncate(descriptor, 99), os.kill(os.getpid(), signal.SIGKILL))
study.tell(2)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGKILL
    resumed = Study.load("s.json")
    resumed.tell(3)
    assert answers_in("s.json") == [[1], [3]]


def fill_disk(patch, times):
    real, failures = os.fsync, iter(range(times))

    def fsync(descriptor):
        if next(failures, None) is not None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        real(descriptor)

    patch.setattr(os, "fsync", fsync)


@pytest.mark.parametrize("missing", ["chmod", "fsync"])
def test_a_file_system_with_fewer_calls(missing, monkeypatch):
    def refuse(*arguments, **options):
        raise OSError(errno.ENOTSUP, os.strerror(errno.ENOTSUP))

    study = asked()
    monkeypatch.setattr(os, missing, refuse)
    study.tell(1)
    assert answers_in("s.json") == [[1]]


def test_a_target_that_is_locked_for_a_moment(monkeypatch):
    study, real, locks = asked(), os.replace, iter(range(3))

    def replace(*paths):
        if next(locks, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied")
        real(*paths)

    monkeypatch.setattr(os, "replace", replace)
    study.tell(1)
    assert answers_in("s.json") == [[1]]


def test_a_full_disk(monkeypatch):
    study = asked()
    fill_disk(monkeypatch, times=1)
    with pytest.raises(prefnet.StorageError, match="No space left"):
        study.tell(1)
    assert (answers_in("s.json"), os.listdir()) == ([], ["s.json"])
    study.ask()
    assert answers_in("s.json") == [[1]]


def test_the_terminal_offers_another_path_when_the_disk_is_full(cli, monkeypatch):
    asked()
    fill_disk(monkeypatch, times=2)
    assert cli("resume", "s.json", typed=["B", "", "elsewhere.json", "quit"]).code == 0
    assert answers_in("elsewhere.json") == [[1]]


def test_two_processes_on_one_study():
    first, second = asked("s.study.json"), Study.load("s.study.json")
    first.tell(1)
    with pytest.raises(prefnet.StorageError, match=r"another process.*s-copy\.study\.json"):
        second.tell(2)
    assert (answers_in("s.study.json"), answers_in("s-copy.study.json")) == ([[1]], [[2]])


def test_truncated_newer_and_foreign_files():
    asked()
    content = Path("s.json").read_text()
    for text, message in [
        (content[: len(content) // 2], "cut short"),
        ("", "cut short"),
        (content.replace('"version": 4', '"version": 99'), "version 99.*Upgrade"),
        ("[1, 2]", "not a prefnet study"),
        (content.replace("28.0", "29.0"), "altered"),
    ]:
        with pytest.raises(PrefnetError, match=message):
            Study.load(write("bad.json", text))


def test_a_study_with_a_part_missing():
    asked()
    data = json.loads(Path("s.json").read_text())
    broken = [{k: v for k, v in data.items() if k != key} for key in data]
    broken += [
        data | {"turns": [{k: v for k, v in data["turns"][0].items() if k != key}]}
        for key in data["turns"][0]
    ]
    for document in broken:
        with pytest.raises(PrefnetError):
            Study.load(write("bad.json", json.dumps(document)))


def test_a_problem_file_edited_since_the_study_began(cli):
    shutil.copy(CASES / "constant-term.toml", "p.toml")
    cli("solve", "p.toml", "--method", "tchebycheff", typed=["A", "quit"])
    write("p.toml", Path("p.toml").read_text().replace("+ 2", "+ 200"))
    resumed = cli("resume", "p.study.json", "--json", typed=["finish"])
    assert "has changed since this study began" in resumed.err
    assert json.loads(resumed.out)["ideal"] == [3, 2.5]


@pytest.mark.hasty
def test_a_study_has_one_best_option_however_it_is_opened():
    def rule(values, reached):
        return values.mean(axis=0)

    angles = np.linspace(0, np.pi / 2, 60)
    problem = Problem.from_points(np.c_[np.cos(angles), np.sin(angles)])
    study = Study(problem, path="s.json", candidates=4, acquisition=rule)
    first = study.ask()
    study.tell(5 * (18 * first.options[:, 0]).round())
    study.tell(5 * (18 * study.ask().options[:, 0]).round())
    study.revise(0, 5 * (18 * first.options[:, 1]).round())
    study.undo()
    for opened in (Study.load("s.json", acquisition=rule), load_or_look("s.json")):
        assert opened.best.z[1] == first.options[:, 1].max()


def test_an_edited_problem_file_is_warned_of():
    text = "[variables]\na={min=0,max=%d}\n[objectives]\nf={maximize='a'}\ng={minimize='a'}"
    Study(prefnet.load_problem(write("p.toml", text % 100)), path="s.json")
    write("p.toml", text % 10)
    with pytest.warns(match="p.toml has changed since this study began"):
        assert Study.load("s.json").ranges.ideal[0] == 100
