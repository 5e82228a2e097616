"""A study of a changed problem, with an earlier one's answers. The truth is by brute force."""

import json
import os
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from prefnet import Group, InfeasibleError, PrefnetError, Problem, SimulatedDM, StorageError, Study
from tests.haste import hastened, result_of_hasty_rounds
from tests.helpers import run

NAMES = ["speed", "room", "price"]
WEIGHTS = {"speed": 0.2, "room": 1.0, "price": -0.25, "noise": -0.1}  # whose best is far off-centre


def frame(seed, count=120, shift=0.0):
    points = np.abs(np.random.default_rng(seed).normal(size=(count, 4)))
    points[:, :3] *= 100 / np.linalg.norm(points[:, :3], axis=1, keepdims=True)
    columns = {"speed": points[:, 0] + shift, "room": points[:, 1], "price": 200 - points[:, 2]}
    return pd.DataFrame(columns | {"noise": 10 * points[:, 3]}).assign(
        name=lambda f: f.index + 1000 * seed
    )


def table(rows, names=NAMES, **options):
    more, less = ([name for name in names if sign * WEIGHTS[name] > 0] for sign in (1, -1))
    return Problem.from_table(rows, more, less, "name", **options)


def worths(problem, z, weights=WEIGHTS):
    return z @ [weights[objective.name] for objective in problem.objectives]


def share(problem, result, weights=WEIGHTS):
    values = worths(problem, problem.table.points, weights)
    return (worths(problem, result.z, weights) - values.min()) / np.ptp(values)


def studied(problem, weights=WEIGHTS, **options):
    study = Study(problem, **{"rounds": 3} | options)
    with hastened():
        run(study, SimulatedDM(lambda z: worths(problem, z, weights), resolution=5))
    return study


@cache
def first(feedback="ratings"):
    return studied(table(frame(1)), feedback=feedback, rounds=3 if feedback == "ratings" else 5)


@pytest.mark.parametrize("feedback", ["ratings", "ranking"])
def test_other_rows_need_no_new_question(feedback):
    problem = table(frame(2, shift=15))
    result = Study(problem, previous=first(feedback)).finish()
    assert share(problem, Study(problem).finish()) < 0.85 < 0.95 < share(problem, result)
    assert (result.questions, result.label in map(str, frame(2)["name"])) == (0, True)
    assert "earlier answers count here too" in result.notes[0]
    assert result.model.predict(problem.table.points).shape == (120,)


@pytest.mark.hasty
def test_it_saves_whole_and_can_be_taken_over_in_turn():
    Study.from_json(first().to_json()).save("1.json")
    second = Study(table(frame(2)), path="2.json", previous="1.json")
    os.remove("1.json")
    with pytest.raises(PrefnetError, match="no answer to undo"):
        second.undo()
    again = Study.from_json(Path("2.json").read_text())
    assert again.ask().options.tolist() == second.ask().options.tolist()
    problem = table(frame(3))
    assert share(problem, Study(problem, previous="2.json").finish()) > 0.95


@pytest.mark.parametrize("names", [NAMES[1:], [*NAMES, "noise"]])
@pytest.mark.hasty
def test_objectives_may_be_dropped_or_added(names):
    problem = table(frame(2), names)
    result = Study(problem, previous=first()).finish()
    assert share(problem, result) > 0.9
    said = "What they said of speed was not kept." if len(names) == 2 else "nothing of noise"
    assert said in " ".join(result.notes)
    assert result.learned["another_round"] or len(names) == 2


@pytest.mark.hasty
def test_a_direction_may_be_corrected():
    rows = frame(1).assign(price=lambda f: np.random.default_rng(0).permutation(f["price"]))
    wrong = Problem.from_table(rows, NAMES, label="name")
    earlier = studied(wrong, rounds=4, limits={"price": 105, "speed": 2})
    study = Study(table(rows), previous=earlier)
    assert study.limits == {"speed": 2}
    assert share(table(rows), study.finish()) > 0.9
    notes = " ".join(study.result.notes)
    assert "The direction of price has changed" in notes
    assert "limit of price at least 105 was not kept" in notes


def test_new_answers_outweigh_old_ones():
    problem, changed = table(frame(2)), WEIGHTS | {"speed": 1.0, "room": 0.1}
    assert share(problem, Study(problem, previous=first()).finish(), changed) < 0.5
    study = Study(problem, previous=first(), rounds=3)
    person = SimulatedDM(lambda z: worths(problem, z, changed), resolution=5)
    assert share(problem, result_of_hasty_rounds(study, person.answer, 3), changed) > 0.93


@pytest.mark.hasty
def test_it_says_when_the_ranges_lie_beyond_what_was_judged():
    for shift in (0, 80):
        study = Study(table(frame(2, shift=shift)), previous=first())
        is_said = "the range of speed lies beyond what you have judged" in study.ask().notes[-1]
        assert is_said == bool(shift)
    assert study.finish().learned["another_round"]
    study.another_round()
    assert study.ask().round == 1


@pytest.mark.hasty
def test_limits_importances_and_vetoes_carry_over_in_the_new_units():
    def offers(unit, factor, grades, prices=(100, 150, 200, 260, 300)):
        rows = {"name": [*"abcde"], "price": prices, "grade": [*"DCCBA"], "kind": [*"xyxyx"]}
        rows["weight"] = [f"{factor * weight:g} {unit}" for weight in (2, 1.6, 1.4, 1.2, 1)]
        given = {"levels": {"grade": grades}, "categories": "kind"}
        return Problem.from_table(rows, [], ["price", "weight"], "name", **given)

    earlier = Study(offers("kg", 1, [*"DCBA"]), limits={"weight": 1.6, "grade": "C", "price": 280})
    earlier.importance({"price": 5})
    question = earlier.ask()
    earlier.tell(["unacceptable" if x[0] in (1, 2) else 60 for x in question.x])
    later = offers("g", 1000, [*"EDCBA"], (100, 150, 190, 260, 300))
    study = Study(later, previous=earlier, limits={"price": None})
    assert study.limits == {"weight": 1600, "grade": 2}
    assert study.controller.history.importances == {"price": 5}
    # The third row has a new price, and so a new chance.
    assert sorted(study.ask().x[:, 0]) == [2, 3, 4]
    assert set(study.finish().ranking[-2:]) == {"a", "b"}
    assert Study.from_json(study.to_json()).result.ranking == study.result.ranking


@pytest.mark.hasty
def test_what_cannot_be_taken_over_is_refused_or_said():
    points = Problem.from_points([[1, 5], [3, 2]])
    limited = Study(points, limits={"f1": 2})
    for make, error, message in (
        (lambda: Study(points, previous=first()), PrefnetError, "none in common"),
        (lambda: Study(points, previous=3), PrefnetError, "a Study or its file"),
        (lambda: Study(Problem.from_points(np.eye(3)), previous=limited), PrefnetError, "names"),
        (lambda: Study(Problem.from_points(np.eye(2)), previous=limited), InfeasibleError, "lift"),
        (lambda: Group(points, ["a", "b"], previous=limited), PrefnetError, "one person's"),
    ):
        with pytest.raises(error, match=message):
            make()
    for options in ({"method": "tchebycheff"}, {"engine": "ensemble"}):
        assert (
            "do not count here"
            in Study(table(frame(2)), previous=first(), **options).ask().notes[0]
        )


@pytest.mark.hasty
def test_an_earlier_study_of_python_objects_needs_none_of_them():
    def simulator(scale):
        return Problem.from_simulator(lambda x: (x[0], scale - x[0] ** 2), [(0, 1)], "max", 12)

    run(
        Study(simulator(1), path="s.json", rounds=1), SimulatedDM(lambda z: z.sum(-1), resolution=5)
    )
    z = Study(simulator(1.1), previous="s.json").finish().z
    assert z[1] == pytest.approx(1.1 - z[0] ** 2)


@pytest.mark.parametrize("part", ["options", "ends", "judgments", "columns"])
def test_damage_to_what_was_taken_over_is_found(part):
    document = json.loads(Study(table(frame(2)), previous=first()).to_json())
    study = document["events"][0]["answer"]["studies"][0]
    study[part] = [{"tiers": [[999]]}] if part == "judgments" else study[part][:1]
    with pytest.raises(StorageError, match="damaged"):
        Study.from_json(json.dumps(document))


@pytest.mark.hasty
def test_on_the_command_line(cli):
    Study.from_json(first().to_json()).save("1.json")
    frame(2).to_csv("t.csv", index=False)
    flags = "--maximize speed,room --minimize price --previous 1.json --json"
    ran = cli("solve", "t.csv", *flags.split(), typed=["history", "undo", "finish"])
    assert "3 answers from before" in ran.err
    z = np.array([json.loads(ran.out)["z"][name] for name in NAMES])
    assert share(table(frame(2)), SimpleNamespace(z=z)) > 0.95


@pytest.mark.hasty
@pytest.mark.parametrize(
    ("before", "now", "limit"),
    [
        (("mass (kg)", [1, 2, 3]), ("mass (g)", [1000, 2000, 3000]), 2000),
        (("fee", ["€1", "€2", "€3"]), ("fee", ["1 EUR", "2 EUR", "3 EUR"]), 2),
        (("error", ["1%", "2%", "3%"]), ("error", [0.01, 0.02, 0.03]), None),
        (("wear", [*"abc"], [*"zabc"]), ("wear", [*"abc"], [*"abc"]), 1),
        (("wear", [*"abc"], [*"zabc"]), ("wear", [*"abc"], [*"acb"]), None),
        (("wear", [*"abc"], [*"zabc"]), ("wear", [*"def"], [*"def"]), None),
    ],
)
def test_a_limit_keeps_its_meaning_or_is_said_to_be_lost(before, now, limit):
    def problem(name, cells, words=None):
        rows = {"use": [1, 2, 3], name: cells}
        return Problem.from_table(rows, ["use"], [name], levels=words and {name: words})

    study = Study(problem(*now), previous=Study(problem(*before), limits={before[0]: 2}))
    assert study.limits.get(now[0]) == limit
    assert any("was not kept" in note for note in study.ask().notes) == (limit is None)
