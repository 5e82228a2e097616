import csv
import io

import numpy as np
import openpyxl
import pytest

import prefnet
from prefnet import PrefnetError, Problem
from prefnet.exports import csv_text
from tests.helpers import public_data, simulated, write

POINTS = [[12.5, 1234.5], [7, 999], [-3.25, 1_000_000]]
PLAIN = "Name,Share,Price\nCafé,12.5,1234.5\nB,7,999\nC,-3.25,1000000\n"
SPELLINGS = {
    "mark": PLAIN.encode("utf-8-sig"),
    "utf-16 and tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": PLAIN.encode("utf-16-le"),
    "windows": PLAIN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": PLAIN.replace("\n", "\r"),
    "german": "Name;Share;Price\nCafé;12,5 %;1.234,50 €\n"
    "B;7 %;999 €\nC;-3,25 %;1.000.000 €\n".encode("cp1252"),
    "french": "sep=;\nName;Share;Price\nCafé;12,5;1\u202f234,5\n"
    "B;7;999\nC;\u22123,25;1\u00a0000\u00a0000\n",
    "american": 'Name,Share,Price\nCafé,12.5%,"$1,234.50"\nB,7%,$999\nC,(3.25%),"$1,000,000"\n',
    "swiss": "Name;Share;Price\nCafé;12.5;CHF 1'234.50\nB;7;CHF 999\nC;-3.25;CHF 1'000'000\n",
    "untidy": "Offers, by price\n,,\n\n NAME , share ,PRICE,\n"
    " Café , 12.5 ,1234.5,\n,,,\n\nB,7,999\nC,-3.25,1e6,,\n\n",
}


def read(content, name="t.csv", **options):
    return Problem.from_table(
        write(name, content), maximize=["Share"], minimize=["Price"], label="Name", **options
    )


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_same_table_however_it_is_saved(spelling):
    table = read(SPELLINGS[spelling]).program
    assert (table.points.tolist(), table.labels) == (POINTS, ("Café", "B", "C"))


def test_another_script_and_a_named_encoding():
    names = ("Жигули новые", "Москвич старый", "Волга большая")
    text = "Name,Share,Price\n" + "".join(f"{name},1,2\n" for name in names)
    assert read(text.encode("cp1251")).program.labels == names
    assert read(PLAIN.encode("cp850"), encoding="cp850").program.labels[0] == "Café"
    with pytest.raises(PrefnetError, match="not valid utf-8 text at byte 59"):
        read(PLAIN.encode() + b"\xe9,1,2", encoding="utf-8")


def test_a_workbook_with_a_cover_sheet_and_percentages():
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Read me"])
    page = book.create_sheet("Offers")
    for row in (
        ["Offers"],
        [],
        ["Name", "Share", "Price"],
        ["Café", 0.125, 1234.5],
        [2, 0.07, "999"],
        ["C", -0.0325, 1e6],
    ):
        page.append(row)
    for cell in page["B"]:
        cell.number_format = "0.0%"
    book.save(content)
    table = read(content.getvalue(), "t.xlsx").program
    assert (table.points.tolist(), table.labels) == (POINTS, ("Café", "2", "C"))
    with pytest.raises(PrefnetError, match="not a readable xlsx"):
        read(content.getvalue()[:999], "t.xlsx")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.replace("999", ""), 'row 3, column "Price": the cell is empty'),
        ("Title\n\n" + PLAIN.replace("999", "n/a"), 'row 5, column "Price": "n/a" is not a number'),
        (PLAIN.replace("999", "nan"), '"nan" is not a number'),
        (PLAIN.replace("Price", "Prize"), 'no column "Price". Did you mean "Prize"'),
        (PLAIN.replace("12.5", "12,5"), "row 2: it has 4 cells"),
        (PLAIN.replace("12.5", "12.5%"), "not in the same unit"),
        (PLAIN + "Total,16.25,1002233.5\n", "summary row"),
        ("Name;Share;Price\nA;1;1.234\nB;2;2.500\n", r'"1.234" could be 1.234 or 1234.*--decimal'),
        ("Name;Share;Price\nA;1;1,5\nB;2;2.25\nC;2;2.5\n", "decimal point"),
        ("Name,Share,price,PRICE\nA,1,2,3\n", '2 columns named "Price"'),
        ("Name,Share,Price\n", "no rows"),
        (PLAIN + "Total,1,1\nSource: shop,,\n", "row 5.*summary row"),
        ('Share,Price,Name\n1,2,A\n2,3,"B\n4,5,C\n', "row 3: a quote is never closed"),
        ("Name\tShare\tPrice\nA\t1\t1.200 €\nB\t2\t950 €\n", "could be 1.2 or 1200"),
        ("", "is empty"),
        (PLAIN.encode("utf-8-sig") + b"\xe9,1,2", 'no column "Name".*not Unicode'),
    ],
)
def test_faults_name_their_row_and_column(text, message):
    with pytest.raises(PrefnetError, match=message):
        read(text)


def test_a_doubtful_mark_is_settled_by_other_columns_or_by_an_option():
    assert read("Name;Share;Price\nA;1,5;1.234\nB;2;2.500\n").program.points[0].tolist() == [
        1.5,
        1234,
    ]
    assert read("Name;Share;Price\nA;1;1.234\n", decimal=",").program.points[0, 1] == 1234
    assert read("Name;Share;Price\nA;1;1.234\n", decimal=".").program.points[0, 1] == 1.234


def test_skipped_rows_keep_the_others_places():
    problem = read(PLAIN.replace("12.5", "?"), skip_bad_rows=True)
    result = prefnet.solve(problem, simulated(problem))
    assert (result.label, result.x.tolist()) == ("B", [1])
    assert "left out of the table: 1" in result.notes[-1]


def test_mangled_tables_give_only_our_errors():
    rng, refused = np.random.default_rng(0), 0
    for spelling in [*SPELLINGS.values()] * 60:
        content = bytearray(spelling if isinstance(spelling, bytes) else spelling.encode())
        for start in rng.integers(len(content), size=3):
            content[start : start + rng.integers(3)] = (
                rng.choice(list(b'",;\n.e-%\xff\0 1'), 1).astype(np.uint8).tobytes()
            )
        try:
            assert np.isfinite(read(bytes(content)).program.points).all()
        except PrefnetError:
            refused += 1
    assert refused > 200


def test_exported_text_is_never_a_formula():
    cells = ["=1+1", "@SUM(A1)", "-2+cmd|x", " +x", "-3.5", "plain", -2.0]
    assert next(csv.reader([csv_text([cells])])) == [
        "'=1+1",
        "'@SUM(A1)",
        "'-2+cmd|x",
        "' +x",
        "-3.5",
        "plain",
        "-2.0",
    ]


@pytest.mark.parametrize(
    ("name", "maximize", "minimize"),
    [
        ("CarsFramling", ["Power", "Trunk size"], ["Price", "Fuel consumption"]),
        ("vans", ["max velocity", "travel range"], ["battery charging 100%", "price"]),
    ],
)
def test_public_tables(name, maximize, minimize):
    path = public_data(f"tables/{name}.csv")
    rows = list(csv.DictReader(path.read_text("latin-1").splitlines()))
    ideal = [
        best(float(row[c]) for row in rows)
        for best, columns in ((max, maximize), (min, minimize))
        for c in columns
    ]
    assert prefnet.ranges(Problem.from_table(path, maximize, minimize)).ideal.tolist() == ideal
