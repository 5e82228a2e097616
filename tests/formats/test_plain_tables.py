"""Tables as people have them: frames, words, targets, and other layouts."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import prefnet
from prefnet import PrefnetError, Problem, Study
from tests.helpers import CASES, write

FAULTS = CASES / "faults"
GRADES = {"Quality": ["poor", "fair", "good", "excellent"]}


def ideal(*arguments, **options):
    return prefnet.ranges(Problem.from_table(*arguments, **options)).ideal.tolist()


def test_a_distance_from_a_target_never_passes_for_the_value():
    rows = {"House": list("PQR"), "Price": [1, 2, 3], "Bedrooms": [1, 4, 3]}
    problem = Problem.from_table(
        pd.DataFrame(rows), [], ["Price"], "House", targets={"Bedrooms": 3}
    )
    study = Study(problem, "tchebycheff", limits={"Bedrooms": 2})
    question = study.ask()
    assert dict(zip(question.tags, question.traits["Bedrooms"], strict=True)) == {
        "P": "1",
        "Q": "4",
        "R": "3",
    }
    result = study.accept(question.tags.index("R"))
    reasons = {place.label: place.reason for place in result.standings.places()}
    assert "distance of Bedrooms from 3 (2 against 0)" in reasons["P"]
    assert "Bedrooms at most 2 away from 3" in result.notes[0]


@pytest.mark.parametrize("read", [str, pd.read_csv, pl.read_csv])
def test_words_yes_and_no_a_target_and_gaps(read):
    table = read(FAULTS / "suppliers.csv")
    options = {"label": "Supplier", "levels": GRADES, "targets": {"pH": 7}}
    problem = Problem.from_table(table, ["Certified"], ["Price"], **options)
    assert [o.heading for o in problem.objectives] == [
        "Certified",
        "Quality",
        "Price",
        "distance of pH from 7",
    ]
    assert prefnet.ranges(problem).ideal.tolist() == [1, 3, 80, 0]
    Study(problem, limits={"Quality": "good", "Certified": "yes"}, path="s.json")
    study = Study.load("s.json")
    assert sorted(study.ask().tags) == ["Alpha", "Gamma"]
    assert "excellent" in repr(study.ask())
    result = study.accept(study.ask().tags.index("Gamma"))
    assert (result.z.tolist(), result.variables["pH"]) == ([1, 3, 150, 0.9], 7.9)
    for library in ("pandas", "polars"):
        assert [result.to_frame(library)[name][0] for name in ("label", "Quality")] == [
            "Gamma",
            "excellent",
        ]
    with pytest.raises(
        PrefnetError,
        match=r'"Lead days": the cell is empty. .*2 rows .*row [13], row [57]',
    ):
        Problem.from_table(table, [], ["Price", "Lead days"])
    assert ideal(table, [], ["Price", "Lead days"], skip_bad_rows=True) == [80, 5]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"maximize": ["Quality"]}, '"good" is not a number. If the words .* --levels'),
        (
            {"levels": {"Quality": ["poor", "good"]}},
            'row 3, column "Quality": "fair" is not one of',
        ),
        ({"levels": {"Quality": ["poor", "Poor"]}}, "twice"),
        ({"levels": {"Quality": "poor,good"}}, "must be a list"),
        ({"targets": {"pH": "neutral"}}, "must be a number"),
        ({"targets": {"pH": 7}, "maximize": ["pH"]}, "has a target"),
        ({"targets": {"pH": 7}, "levels": {"pH": ["6", "7"]}}, "but not both"),
    ],
)
def test_faulty_levels_and_targets(options, message):
    with pytest.raises(PrefnetError, match=message):
        Problem.from_table(FAULTS / "suppliers.csv", minimize=["Price"], **options)


def test_words_on_the_command_line(cli):
    flags = [
        "--minimize",
        "Price",
        "--levels",
        "Quality=poor,fair,good,excellent",
        "--target",
        "pH=7",
    ]
    typed = ["limit Quality superb", "limit Quality>=excellent", "finish"]
    ended = cli("solve", FAULTS / "suppliers.csv", *flags, "--label", "Supplier", typed=typed)
    assert '"superb" is not one of' in ended.out
    assert "after 0 questions: Gamma" in ended.out


def test_a_frame_gives_its_index_and_its_order_of_words():
    grades = pd.Categorical(["low", "high", "mid"], ["low", "mid", "high"], ordered=True)
    frame = pd.DataFrame({"grade": grades, "cost": [1, 9, 9]}, index=["A", "B", "C"])
    assert prefnet.front(Problem.from_table(frame, ["grade"], ["cost"])).labels == ["B", "A"]
    on_its_side = pd.read_csv(FAULTS / "criteria-as-rows.csv", index_col=0)
    assert ideal(on_its_side, ["payload"], ["price"]) == [1200, 39000]


def test_criteria_as_rows():
    problem = Problem.from_table(FAULTS / "criteria-as-rows.csv", ["payload"], ["price"])
    found = prefnet.front(problem)
    assert (found.labels, found.z[:, 1].tolist()) == (
        ["Birch", "Alder", "Cedar"],
        [47e3, 41e3, 39e3],
    )
    with pytest.raises(PrefnetError, match='column 3, row "b": "x" is not a number'):
        Problem.from_table(write("t.csv", "Vans\n,P,Q\na,1,2\nb,3,x"), ["a", "b"])
    with pytest.raises(PrefnetError, match=r'"prize"\. Did you mean "price"'):
        Problem.from_table(FAULTS / "criteria-as-rows.csv", ["payload"], ["prize"])
    with pytest.raises(PrefnetError, match='"weight" must be about the criteria'):
        Problem.from_table(write("t.csv", ",weight,P,Q\na,0.4,1,2\nb,0.6,3,1"), ["a", "b"])


@pytest.mark.parametrize(
    "text",
    [
        (FAULTS / "spaces.txt").read_text(),
        "  cost   mass \n   1,0    9,5\n   2,5    4,0 \n   6,0    1,5\n",
        '# name cost mass\n"two words" 1 9.5\nplain 6e0 1.5\n',
    ],
)
def test_blanks_separate_columns(text):
    assert ideal(write("t.txt", text), [], ["cost", "mass"]) == [1, 1.5]


def test_a_name_with_a_blank_does_not_shift_the_columns():
    with pytest.raises(PrefnetError, match="row 2: it has 4 cells"):
        ideal(write("t.txt", "name cost mass\nmodel 3 1 9\nother 6 2"), [], ["cost", "mass"])


def test_a_short_row_between_blanks_is_refused():
    table = write("t.txt", "cost mass speed year\n1 2 3 2001\n4 6 2002\n7 8 9 2003\n")
    with pytest.raises(PrefnetError, match="row 3: it has 3 cells, and the header 4"):
        Problem.from_table(table, ["speed"], ["cost"])


def test_a_date_is_not_taken_for_a_word():
    frame = pd.DataFrame({"due": pd.to_datetime(["2031-01-05", "2031-02-01"]), "cost": [2, 1]})
    with pytest.raises(PrefnetError, match="is a date"):
        Problem.from_table(frame, [], ["due", "cost"])


@pytest.mark.parametrize(
    ("index", "labels"),
    [
        ([40, 7], ["40", "7"]),
        (pd.MultiIndex.from_tuples([("a", 1), ("b", 2)], names=["site", None]), ["a, 1", "b, 2"]),
    ],
)
def test_any_index_names_the_rows(index, labels):
    frame = pd.DataFrame({"p": [2, 1], "q": [1, 2]}, index=index)
    assert prefnet.front(Problem.from_table(frame, ["p", "q"])).labels == labels


@pytest.mark.parametrize("library", [pd, pl])
def test_the_rest_of_a_frames_row_keeps_its_types(library):
    rest = {"release": "1.10", "is_new": True, "count": 3, "size": 2.0}
    columns = {name: [value] * 2 for name, value in rest.items()}
    frame = library.DataFrame({"p": np.float32([0.1, 0]), "q": [1, 0]} | columns)
    Study(Problem.from_table(frame, ["p", "q"]), path="s.json")
    result = Study.load("s.json").finish()
    assert (repr(result.variables), result.z[0]) == (repr(rest), 0.1)


def test_a_label_with_a_long_run_of_digits_is_read():
    """A pattern that can split the digits in many ways would never end."""
    label = "7" * 80 + "-B"
    path = write("t.csv", f"serial,a,b\n{label},1,2\nother,2,1\n")
    assert Problem.from_table(path, ["a", "b"], label="serial").label_of(np.array([0])) == label
