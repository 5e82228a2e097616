"""Further trials in the user's own Optuna study, against what Optuna itself says of them."""

import json
import os
import sqlite3
import warnings
from pathlib import Path

import numpy as np
import optuna
import pytest

import prefnet
from prefnet import PrefnetError, Problem, SimulatedDM, Study
from prefnet.study.study import load_or_look
from tests.helpers import EXAMPLES, QUICK, begin_or_resume, run, write
from tests.processes import exit_code

PERSON = SimulatedDM(lambda z: -np.maximum(z[..., 0] / 0.2, z[..., 1] / 0.8))
HAS_NAMED_CONSTRAINTS = hasattr(optuna.Trial, "set_constraint")


def objective(trial):
    """The front is a + b = 1, for the kind "deep" with 3 layers and a rate of 0.001."""
    share = trial.suggest_float("share", 0, 1)
    loss = (np.log10(trial.suggest_float("rate", 1e-6, 1, log=True)) + 3) ** 2 / 9
    kind = trial.suggest_categorical("kind", ["flat", "deep", None])
    loss += abs(trial.suggest_int("layers", 1, 5) - 3) / 10 if kind == "deep" else 0.3
    trial.set_user_attr("loss", loss)
    return share + loss, 1 - share + loss


def tuned(trials=0, function=objective, **options):
    options.setdefault("sampler", optuna.samplers.RandomSampler(0))
    study = optuna.create_study(directions=["minimize", "minimize"], **options)
    study.optimize(function, n_trials=trials, catch=(RuntimeError,))
    return study


def test_further_trials_go_where_the_answers_point():
    theirs = tuned(20)
    sampler = theirs.sampler
    study = Study(Problem.from_optuna(theirs, objective, 30), path="s.json", rounds=3)
    assert len(theirs.trials) <= 25  # the earlier ones stand in for the 12 of the opening
    run(study, PERSON)
    result = study.result
    chosen = theirs.trials[int(result.x[0])]
    assert (len(theirs.trials), len(study.calls), theirs.sampler) == (50, 50, sampler)
    assert (result.z.tolist(), result.variables) == (chosen.values, chosen.params)
    assert chosen in theirs.best_trials
    assert result.z == pytest.approx([0.2, 0.8], abs=0.08)
    assert result.label == f"trial {chosen.number}"
    assert result.to_dict()["user_attrs"] == chosen.user_attrs
    assert load_or_look("s.json").controller.best.to_dict()["user_attrs"] == chosen.user_attrs
    assert result.to_frame()["user_attrs_loss"][0] == chosen.user_attrs["loss"]
    assert "called 30 times, beside 20 other trials." in " ".join(result.notes)
    assert len({repr(trial.params) for trial in theirs.trials}) == 50


def test_a_conditional_grid_is_not_tried_twice():
    def choices(trial):
        if trial.suggest_categorical("kind", ["tree", "net"]) == "tree":
            return trial.suggest_int("depth", 1, 6), 9
        return 9, trial.suggest_int("width", 8, 40, step=8)

    theirs = tuned()
    prefnet.front(Problem.from_optuna(theirs, choices, 40))
    distinct = {repr(trial.params) for trial in theirs.trials}
    assert len(distinct) == 6 + 5
    assert len(theirs.trials) < 20  # before the conditions show, a few may be the same


def test_a_range_that_depends_on_another_parameter_is_kept():
    def nested(trial):
        outer = trial.suggest_int("outer", 1, 50)
        inner = trial.suggest_int("inner", 0, outer)
        return outer, -inner + trial.suggest_float("fee", 0, 0.3, step=0.1)

    theirs = tuned()
    prefnet.front(Problem.from_optuna(theirs, nested, 25))
    assert all(trial.params["inner"] <= trial.params["outer"] for trial in theirs.trials)
    assert {trial.params["fee"] for trial in theirs.trials} <= {0, 0.1, 0.2, 0.3}


@pytest.mark.filterwarnings("ignore:.*constraints_func")
@pytest.mark.parametrize("by_sampler", [False, True])
def test_pruned_failed_and_infeasible_trials_are_as_optuna_has_them(by_sampler):
    if not (by_sampler or HAS_NAMED_CONSTRAINTS):
        pytest.skip("this Optuna has no set_constraint")

    def fragile(trial):
        share = trial.suggest_float("share", 0, 1)
        if share < 0.1:
            raise optuna.TrialPruned
        if share > 0.9:
            raise RuntimeError("out of memory")
        if not by_sampler:
            trial.set_constraint("memory", share - 0.6)
        return share, np.nan if 0.7 < share < 0.8 else 1 - share

    limit = (lambda trial: [trial.params["share"] - 0.6]) if by_sampler else None
    theirs = tuned(sampler=optuna.samplers.NSGAIISampler(constraints_func=limit))
    theirs.enqueue_trial({"share": 0.55})
    found = prefnet.front(Problem.from_optuna(theirs, fragile, 25))
    assert theirs.trials[0].params == {"share": 0.55}
    assert sorted(found.x[:, 0]) == [trial.number for trial in theirs.best_trials]
    assert found.z[:, 0].max() <= 0.6
    states = [trial.state.name for trial in theirs.trials]
    assert len(states) == 25
    assert "pruned" in found.notes[-1]
    assert f"{states.count('FAIL')} failed" in found.notes[-1]
    assert (states.count("PRUNED"), states.count("FAIL")) >= (1, 2)


def study_until(fatal_trial):
    def mortal(trial):
        values = objective(trial)
        if trial.number == fatal_trial:
            os._exit(9)
        return values

    theirs = tuned(storage="sqlite:///t.db", study_name="t", load_if_exists=True)
    problem = Problem.from_optuna(theirs, mortal, 20)
    begin_or_resume(problem, PERSON)


def test_a_kill_repeats_no_finished_trial_and_keeps_the_budget(cli):
    assert (exit_code(study_until, 5), exit_code(study_until, None)) == (9, 0)
    trials = optuna.load_study(study_name="t", storage="sqlite:///t.db").trials
    assert [trial.state.name for trial in trials] == ["COMPLETE"] * 5 + ["FAIL"] + ["COMPLETE"] * 14
    assert len({repr(trial.params) for trial in trials}) == 20
    result = json.loads(cli("resume", "s.json", "--json").out)  # without Optuna's study
    assert result["x"] == trials[int(result["label"].split()[1])].params
    with pytest.raises(PrefnetError, match=r"not the Optuna study.*trial 0 differs"):
        Study.load("s.json", problem=Problem.from_optuna(tuned(20), objective, 20))


@pytest.mark.hasty
def test_a_study_of_finished_trials_goes_on_when_there_are_more():
    theirs = tuned(30)
    study = Study(Problem.from_optuna(theirs), path="s.json", **QUICK["ensemble"])
    run(study, PERSON)
    answers, before = [answer for _, answer in study.history], study.result
    assert before.variables == theirs.trials[int(before.x[0])].params
    theirs.add_trial(optuna.create_trial(values=list(before.z - 0.01), user_attrs={"by": "hand"}))
    study = Study.load("s.json", problem=Problem.from_optuna(theirs))
    assert [answer for _, answer in study.history] == answers
    run(study, PERSON)
    assert study.result.label == "trial 30"
    assert study.result.to_dict()["user_attrs"] == {"by": "hand"}
    assert len(Study.load("s.json").result.ranking) == 31
    with pytest.raises(PrefnetError, match="differs"):
        Study.load("s.json", problem=Problem.from_optuna(tuned(29)))


@pytest.mark.hasty
def test_a_group_shares_the_budget():
    theirs = tuned(5)
    problem = Problem.from_optuna(theirs, objective, 24)
    group = prefnet.Group(problem, ["north", "south"], **QUICK["ensemble"])
    for name in group:
        run(group[name], PERSON)
    assert group.result.variables == theirs.trials[int(group.result.x[0])].params
    assert len(theirs.trials) == 29


@pytest.mark.parametrize("storage", ["t.db", "sqlite:///t.db", "sqlite:///{folder}/t.db"])
def test_the_command_line_takes_a_storage(cli, storage):
    storage = storage.format(folder=Path.cwd())
    theirs = tuned(12, storage="sqlite:///t.db")
    rows = cli("front", storage).out.splitlines()[1:]
    assert {row.split(",")[0] for row in rows} == {f"trial {t.number}" for t in theirs.best_trials}


@pytest.mark.hasty
def test_the_command_line_runs_further_trials_and_says_how_to_go_on(cli):
    theirs = tuned(12, storage="sqlite:///t.db", study_name="mine")
    tuned(1, storage="sqlite:///t.db", study_name="other")
    write("train.py", "from tests.study.test_optuna import objective")
    flags = ["--study-name", "mine", "--objective", "train.py", "--budget", "8"]
    begun = cli("solve", "t.db", *flags, "--method", "tchebycheff", typed=["A", "quit"])
    again = ["resume", "t.study.json", "--problem", "t.db", *flags]
    assert " ".join(again) in " ".join(begun.out.split())
    assert "--objective and --budget" in cli(*again[:6]).err
    assert cli(*again, "--simulate", "l2").code == 0
    assert len(theirs.trials) == 20


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["none.db"], "There is no file none.db"),
        (["text.db"], "Cannot open text.db: file is not a database"),
        (["shop.db"], "a database, but not Optuna's"),
        (["t.db"], 'holds "a", "b". Name one with --study-name'),
        (["t.db", "--study-name", "c"], 'no study "c"'),
        (["t.db", "--study-name", "a", "--budget", "3"], "both --objective and --budget"),
        (["t.db", "--maximize", "f1"], "its own objectives"),
        (["nosuch://me:secret@localhost/x"], "Cannot open nosuch://me:***@localhost/x"),
        ([str(EXAMPLES / "river.toml"), "--noisy"], "--noisy is for an Optuna storage"),
    ],
)
def test_a_faulty_storage_gets_one_message_and_is_left_alone(cli, arguments, message):
    for name in "ab" if "t.db" in arguments else "":
        tuned(storage="sqlite:///t.db", study_name=name)
    write("text.db", "not a database\n" * 99)
    with sqlite3.connect("shop.db") as shop:
        shop.execute("create table sales (price)")
    shop.close()
    before = {path: path.read_bytes() for path in Path().iterdir()}
    ended = cli("inspect", *arguments)
    assert (ended.code, len(ended.err.splitlines())) == (2, 1)
    assert message in ended.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((objective,), "Give a budget"),
        ((None, 5), "need the objective"),
        (("objective", 5), "must be a function"),
        ((objective, -1), "budget must be"),
        ((lambda trial: 1 / 0, 9), "All 9 calls.*ZeroDivisionError"),
        ((lambda trial: trial.suggest_float("a", 0, 1), 9), "must return 2 numbers.*in trial 0"),
        ((lambda trial: (1, 2), 9), "suggests no parameter"),
    ],
)
def test_faults_are_named(arguments, message):
    with pytest.raises(PrefnetError, match=message):
        Study(Problem.from_optuna(tuned(), *arguments))


@pytest.mark.hasty
def test_the_example_tunes_a_real_network(cli):
    example = str(EXAMPLES / "tune_digits.py")
    ended = cli("solve", example, "--simulate", "l2", "--rounds", "3", "--json")
    result = json.loads(ended.out)
    trials = optuna.load_study(study_name="digits", storage="sqlite:///digits.db").trials
    assert len(trials) == 40
    assert result["x"] == trials[int(result["label"].split()[1])].params
    # The size is a formula, so it must not be estimated: 64 pixels, 10 digits and the biases.
    assert result["z"]["weights"] == 75 * result["x"]["width"] + 10
    assert result["errors"]["weights"] == 0 < result["errors"]["accuracy (%)"]
    assert result["z"]["accuracy (%)"] > 85
    assert result["z"]["weights"] < 1500


@pytest.mark.parametrize("case", ["by a choice", "narrowed", "fixed"])
def test_ranges_that_differ_between_trials_waste_none(case):
    def ranged(trial):
        kind = trial.suggest_categorical("kind", ["a", "b"])
        is_low = trial.number < 6 if case == "narrowed" else kind == "a"
        power = np.log10(
            trial.suggest_float("rate", *(1e-5, 1e-3) if is_low else (0.1, 1), log=True)
        )
        return (power + 2) ** 2, (power + 2.5) ** 2 + (kind == "a")

    theirs = tuned(6, ranged)
    if case == "fixed":
        with warnings.catch_warnings(action="ignore"):
            theirs.sampler = optuna.samplers.PartialFixedSampler({"kind": "b"}, theirs.sampler)
    prefnet.front(Problem.from_optuna(theirs, ranged, 20))
    assert len({repr(trial.params) for trial in theirs.trials}) == 26
    assert case != "fixed" or {trial.params["kind"] for trial in theirs.trials[6:]} == {"b"}


def test_a_broken_objective_is_stopped_early_where_others_worked():
    theirs = tuned(10)
    with pytest.raises(prefnet.SolverError, match=r"The last 5 calls.*ZeroDivisionError"):
        prefnet.front(Problem.from_optuna(theirs, lambda trial: 1 / 0, 25))
    assert len(theirs.trials) == 15


@pytest.mark.skipif(not HAS_NAMED_CONSTRAINTS, reason="this Optuna has no set_constraint")
def test_a_repeated_point_goes_by_a_trial_that_met_the_constraints():
    def wavering(trial):
        trial.set_constraint("memory", 0.1 if trial.number < 3 else -1)
        size = trial.suggest_int("size", 0, 2)
        return size, -size

    theirs = tuned()
    for size in [0, 1, 2] * 4:
        theirs.enqueue_trial({"size": size})
    found = prefnet.front(Problem.from_optuna(theirs, wavering, 12, noisy=True))
    assert sorted(found.x[:, 0]) == [3, 4, 5]


@pytest.mark.hasty
def test_a_group_takes_in_more_trials_together():
    theirs = tuned(20)
    group = prefnet.Group(Problem.from_optuna(theirs), ["a", "b"], "g.json", rounds=1, max_iter=2)
    for name in group:
        run(group[name], PERSON)
    theirs.optimize(objective, n_trials=10)
    run(prefnet.Group.load("g.json", problem=Problem.from_optuna(theirs))["a"], PERSON)
    group = prefnet.Group.load("g.json")
    run(group["b"], PERSON)
    assert len(group.result.ranking) == 30


def line(trial):
    x = trial.suggest_float("x", 0, 1)
    return x, 1 - x


@pytest.mark.hasty
@pytest.mark.filterwarnings("ignore:.*constraints_func")
def test_constraints_that_the_storage_has_lost_are_asked_for():
    sampler = optuna.samplers.NSGAIISampler(
        constraints_func=lambda t: [0.8 - t.params["x"]], seed=0
    )
    place = {"storage": "sqlite:///t.db", "study_name": "t"}
    tuned(20, line, sampler=sampler, **place)
    with pytest.raises(PrefnetError, match="Load the Optuna study with that sampler"):
        prefnet.front(Problem.from_optuna(optuna.load_study(**place), line, 8))
    mended = optuna.load_study(sampler=sampler, **place)
    found = prefnet.front(Problem.from_optuna(mended, line, 8))
    assert (len(mended.trials), 20 in found.x) == (29, False)
    assert found.z[:, 0].min() >= 0.8


@pytest.mark.hasty
def test_the_objective_can_stop_the_search():
    def stopping(trial):
        if trial.number == 2:
            trial.study.stop()
        return line(trial)

    theirs = tuned()
    study = Study(Problem.from_optuna(theirs, stopping, 30), "tchebycheff")
    study = Study.from_json(study.to_json(), problem=Problem.from_optuna(theirs, stopping, 30))
    run(study, PERSON)
    assert len(theirs.trials) == 3
    assert "The objective has stopped the search." in study.result.notes


@pytest.mark.hasty
def test_a_trial_that_another_handle_is_running_is_left_alone():
    def intruded_on(trial):
        if trial.number == 7:
            other = optuna.load_study(study_name="t", storage="sqlite:///t.db")
            with pytest.raises(PrefnetError, match="Another process is running trial 7"):
                Study.load("s.json", problem=Problem.from_optuna(other, line, 10)).ask()
            trial.set_user_attr("intruded", True)
        return line(trial)

    theirs = tuned(6, line, storage="sqlite:///t.db", study_name="t")
    run(Study(Problem.from_optuna(theirs, intruded_on, 10), "tchebycheff", path="s.json"), PERSON)
    assert [trial.state.name for trial in theirs.trials] == ["COMPLETE"] * 16
    assert theirs.trials[7].user_attrs == {"intruded": True}


@pytest.mark.hasty
@pytest.mark.parametrize("is_here", [True, False])
def test_a_trial_left_running_fails_only_if_it_was_on_this_machine(is_here, monkeypatch, tmp_path):
    assert exit_code(study_until, 3) == 9
    if not is_here:
        monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    grid = optuna.samplers.GridSampler({"share": [0.5]})  # it would stop the study at a failure
    for _ in range(2):
        theirs = optuna.load_study(study_name="t", storage="sqlite:///t.db", sampler=grid)
        study = Study.load("s.json", problem=Problem.from_optuna(theirs, objective, 20))
        study.tell(PERSON.answer(study.ask()))
    assert theirs.trials[3].state.name == ("FAIL" if is_here else "RUNNING")
    assert study.calls[3].error == "it was interrupted"
