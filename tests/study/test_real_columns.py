"""Categories, free numbers and blanks in a study; its ranking; and its answers as data."""

import json
import shlex
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import prefnet
from prefnet import PreferenceModel, PrefnetError, Problem, SimulatedDM, Study
from prefnet.study.judgments import JudgmentTable
from prefnet.ui.web import downloads
from solvers.reading.units import split_heading
from tests.flats import ROLES, write_flats
from tests.haste import result_of_hasty_rounds


def worths_of(frame):
    """In euros a month."""
    worths = 12 * frame["Area m²"] - frame["Rent (€)"] - 18 * frame["Commute (min)"].fillna(30)
    worths += 100 * (frame["Balcony"] == "yes") - 50 * (frame["Floor"] - 3) ** 2
    return (worths + frame["District"].map({"Harbour": 0, "Old town": 500, "Suburb": -300})).values


def rate_rows(study, worths, rounds=5):
    ratings = (100 * (worths - worths.min()) / np.ptp(worths)).round()
    return result_of_hasty_rounds(study, lambda question: ratings[question.x[:, 0]], rounds)


def test_a_category_and_a_middle_value_are_learned():
    frame = pd.read_csv(write_flats(count=60))
    worths = worths_of(frame)
    problem = Problem.from_table("flats.csv", **ROLES)
    result = rate_rows(Study(problem, path="s.json"), worths)
    assert worths[result.x[0]] > worths.max() - 0.01 * np.ptp(worths)  # ratings are whole points
    assert "in no objective" not in repr(result)
    places = [result.ranking.index(label) for label in frame["Flat"]]
    assert np.corrcoef(places, (-worths).argsort().argsort())[0, 1] > 0.9
    for sentence in ("like Old town best and Suburb least", "In Floor you like about 3 best"):
        assert sentence in repr(result)
    assert Study.load("s.json", problem=problem).result.ranking == result.ranking
    result.model.save("m.json")
    whole = frame.dropna().assign(Balcony=lambda rows: 1 * (rows["Balcony"] == "yes"))
    predicted = PreferenceModel.load("m.json").predict(whole)
    assert np.corrcoef(predicted, worths[whole.index])[0, 1] > 0.95
    assert prefnet.plots.value_surface(result).axes


def test_most_studies_with_traits_give_a_range_that_holds_the_true_rate():
    """An 80% range may miss, so one study cannot judge it."""
    worths = worths_of(pd.read_csv(write_flats(count=60)))
    problem = Problem.from_table("flats.csv", **ROLES)
    held = 0
    for seed in range(5):
        result = rate_rows(Study(problem, seed=seed), worths)
        for rate in result.learned["tradeoffs"]:
            if rate["objective"] == "Commute (min)":
                assert "1 minute less of Commute is worth about" in repr(result)
                held += rate["low"] < 18 < rate["high"]
    assert held >= 3


@pytest.mark.parametrize("seed", range(5))
def test_a_row_is_only_beaten_by_one_with_the_same_traits_and_blanks(seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.integers(3, size=(40, 4)), columns=list("abcd")).drop_duplicates()
    frame = frame.mask(rng.random(frame.shape) < 0.05).drop_duplicates().reset_index(drop=True)
    problem = Problem.from_table(frame, ["a"], ["b"], categories=["c"], free=["d"], missing="keep")
    rows = frame.fillna(-9).values * [1, -1, 1, 1]
    beaten = {
        j
        for i, j in permutations(range(len(rows)), 2)
        if (rows[i] >= rows[j]).all()
        and (rows[i, 2:] == rows[j, 2:]).all()
        and ((abs(rows[i]) == 9) == (abs(rows[j]) == 9)).all()
    }
    front = prefnet.front(problem)
    assert set(front.x[:, 0]) == set(range(len(rows))) - beaten
    np.testing.assert_array_equal(front.z, frame.values[front.x[:, 0], :2])


@pytest.mark.parametrize("feedback", ["ratings", "ranking", "choice", "pairs", "best-worst"])
@pytest.mark.hasty
def test_rows_that_differ_only_in_a_category_are_told_apart(feedback):
    frame = {"a": [1, 1, 1], "b": [2, 2, 2], "colour": ["red", "NA", "blue"]}
    study = Study(Problem.from_table(frame, ["a", "b"], categories="colour"), feedback=feedback)
    while (question := study.ask()) is not None:
        worths = np.array([{"NA": 90, "red": 50, "blue": 10}[c] for c in question.traits["colour"]])
        order = np.argsort(-worths).tolist()
        answers = {"ratings": worths, "ranking": order, "best-worst": [order[0], order[-1]]}
        study.tell(answers.get(feedback, order[0]))
    assert study.result.variables == {"colour": "NA"}


BLANK = {"name": list("pqrs"), "size": [9, 8, 3, 1], "time": [None, 20, 10, 60]}


@pytest.mark.parametrize("method", ["ensemble", "tchebycheff"])
def test_a_blank_is_shown_as_unknown_and_never_wins_unremarked(method):
    study = Study(Problem.from_table(BLANK, ["size"], ["time"], "name", missing="keep"), method)
    question = study.ask()
    assert "unknown" in repr(question)
    assert "30" not in repr(question)
    assert np.isnan(question.known).sum() == 1
    result = study.accept(question.tags.index("p"))
    assert result.notes[0].startswith("p has an unknown time")
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["z"] == {
        "size": 9,
        "time": None,
    }
    assert pd.isna(result.to_frame()["time"][0])


@pytest.mark.parametrize(
    ("ratings", "winner", "remark"),
    [
        ({"p": 80, "q": 72, "r": 45}, "p", "q would probably suit you better if p's time were 60"),
        ({"p": 70, "q": 80, "r": 45}, "q", "p would probably suit you better if its unknown time"),
    ],
)
def test_the_result_says_what_a_blank_would_change(ratings, winner, remark):
    study = Study(Problem.from_table(BLANK, ["size"], ["time"], "name", missing="keep"))
    study.tell([ratings[tag] for tag in study.ask().tags])
    assert study.finish().label == winner
    assert any(note.startswith(remark) for note in study.result.notes)
    assert 0.1 < study.result.standings.rows["best"][0] < 0.9


@pytest.mark.parametrize("method", ["ensemble", "tchebycheff"])
def test_the_ranking_has_every_row_and_none_above_one_that_beats_it(method):
    points = np.random.default_rng(1).integers(10, size=(50, 3))
    problem = Problem.from_points(points, labels=[str(row) for row in range(50)])
    person = SimulatedDM(lambda z: z @ [3, 2, 1], habits="typical")
    result = prefnet.solve(problem, person, method, rounds=2)
    ranked = points[list(map(int, result.ranking))]
    assert (result.ranking[0], len(set(result.ranking))) == (result.label, 50)
    for place, row in enumerate(ranked):
        assert not ((ranked[place:] >= row).all(axis=1) & (ranked[place:] > row).any(axis=1)).any()


def test_each_row_says_why_it_lost_and_those_ruled_out_come_last():
    points = [[900, 50], [1000, 70], [1500, 90], [1100, 60], [600, 20], [1000, 70]]
    names = {"names": ["rent", "area"], "labels": list("abcdef")}
    study = Study(Problem.from_points(points, ["min", "max"], **names), limits={"rent": 1200})
    study.tell([{"a": 40, "b": 80, "e": "unacceptable"}[tag] for tag in study.ask().tags])
    reasons = {place.label: place.reason for place in study.finish().standings.places()}
    assert set(list(reasons)[-2:]) == {"c", "e"}
    assert reasons == {
        "b": "",
        "f": "It is the same in every column that counts.",
        "d": reasons["d"] if "rent (1,100 against 1,000)" in reasons["d"] else None,
        "a": "Behind in area (50 against 70). Ahead in rent (900 against 1,000).",
        "c": "It breaks your limit of rent at most 1,200.",
        "e": "You turned it down.",
    }


@pytest.mark.hasty
def test_steers_and_a_prior_work_beside_traits():
    frame = pd.read_csv(write_flats())
    problem = Problem.from_table(frame, **ROLES)
    first = rate_rows(Study(problem, rounds=1), worths_of(frame), 1)
    study = Study(problem, rounds=2, prior=first.model, limits={"Rent (€)": 1300})
    study.tell([50] * len(study.ask().options))
    study.aim({"Area m²": 80})
    study.critique(study.ask().options[:, 0].argmin(), ["Area m²"], ["Rent (€)", "Commute (min)"])
    assert rate_rows(study, worths_of(frame), 1).z[2] <= 1300


@pytest.mark.parametrize(
    ("roles", "options", "message"),
    [
        ({"missing": "refuse"}, {}, r'row 5, column "Commute \(min\)".*--missing keep'),
        ({"missing": "drop"}, {}, "missing"),
        ({"free": ["District"], "categories": []}, {}, "holds words.*--categories"),
        ({"free": ["Area m²"]}, {}, "named twice"),
        ({"categories": ["Link"]}, {}, "70 different entries"),
        ({"picture": "Foto"}, {}, 'Did you mean "Photo"'),
        ({}, {"method": "tchebycheff"}, 'without categories.*with "ensemble"'),
        ({"free": [], "categories": []}, {"method": "nimbus"}, "without blanks"),
        ({}, {"trainer": "adam", "engine": "smc"}, "takes no trainer"),
    ],
)
def test_what_cannot_be_learned_is_refused(roles, options, message):
    with pytest.raises(PrefnetError, match=message):
        Study(Problem.from_table(write_flats(count=70), **ROLES | roles), **options)


@pytest.mark.parametrize(
    ("heading", "parts"),
    [
        ("Rent (€)", ("Rent", "€")),
        ("Area m²", ("Area", "m²")),
        ("Battery hours", ("Battery", "hours")),
        ("Plan A", ("Plan A", "")),
        ("Price (new)", ("Price (new)", "")),
    ],
)
def test_a_unit_is_found_in_a_heading(heading, parts):
    assert split_heading(heading) == parts


@pytest.mark.filterwarnings("ignore:Sampling has not settled")
@pytest.mark.parametrize(
    ("feedback", "size"),
    [("ratings", 4), ("ranking", 6), ("choice", 3), ("best-worst", 6), ("pairs", 1)],
)
@pytest.mark.hasty
def test_answers_go_into_fit_and_into_train(feedback, size, cli):
    problem = Problem.from_table(write_flats(), **ROLES)
    study = Study(problem, feedback=feedback, candidates=4)
    with pytest.raises(PrefnetError, match="No option has been rated"):
        study.preferences()
    question = study.ask()
    study.tell(SimulatedDM(lambda z: z[..., 0] - z[..., 2] / 20).answer(question))
    data = study.preferences()
    assert len(data) == size
    assert [a.kind for a in data.attributes] == ["max", "max", "min", "min", "free", "category"]
    assert sorted(data.points[:, :4].tolist()) == sorted(question.options.tolist())
    assert prefnet.fit(data, "logit", max_iter=5).score(data)["loss"] >= 0
    judgments = JudgmentTable({None: study.controller})
    Path("answers.csv").write_text(judgments.to_csv(), "utf-8")
    ended = cli(*shlex.split(judgments.command("answers.csv"))[1:], "--model", "logit")
    assert (ended.code, repr(data) in ended.out) == (0, True), ended.err


def test_a_model_of_the_answers_takes_a_solutions_z():
    points = np.linspace(1, 9, 30)[:, None] ** [1, 0.5]
    problem = Problem.from_points(points, ["min", "max"], names=["rating", "question"])
    study = Study(problem, rounds=1)
    study.tell(study.ask().options @ [-5, 30])
    model = prefnet.fit(study.preferences())
    assert model.objectives == problem.objectives
    assert model.predict([2, 3]) > model.predict([3, 2])


@pytest.mark.parametrize("method", ["ensemble", "tchebycheff"])
@pytest.mark.parametrize("most", [25, 50])
def test_a_blank_meets_no_limit_whatever_the_columns_mean(most, method):
    study = Study(Problem.from_table(BLANK, ["size"], ["time"], "name", missing="keep"), method)
    tags = study.ask().tags
    study.tell(tags.index("p") if method == "tchebycheff" else [90 * (t == "p") for t in tags])
    study.limit("time", most)
    with pytest.raises(prefnet.InfeasibleError):
        study.limit("size", 9)
    assert study.finish().label != "p"
    reasons = {place.label: place.reason for place in study.result.standings.places()}
    assert reasons["p"] == f"It may break your limit of time at most {most}."


def test_a_limit_that_only_a_blank_could_meet_is_refused():
    problem = Problem.from_table(BLANK, ["size"], ["time"], missing="keep")
    with pytest.raises(prefnet.InfeasibleError, match="is unknown"):
        Study(problem, limits={"size": 9, "time": 50})


def test_a_stray_line_is_no_row_of_blanks():
    Path("t.csv").write_text("name,a,b\n,-,-\np,1,2\nq,2,1\nr,,\n```\n")
    result = Study(Problem.from_table("t.csv", ["a", "b"], label="name", missing="keep")).finish()
    assert sorted(result.ranking) == ["p", "q", "r"]
    assert "Rows without a value left out of the table: 2 (row 2, row 6)." in result.notes


def test_one_dreadful_row_does_not_set_the_scale_of_the_scores():
    points = [[900, 60], [1000, 70], [1100, 75], [1200, 78], [25000, 30]]
    study = Study(Problem.from_points(points, ["min", "max"]))
    study.tell([{900: 80, 1000: 64, 1100: 43, 1200: 20}[z[0]] for z in study.ask().options])
    scores = [place.score for place in study.finish().standings.places()]
    assert scores == pytest.approx([100, 73, 38, 0, 0], abs=12)
    result = study.accept(study.history[0][0].tags.index("row 3"))
    assert list(result.standings.places())[1].reason.startswith("It scores higher, but you chose")


def test_cells_that_a_large_table_did_not_keep_are_not_passed_off_as_blank():
    columns = {name: np.arange(1001, 0, -1) for name in ("a", "b")}
    columns |= {f"c{i}": ["x"] * 1001 for i in range(500)}
    study = Study(Problem.from_table(columns, ["a", "b"]))
    study.finish()
    rows = downloads.of_study(study.controller)["rows.csv"]().splitlines()
    assert [row.split(",")[4] for row in rows[:3]] == ["c0", "x", "(not kept)"]
