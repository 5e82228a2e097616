"""Tables as people keep them: with units in cells, in Markdown, merged, or under two headers."""

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

import prefnet
from prefnet import PrefnetError, Problem
from tests.helpers import CASES, write

TABLES = CASES / "tables"


@pytest.mark.parametrize(
    ("name", "maximize", "minimize", "ideal", "nadir"),
    [
        ("short-numbers.csv", ["window", "score"], [], [1e6, 74], [8192, 55]),
        ("durations.csv", ["accuracy"], ["took"], [0.88, 0.83], [0.52, 72]),
        ("unit-in-cells.csv", [], ["mass", "price"], [1.9, 180], [2.6, 320]),
        ("readme-table.md", ["score"], ["cost"], [80.2, 1], [60, 9]),
        ("two-row-header.xlsx", ["peak"], ["price"], [30, 100], [20, 200]),
        ("two-row-header.xlsx", ["flow peak"], ["price"], [30, 100], [20, 200]),
        ("merged-cells.xlsx", ["flow"], ["price"], [12, 100], [9, 200]),
        ("comma-name.csv", ["space"], ["price, with poles"], [5, 180], [3, 320]),
    ],
)
def test_the_ranges_of_a_case(name, maximize, minimize, ideal, nadir):
    found = prefnet.ranges(Problem.from_table(TABLES / name, maximize, minimize))
    assert (found.ideal.tolist(), found.nadir.tolist()) == (ideal, nadir)


def column(cells, heading="size", **options):
    rows = [f"{heading};other", *(f"{cell};{i}" for i, cell in enumerate(cells))]
    problem = Problem.from_table(write("t.csv", "\n".join(rows)), [heading, "other"], **options)
    return problem.program.points[:, 0].tolist(), problem.objectives[0].unit


@pytest.mark.parametrize(
    ("cells", "values", "unit"),
    [
        ("7B|70B|350M", [7e9, 7e10, 3.5e8], ""),
        ("7B|13B", [7e9, 1.3e10], ""),
        ("$1.2M|$900k|$15", [1.2e6, 9e5, 15], "$"),
        ("1,5k|900", [1500, 900], ""),
        ("2.5 million|800 thousand", [2.5e6, 8e5], ""),
        ("$3MM|$1.5m", [3e6, 1.5e6], "$"),
        ("5 Nm|7 Nm", [5, 7], "Nm"),
        ("2 Kg|3 KG|4 lbs", [2, 3, 1.81436948], "kg"),
        ("512 B|64 B", [512, 64], "B"),
        ("2700K|4000K", [2700, 4000], "K"),
        ("5m|12m", [5, 12], "m"),
        ("5m|30s", [300, 30], "s"),
        ("500m|1.5km", [500, 1500], "m"),
        ("1,9 kg|950 g|0", [1.9, 0.95, 0], "kg"),
        ("16 GB|8GB|1 TB", [16, 8, 1000], "GB"),
        ("5 mW|2 W|3 W", [0.005, 2, 3], "W"),
        ("1 day|3 days|2 weeks", [1, 3, 14], "days"),
        ("1 star|4 stars", [1, 4], "stars"),
        ("120 km/h|95 km/h", [120, 95], "km/h"),
        ("64 m²|80.5 m²", [64, 80.5], "m²"),
        ("-5 °C|20°C", [-5, 20], "°C"),
        ("1h 30min|45 min|2h5m", [90, 45, 125], "min"),
        ("1:02:15|45:10", [3735, 2710], "s"),
        ("1:23.5|0:59.9", [83.5, 59.9], "s"),
    ],
)
def test_amounts_come_in_one_unit(cells, values, unit):
    assert column(cells.split("|")) == (values, unit)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("2 kg|3 kg|4 kg|5 kg|9 km", '"9 km" is not in the same unit as "2 kg"'),
        ("2 kg|3 kg|4 kg|5 kg|2600", '"2600" is not in the same unit'),
        ("8 GB|9 GB|4 GB|6 GB|16 Gb", '"16 Gb" is not in the same unit'),
        ("300|400|500|600|5m", '"5m" is not in the same unit'),
        ("3 months|4 months|6 months|1 year|10 days", '"10 days" is not in the same unit'),
        ("100 Mb/s|20 MB/s", "not in the same unit"),
        ("100 Mbps|20 MBps", "not in the same unit"),
        ("5 ML|700 L", "not in the same unit"),
        ("500m|2k|800m", "not in the same unit"),
        ("512 B|4 K|1 M", "not in the same unit"),
        ("20°F|25°F|0°C", "not in the same unit"),
        ("1:30|2:15", "could be hours or minutes"),
        ("10-20|20-30|30-40", '"10-20" is not a number'),
        ("about 5|<3|9+", '"about 5" is not a number'),
        ("1|2|ask|soon", "2 rows have such a fault"),
    ],
)
def test_a_message_gives_no_advice_that_would_do_harm(cells, message):
    with pytest.raises(PrefnetError, match=message) as raised:
        column(cells.split("|"))
    assert "--levels" not in str(raised.value)
    assert "--skip-bad-rows" not in str(raised.value)


def test_a_heading_settles_a_clock():
    assert column(["1:30", "2:15"], "took (h:mm)") == ([90, 135], "min")
    assert column(["1:30", "2:15"], "took (m:ss)") == ([90, 135], "s")


def test_rows_that_are_left_out_are_named(cli):
    with pytest.raises(PrefnetError, match="--skip-bad-rows"):
        column(["1", "2", "ask", "4", "5"])
    out = cli("inspect", "t.csv", "--maximize", "size,other", "--skip-bad-rows").out
    assert "Faulty rows left out of the table: 1 (row 4)." in out


def test_names_that_stand_for_several_columns_or_hold_a_comma_get_a_hint(cli):
    flags = ("--minimize", "price", "--maximize", "flow", "--skip-bad-rows")
    assert '"idle", "peak"' in cli("inspect", TABLES / "two-row-header.xlsx", *flags).err
    flags = ("--minimize", "price, with poles", "--maximize", "space")
    assert "inner quotes" in cli("inspect", TABLES / "comma-name.csv", *flags).err


def test_the_right_table_of_a_markdown_page():
    page = """# Engines, compared
Some words, with a | bar.

| flag | meaning |
|---|---|
| `-v` | loud |

engine | score ↑ | cost
:--|--:|--:
[a\\|b](https://example.org) | <b>7</b> | ***3***
snake_case_name | `9` | _5_
"""
    problem = Problem.from_table(write("r.md", page), ["score ↑"], ["cost"], "engine")
    assert problem.program.points.tolist() == [[7, 3], [9, 5]]
    assert problem.program.labels == ("a|b", "snake_case_name")


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("pump,cost,,flow,\n,2025,2026,2025,2026", ["cost 2026", "flow 2025"]),
        ("pump,cost,cost,flow,flow\n,low,high,low,high", ["cost high", "flow_low"]),
        (",cost,,flow,\npump,2025,2026,2025,2026", ["cost 2026", "flow 2025"]),
        (",cost,cost,flow,flow\n,low,high,low,high\npump,,,,", ["cost high", "flow low"]),
        ("pump,a,cost,flow,b\n,kg,€,l/s,m", ["cost", "flow"]),
    ],
)
def test_a_header_of_two_rows_in_a_text_file(header, names):
    path = write("t.csv", header + "\nash,1,2,3,4\nelm,5,6,7,8")
    assert Problem.from_table(path, names).program.points.tolist() == [[2, 3], [6, 7]]


def test_a_first_row_without_numbers_is_no_header():
    with pytest.raises(PrefnetError, match='row 2, column "a": "ask"'):
        Problem.from_table(write("t.csv", "x,a,b,c\nash,ask,ask,ask\nelm,1,2,3"), ["a", "b"])


def test_a_workbook_shows_percentages_and_durations_as_they_look():
    book = openpyxl.Workbook()
    book.active.append(["rate", "took", "share", "discount"])
    book.active.append([0.05, pd.Timedelta(hours=26).to_pytimedelta(), 0.01234, 0.12])
    for cell in ("A2", "C2", "D2"):
        book.active[cell].number_format = "0%"
    book.save("t.xlsx")
    found = prefnet.front(Problem.from_table("t.xlsx", ["share"], ["took"], "rate"))
    assert found.to_csv().splitlines()[1] == "5%,1.234,93600.0,12%"


def points(frame, **options):
    return Problem.from_table(frame, ["q"], ["price"], **options).program.points.tolist()


def test_frames_that_could_be_misread():
    frame = pd.DataFrame({"price": ["950", "1.200"], "q": [1, 2]})
    assert points(frame, decimal=",") == [[1, 950], [2, 1200]]
    assert points({"price": {"a": 10, "b": 20}, "q": {"b": 5, "a": 7}}) == [[7, 10], [5, 20]]
    grades = pd.Categorical(["Aa", "AA", "a"], ["a", "Aa", "AA"], ordered=True)
    assert points(pd.DataFrame({"price": [2, 3, 1], "q": grades})) == [[1, 2], [2, 3], [0, 1]]
    spans = pd.to_timedelta([1.5, 90_000], unit="s")
    assert points(pd.DataFrame({"price": spans, "q": [1, 2]})) == [[1, 1.5], [2, 90_000]]


@pytest.mark.parametrize("library", [pd, pl])
def test_arrays_in_an_unused_column(library):
    frame = library.DataFrame({"price": [1, 2], "q": [1, 2], "w": [np.ones(2)] * 2})
    assert points(frame) == [[1, 1], [2, 2]]


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("gbk", ["张伟", "王芳"]),
        ("cp949", ["김민준", "이서연", "박지호"]),
        ("cp949", ["서울"]),
        ("cp1252", ["£499", "£5"]),
        ("cp1252", ["40 m²", "5 °C"]),
        ("cp932", ["さくら", "田中"]),
        ("cp950", ["台北", "高雄"]),
        ("cp1251", ["Москва", "Пермь", "Самара", "Новгород"]),
        ("cp1252", ["Größe", "été", "Müßig"]),
    ],
)
def test_names_in_a_code_page(encoding, names):
    text = "name,a,b\n" + "".join(f"{name},1,2\n" for name in names)
    path = write("t.csv", text.encode(encoding))
    assert list(Problem.from_table(path, ["a", "b"], label="name").program.labels) == names


def test_a_guessed_code_page_is_named_and_a_given_one_is_not():
    path = write("t.csv", "n,a,b\nŁódź,1,2".encode("cp1250"))
    assert "not Unicode, and was read as" in Problem.from_table(path, ["a", "b"]).program.remarks[0]
    table = Problem.from_table(path, ["a", "b"], label="n", encoding="cp1250").program
    assert (table.labels, table.remarks) == (("Łódź",), [])
    assert Problem.from_table(write("t.csv", "n,a,b\nŁódź,1,2"), ["a", "b"]).program.remarks == []


def test_no_row_of_a_markdown_page_is_lost_unremarked():
    table = "| a | b |\n|---|---|\n| 1 | 2 |\n<!-- new -->\n| 3 | 4 |\n\n| 5 | 6 |\n\n"
    program = Problem.from_table(write("r.md", table * 2), ["a", "b"]).program
    assert program.points.tolist() == [[1, 2], [3, 4], [5, 6]]
    assert program.remarks == ["The table at row 9 has the same columns, and was left out."]


@pytest.mark.parametrize("cell", ["70[1](#note)", "3<br>500"])
def test_markup_joins_no_digits(cell):
    with pytest.raises(PrefnetError, match="is not a number"):
        Problem.from_table(write("r.md", f"a | b\n--|--\n1 | 2\n{cell} | 4"), ["a", "b"])


def test_a_merged_section_title_is_no_alternative():
    book = openpyxl.Workbook()
    for row in (["name", "a", "b"], [2023], ["ash", 1, 2], ["elm", 3, 4]):
        book.active.append(row)
    book.active.merge_cells("A2:C2")
    book.save("t.xlsx")
    with pytest.raises(PrefnetError, match="row 2"):
        Problem.from_table("t.xlsx", ["a", "b"])
