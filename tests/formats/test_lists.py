"""What the page would show as doubtful, Python and the commands say in notes and refusals."""

import datetime
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import prefnet
from prefnet import PrefnetError, Problem, Study
from tests.helpers import CASES, EXAMPLES, write

LISTS = CASES / "lists"


def read(name, *names, **options):
    return Problem.from_table(LISTS / name, *names, **options)


@pytest.mark.parametrize(
    ("name", "columns", "options", "note"),
    [
        (
            "same-layout-sheets.xlsx",
            ["Price", "Weight kg"],
            {},
            '"Last year" was read.*"This year"',
        ),
        ("cover-sheet.xlsx", ["Price", "Weight kg"], {}, '"List" was read.*"Read me"'),
        ("hidden-column.xlsx", ["Price", "Old price"], {}, '"Old price" is hidden'),
        ("yes-or-blank.csv", ["Price", "Cordless"], {"missing": "keep"}, 'only "yes" and blanks'),
        ("grams.csv", ["Price"], {"targets": {"Weight": 800}}, "800, is far from .* 0.7 to 1.2 kg"),
        (
            "sections.csv",
            ["Price", "Weight"],
            {"missing": "keep", "label": "Product"},
            'Check row 2: "Budget models" has no values.*row 5.*row 9',
        ),
    ],
)
def test_a_doubt_is_a_note(name, columns, options, note):
    assert re.search(note, " ".join(read(name, [], columns, **options).program.remarks))


@pytest.mark.parametrize(
    ("name", "columns", "message"),
    [
        ("best-row.csv", ["Price", "Weight"], 'row 8: "Best" looks like a summary row'),
        ("sections.csv", ["Price", "Weight"], 'row 2: "Budget models" has no values'),
        ("mixed-formats.xlsx", ["Price", "Weight"], '"¥64,900" is not in the same unit as "€499"'),
        ("cover-sheet.xlsx", ["Prize", "Weight kg"], 'also has "Read me"'),
    ],
)
def test_a_misreading_is_refused(name, columns, message):
    with pytest.raises(PrefnetError, match=message):
        read(name, [], columns)


def test_a_row_that_is_only_named_like_a_summary_is_an_option():
    path = write("t.csv", "Phone,Price,Size\nMini,500,5\nPlus,700,6\nPro,900,6.2\nMax,1100,6.9\n")
    table = Problem.from_table(path, ["Size"], ["Price"]).program
    assert (len(table.points), table.remarks) == (4, [])
    path = write("t.csv", "Phone,Price,Size\nMini,500,5\nPlus,700,6\nPro,900,6.2\n\nZiel,500,6.2\n")
    assert "Check row 6" in Problem.from_table(path, ["Size"], ["Price"]).program.remarks[0]


def test_thousands_with_a_point():
    problem = read("thousand-points.csv", ["Akku (h)"], ["Preis (€)"])
    assert problem.program.points[:, 1].tolist() == [1049, 649, 899, 1299]
    with pytest.raises(PrefnetError, match=r"could be 1\.049 or 1049"):
        Problem.from_table(write("t.csv", "a,b\n1.049 €,1\n649 €,2\n"), ["a", "b"])
    fuel = Problem.from_table(write("t.csv", "a,b\n1.749 €,1\n1.699 €,2\n"), ["a", "b"]).program
    assert fuel.points[:, 0].tolist() == [1.749, 1.699]
    assert "was read as about 2, and not as 1749" in fuel.remarks[0]


def test_rows_are_named_by_several_columns_or_by_their_numbers_in_the_file():
    options = {"minimize": ["Price", "Owners"]}
    named = read("make-and-model.csv", label=["Make", "Model"], **options)
    assert named.label_of(np.array([19])) == "Vauxhall Astra (row 21)"
    Study(read("make-and-model.csv", **options), path="s.json")
    assert Study.load("s.json").problem.label_of(np.array([19])) == "row 21"


def test_ruled_lines_and_a_target_with_its_unit(cli):
    flags = ("--minimize", "total time (s),loss", "--label", "Trial name")
    lines = cli("front", LISTS / "boxed-trials.txt", *flags).out.splitlines()[1:]
    assert sorted(line.split(",")[0][-5:] for line in lines) == ["00000", "00001", "00003"]
    out = cli("inspect", LISTS / "grams.csv", "--minimize", "Price", "--target", "Weight=800 g").out
    assert "distance of Weight from 0.8 (kg)" in out


def formatted(values, codes, heading="X"):
    book = openpyxl.Workbook()
    book.active.append(["Score", heading])
    for place, (value, code) in enumerate(zip(values, codes, strict=True)):
        book.active.append([place, value])
        book.active.cell(place + 2, 2).number_format = code
    book.save("t.xlsx")
    return Problem.from_table("t.xlsx", ["Score"], [heading.replace("_x000D_\n", " ")])


@pytest.mark.parametrize(
    ("values", "codes", "expected", "unit", "first"),
    [
        ([900, 1.2], ['0" g"', '0.0" kg"'], [0.9, 1.2], "kg", "0.9"),
        ([1250, 3], ['#,##0.00\\ "€"'] * 2, [1250, 3], "€", "1,250.00"),
        ([1250, 3], ["[$USD] 0", "$0"], [1250, 3], "USD", "1250"),
        ([128000, 3000], ['0,"k"'] * 2, [128000, 3000], "", "128000"),
        ([1500, 900], ['[>999]0.0,"kg";0"g"'] * 2, [1500, 900], "", "1500"),
        ([26.5 / 24, 2], ["[h]:mm:ss"] * 2, [95400, 172800], "s", "26:30"),
        ([62.5 / 86400, 70 / 86400], ["mm:ss.0"] * 2, [62.5, 70], "s", "0:01:02.5"),
    ],
)
def test_a_workbook_reads_as_it_is_shown(values, codes, expected, unit, first):
    problem = formatted(values, codes, "Net_x000D_\nprice")
    objective = problem.objectives[1]
    assert problem.program.points[:, 1].tolist() == expected
    assert (objective.name, objective.unit, objective.text(expected[0])) == (
        "Net price",
        unit,
        first,
    )


def test_another_column_is_shown_with_its_unit_and_is_still_a_number():
    book = openpyxl.Workbook()
    for row in (["a", "b", "Deposit", "From"], [1, 1, 900, datetime.date(2027, 3, 1)]):
        book.active.append(row)
    book.active["C2"].number_format = '"€"0'
    book.save("t.xlsx")
    result = Study(Problem.from_table("t.xlsx", ["a", "b"])).finish()
    assert result.problem.plan_of(result.x) == [("Deposit", "€900"), ("From", "2027-03-01")]
    assert result.variables["Deposit"] == 900


LAPTOPS = (EXAMPLES / "laptops.csv", ["Benchmark"], ["Price", "Weight kg"])


@pytest.mark.parametrize(
    ("place", "typed", "value", "shown"),
    [
        (0, "7.000", 7000, "7.000"),
        (0, "7k", 7000, "7.000"),
        (1, "1.049,00 €", 1049, "1.049,00"),
        (1, "EUR 1200.5", 1200.5, "1.200,50"),
        (1, "1,300", 1300, "1.300,00"),
        (2, "1,250", 1.25, "1,25"),
        (2, "1.250", 1.25, "1,25"),
        (2, "900 g", 0.9, "0,90"),
    ],
)
def test_numbers_are_typed_and_shown_in_the_tables_style(place, typed, value, shown):
    Study(Problem.from_table(*LAPTOPS), path="s.json")
    objective = Study.load("s.json").problem.objectives[place]
    assert (objective.parsed(typed), objective.text(value)) == (value, shown)
    assert objective.parsed(objective.exact(value)) == value


@pytest.mark.parametrize(("place", "typed"), [(1, "$900"), (2, "3 km"), (0, "5 kg"), (0, "many")])
def test_another_unit_is_refused(place, typed):
    with pytest.raises(PrefnetError, match="is not a"):
        Problem.from_table(*LAPTOPS).objectives[place].parsed(typed)


def test_a_frames_cents_and_a_limit_in_hours(cli):
    frame = pd.DataFrame({"price": [649.99, 650.4, 19.99, 1299.49], "size": [14, 15, 3, 18]})
    assert "649.99" in repr(prefnet.front(Problem.from_table(frame, ["size"], ["price"])))
    flags = ("--minimize", "Price", "--maximize", "Battery", "--label", "Product")
    typed = ["limit Battery 27", "limit Battery 27:00", "history", "finish"]
    out = cli("solve", LISTS / "times.xlsx", *flags, "--method", "tchebycheff", typed=typed).out
    assert 'Give "27" as h:mm' in out
    assert "after 0 questions: Cirrus" in out


def test_a_bare_number_is_no_time_of_a_clock():
    path = write("t.csv", "Flight,Price,Time (h:mm)\na,500,11:40\nb,400,14:05\nc,450,12:30\n")
    time = Problem.from_table(path, minimize=["Price", "Time (h:mm)"]).objectives[1]
    assert time.exact(time.parsed("12 h")) == "12:00"
    with pytest.raises(PrefnetError, match='Give "12" as h:mm'):
        time.parsed("12")


def test_a_point_elsewhere_leaves_round_thousands_in_doubt():
    path = write("t.csv", "Car,Price,Engine\na,42.500,1.6\nb,38.900,1.4\nc,51.000,2.0\n")
    remarks = Problem.from_table(path, ["Engine"], ["Price"]).program.remarks
    assert "and not as 42500" in " ".join(remarks)


def test_rows_that_an_open_quote_has_swallowed_are_told_of():
    path = write("t.csv", 'Name,Price,Size\na,1,5\n"b,2,6\nc,3,7\nd",4,8\ne,5,9\n')
    remarks = Problem.from_table(path, ["Size"], ["Price"]).program.remarks
    assert "quotation mark" in " ".join(remarks)


@pytest.mark.hasty
def test_limits_and_answers_follow_cells_that_are_renamed_and_read_anew():
    rows = "".join(f"c{i};{30 + i}.500;{100 + i * i}\n" for i in range(9))
    old, new = (
        Problem.from_table(write("t.csv", f"Car;{name};Power\n{rows}"), "Power", name, decimal=mark)
        for name, mark in (("Price", "."), ("Cost", ","))
    )
    earlier = Study(old, limits={"Price": 36.5}, candidates=3)
    earlier.ask()
    earlier.tell([10, 50, 90])
    study = Study(new, previous=earlier)
    assert study.limits == {"Cost": 36_500}
    (restated,) = study.controller.history.earlier.restated(new)
    assert set(restated.options[:, 1]) <= set(new.table.points[:, 1])
