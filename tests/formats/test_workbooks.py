"""What a spreadsheet shows is what is read."""

import re
import zipfile

import openpyxl
import pytest

import prefnet
from prefnet import PrefnetError, Problem, Study
from tests.helpers import CASES, write

ROWS = (["Model", "Price", "Score"], ["A", 10, 1], ["B", 20, 2], ["C", 30, 3])


def book_of(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def read(book=None, **options):
    if book:
        book.save("t.xlsx")
    return Problem.from_table("t.xlsx", ["Score"], ["Price"], "Model", **options)


def ideal(problem):
    return prefnet.ranges(problem).ideal.tolist()


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_read_only_by_name(state):
    book = book_of(*ROWS)
    page = book.create_sheet("Current")
    for row in (ROWS[0], ["New", 99, 9], ["Newer", 98, 8]):
        page.append(row)
    book["Sheet"].sheet_state, book.active = state, 1
    assert ideal(read(book)) == [9, 98]
    assert ideal(read(sheet="Sheet")) == [3, 10]


def test_the_addresses_behind_cells_are_kept():
    book = book_of(*ROWS)
    book.active["A3"].hyperlink = "https://b.example/?x=1&y=2"
    book.active["B3"].hyperlink = "https://price.example/"
    study = Study(read(book), "tchebycheff", path="s.json")
    study.accept(study.ask().tags.index("B"))
    result = Study.load("s.json").result
    assert (result.label, result.z.tolist()) == ("B", [2, 20])
    assert result.variables == {"Model (link)": "https://b.example/?x=1&y=2"}


def test_hidden_rows_are_left_out_and_counted():
    book = book_of(*ROWS)
    book.active.row_dimensions[4].hidden = True
    Study(read(book), "tchebycheff", path="s.json").finish()
    result = Study.load("s.json").result
    assert result.ranges.ideal.tolist() == [2, 10]
    assert "Hidden rows left out of the table: 1 (row 4)." in result.notes


@pytest.mark.parametrize(
    ("code", "best"), [("0.0_%", 3), ("0*%", 3), ('0"%"', 3), ("[$%-409]0", 3), ("0.0%_)", 300)]
)
def test_only_a_real_percent_sign_scales(code, best):
    book = book_of(*ROWS)
    for cell in book.active["C"]:
        cell.number_format = code
    assert ideal(read(book)) == [best, 10]


@pytest.mark.parametrize("saved", [None, b"0", b"7"])
def test_formulas_need_saved_values(saved):
    book_of(*ROWS, ["D", "=3+4", "=2+5"]).save("plain.xlsx")
    with zipfile.ZipFile("plain.xlsx") as plain, zipfile.ZipFile("t.xlsx", "w") as changed:
        for name in plain.namelist():
            value = b"<v>%s</v>" % (saved or b"")
            changed.writestr(name, re.sub(rb"<v ?/>|<v></v>", value, plain.read(name)))
    if saved == b"7":
        assert ideal(read()) == [7, 7]
    else:
        with pytest.raises(
            PrefnetError, match=r'row 5, column "Score".*"=2\+5" has no saved value'
        ):
            read(skip_bad_rows=True)


@pytest.mark.parametrize(
    ("pattern", "new", "message"),
    [
        ("", "", 'row 6: "weight" and "type"'),
        ("type,1,1,-1", "Direction,max,max,min", 'row 6: "weight" and "Direction"'),
        ("weight|type", "", "row 6 and row 7"),
    ],
)
def test_weights_and_types_are_no_alternatives(pattern, new, message):
    path = write("t.csv", re.sub(pattern, new, (CASES / "faults" / "type-row.csv").read_text()))
    arguments = (path, ["payload", "range"], ["price"], "van")
    with pytest.raises(PrefnetError, match=message):
        Problem.from_table(*arguments)
    assert ideal(Problem.from_table(*arguments, skip_bad_rows=True)) == [1400, 420, 39000]
