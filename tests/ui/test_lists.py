"""Lists as people keep them, each brought to a right first question on the page alone."""

import re
from typing import NamedTuple

import numpy as np
import openpyxl
import pytest
from playwright.sync_api import expect

from tests.helpers import CASES, write
from tests.ui.browsing import PHONE, fits, picker_of, press, screen, serving

pytestmark = pytest.mark.hasty

LISTS = CASES / "lists"
MORE, LESS, OUT = "More is better", "Less is better", "Leave out"
YES, NO = "Yes is better", "No is better"
FOUR = ["Aria", "Boreal", "Cirrus", "Dune"]
FIVE = [*FOUR, "Ember"]
NAN = np.nan


def choose(label, option):
    def step(page):
        page.get_by_label(label, exact=True).select_option(label=option)

    return step


def lay_out(label, option):
    def step(page):
        with page.expect_navigation():
            page.get_by_label(label, exact=True).select_option(option)

    return step


def mean(cell, way, value=None):
    def step(page):
        page.get_by_label(f"Meaning of {cell} in").select_option(label=way)
        if value is not None:
            page.get_by_label(f"Value of {cell} in").fill(value)

    return step


def fill(label, text):
    return lambda page: page.get_by_label(label).locator("visible=true").fill(text)


def untick(row):
    return lambda page: page.get_by_label(f"Use row {row}", exact=True).uncheck()


def says(text):
    return lambda page: expect(page.get_by_text(text).locator("visible=true").first).to_be_visible()


def asks(*columns):
    def step(page):
        menus = page.locator(".pick > select").all()
        open_ones = [m.get_attribute("aria-label") for m in menus if m.input_value() == "ask"]
        assert open_ones == list(columns)

    return step


def refused(text):
    def step(page):
        assert press(page, "Begin") == "columns"
        expect(page.get_by_role("alert")).to_contain_text(text)

    return step


def leave_out_the_rest(page):
    press(page, "Leave out those")


class Case(NamedTuple):
    steps: list
    labels: list  # of the first rows
    columns: dict  # by objective, with + or - before its name: the values of the first rows
    rows: int = 0  # if there are more than `labels`
    shown: tuple = ()  # on the first question


PRICES = [499, 299, 649, 399]
GIVEN = {
    "compound-units.csv": Case(
        [*(choose(name, MORE) for name in ("Size", "Fuel economy")), leave_out_the_rest],
        ["F0", "F1"],
        {"-Rent": [900, 931], "+Size": [400, 423], "+Area": [40, 41], "+Fuel economy": [5, 5.1]},
        15,
        ("€/month",),
    ),
    "make-and-model.csv": Case(
        [
            asks("Year", "Miles", "Owners", "Doors", "Accident history"),
            choose("Accident history", NO),
            says("(row 19"),
            leave_out_the_rest,
        ],
        ["Kia Ceed (row 2)", "Honda Jazz (row 3)"],
        {"-Price": [6645, 4545], "-Accident history": [0, 1]},
        42,
    ),
    "price-on-request.csv": Case(
        [
            choose("Accident", NO),
            leave_out_the_rest,
            refused('"£7,500 ono" (row 9)'),
            mean('"£7,500 ono"', "has this value:"),
        ],
        ["Kia Ceed SE #1"],
        {
            "-Price": [6645, 4545, NAN, 11645, 10495, 9045, 11045, 7500],
            "-Accident": [0, 1, 0, 0, 0, 1, 0, 0, 0, 0, 0, NAN],
        },
        42,
    ),
    "second-sheet.xlsx": Case(
        [says("of the sheet “Flats”"), says("860 €"), says("2027-03-01"), leave_out_the_rest],
        ["Flat 1", "Flat 2"],
        {"-Rent": [860, 1430], "-Commute (min)": [33, 14], "+Condition": [3, 1]},
        40,
        ("(€)", "Listing (link) ↗"),
    ),
    "same-layout-sheets.xlsx": Case(
        [says("of the sheet “This year”")],
        FOUR,
        {"-Price": [399, 379, 599, 429], "-Weight kg": [2.1], "+Battery h": [14]},
    ),
    "cover-sheet.xlsx": Case([], FOUR, {"-Price": PRICES, "-Weight kg": [2.1], "+Battery h": [14]}),
    "header-side-note.csv": Case(
        [choose("Cordless", YES)],
        FIVE,
        {"-Price": [499, 299, NAN, 399, 199], "-Weight": [2.1], "+Cordless": [1, 0]},
    ),
    "blank-corner.csv": Case([], FOUR, {"-Price": PRICES, "-Weight": [2.1], "+Battery": [14]}),
    "two-row-header.csv": Case(
        [choose("Price Used", LESS), choose("Battery Video", MORE), leave_out_the_rest],
        FOUR,
        {"-Price Used": [300, 200], "+Battery Video": [14, 11]},
    ),
    "best-row.csv": Case(
        [says('Row 8 is left out: "Best"')],
        FIVE,
        {"-Price": PRICES, "-Weight": [2.1], "+Battery": [14]},
    ),
    "sections.csv": Case(
        [says("4 of 7 rows")],
        ["Boreal", "Ember", "Aria", "Cirrus"],
        {"-Price": [299, 199], "-Weight": [3], "+Battery": [11]},
    ),
    "thousand-points.csv": Case(
        [says("1049 €"), choose("Preis (€)", LESS), choose("Akku (h)", MORE), leave_out_the_rest],
        FOUR,
        {"-Preis (€)": [1049, 649, 899, 1299], "+Akku (h)": [14]},
        shown=("1.299",),
    ),
    "mixed-formats.xlsx": Case(
        [
            refused('"¥64,900" (row 4)'),
            mean('"¥64,900"', "has this value:", "402"),
            mean('"£399"', "is unknown"),
        ],
        FOUR,
        {
            "-Price": [499, 299, 402, NAN],
            "-Weight": [2.1, 0.95, 1.7, 2.6 * 0.45359237],
            "+Battery h": [14],
        },
    ),
    "grams.csv": Case(
        [
            choose("Weight", "Near a value is better"),
            fill("The best value is", "800"),
            refused("Type it with its unit"),
            fill("The best value is", "800 g"),
        ],
        FOUR,
        {"-Price": PRICES, "-Weight": [0.15, 0.4, 0.1, 0], "+Battery": [14]},
        shown=("distance of Weight from 0.8",),
    ),
    "mend-before.csv": Case(
        [], ["Alder"], {"-Rent": [900, 1400], "+Area": [40], "-Commute": [25]}, 4
    ),
    "yes-or-blank.csv": Case(
        [choose("Cordless", YES), refused("a blank (row 3, row 5)"), mean("a blank", "means no")],
        FOUR,
        {"-Price": PRICES, "+Cordless": [1, 0, 1, 0], "+Rating": [4.5]},
    ),
    "same-heading.csv": Case(
        [choose("Price (column B)", OUT), fill("Name of column D", "Other shop")],
        FOUR[:3],
        {"-Other shop": [520, 280, 610], "+Battery": [14]},
    ),
    "free-shipping.csv": Case(
        [], FIVE, {"-Price": PRICES, "-Shipping": [0, 4.99, 9.99, 0], "+Rating": [4.5]}
    ),
    "heading-unit.csv": Case(
        [], FOUR, {"-Price (€)": PRICES, "-Weight (kg)": [2.1, 0.95, 1.7], "+Battery (h)": [14]}
    ),
    "odd-numbers.csv": Case(
        [
            choose("Screen", MORE),
            choose("Delivery", LESS),
            mean('"2-3 days"', "has this value:", "2.5"),
            mean('"None"', "has this value:", "0"),
            mean('"90 days"', "has this value:", "3 months"),
        ],
        FIVE,
        {
            "-Price": PRICES,
            "-Shipping": [0, 4.99],
            "+Screen": [13.3, 15.6, 14],
            "+Rating": [4.5, 4.1],
            "-Delivery": [2.5, 1, 5],
            "+Warranty": [2, 0.5, 1, 0, 0.25],
            "+Storage": [512, 1000],
        },
    ),
    "sideways.csv": Case(
        [choose("Cordless", YES)],
        FOUR,
        {"-Price": PRICES, "-Weight": [2.1], "+Battery": [14], "+Cordless": [1, 0]},
    ),
    "wrong-guesses.csv": Case(
        [
            refused('Say what is better in "Battery time (h)", "Run time (min)", "Discount (€)"'),
            choose("Battery time (h)", MORE),
            leave_out_the_rest,
        ],
        FOUR,
        {"-Price": PRICES, "+Battery time (h)": [14]},
    ),
    "shop-first.csv": Case([], FIVE, {"-Price": PRICES, "-Weight": [2.1]}),
    "hidden-column.xlsx": Case(
        [says("it is hidden in the workbook"), says("Hidden rows left out")],
        ["Aria", "Cirrus", "Dune"],
        {"-Price": [499, 649], "-Weight kg": [2.1], "+Battery h": [14]},
    ),
    "cents.csv": Case(
        [],
        FIVE,
        {"-Price": [649.99, 650.4], "+Battery": [14]},
        shown=("649.99", "650.40", "1,299.49"),
    ),
    "times.xlsx": Case(
        [choose("Charge time", LESS), choose("Cordless", YES)],
        FOUR,
        {"-Price": PRICES, "-Charge time": [5400], "+Battery": [95400], "+Cordless": [1, 0]},
        shown=("26:30", "(h:mm)"),
    ),
    "boxed-trials.txt": Case(
        [choose("lr", OUT), choose("total time (s)", LESS)],
        ["fit_a1_00000"],
        {"-total time (s)": [12.5, 40.25], "-loss": [0.81, 0.32]},
        4,
    ),
}


def workbook(rows, formats):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells, code in formats.items():
        for (cell,) in book.active[cells]:
            cell.number_format = code
    book.save("list.xlsx")
    return "list.xlsx"


# Each has faults of a kind that none of the given lists has.
FURTHER = {
    "no header": (
        "Birk,420,3.1\nCedar,380,3.6\nDorn,510,2.4\n",
        Case(
            [
                fill("Name of column B", "Cost"),
                choose("Column C", LESS),
                lambda page: page.locator("select[name='1']").select_option("min"),
            ],
            ["Birk", "Cedar", "Dorn"],
            {"-Cost": [420, 380, 510], "-Column C": [3.1]},
        ),
    ),
    "central european": (
        "Miasto;Cena;Ocena\nŁódź;1 250,50 zł;4,2\nKraków;1 890,00 zł;4,8\n".encode("cp1250")
        + "Gdańsk;990,00 zł;3,9\n".encode("cp1250"),
        Case(
            [
                says("is not Unicode"),
                lay_out("Encoding", "cp1250"),
                choose("Cena", LESS),
                choose("Ocena", MORE),
            ],
            ["Łódź", "Kraków", "Gdańsk"],
            {"-Cena": [1250.5, 1890, 990], "+Ocena": [4.2]},
            shown=("1 250,50",),
        ),
    ),
    "points or thousands": (
        "Bike,Price,Rating\nTarn,1.250 €,4.4\nUlm,890 €,4.1\nVik,2.100 €,4.9\n",
        Case(
            [refused("could be 1.25 or 1250"), lay_out("Decimal mark", ",")],
            ["Tarn", "Ulm", "Vik"],
            {"-Price": [1250, 890, 2100], "+Rating": [4.4, 4.1, 4.9]},
        ),
    ),
    "an export's preamble": (
        "Report,Suppliers,Region,North,Owner,Buying\nBudget,9000,Year,2026\n\n"
        "Firm,Cost,Quality\nAsh,810,71\nBay,640,55\nCox,990,90\n",
        Case(
            [lay_out("Header row", "4"), says("Rows of numbers above the header")],
            ["Ash", "Bay", "Cox"],
            {"-Cost": [810, 640, 990], "+Quality": [71]},
        ),
    ),
    "on its side, in German": (
        "Merkmal;Nord;Süd;West\nMiete;780 €;1.020 €;650 €\nFläche;54,5 m²;71 m²;48 m²\n",
        Case(
            [lay_out("Each option is", "yes"), choose("Miete", LESS), choose("Fläche", MORE)],
            ["Nord", "Süd", "West"],
            {"-Miete": [780, 1020, 650], "+Fläche": [54.5, 71, 48]},
        ),
    ),
    "subtotals, a sold car and a foreign summary": (
        "Car,Price,Comfort\nAx,9000,6\nBy,7000,4\nSubtotal,16000,10\nCu (sold),5000,9\n"
        "Di,12000,8\nEk,8000,5\n\nBestwert,5000,9\n",
        Case(
            [says("Row 4 is left out"), untick(5), untick(9), says("4 of 7 rows")],
            ["Ax", "By", "Di", "Ek"],
            {"-Price": [9000, 7000, 12000, 8000], "+Comfort": [6]},
        ),
    ),
    "ticks, and hours without a hint": (
        "Train,Fare,Takes,Wifi\nEarly,£42,2:15,x\nSlow,£19,4:05,\nLate,£35,2:50,x\n",
        Case(
            [
                choose("Fare", LESS),
                choose("Wifi", YES),
                mean("a blank", "means no"),
                choose("Takes", LESS),
                says("Put (h:mm) or (m:ss) in the heading"),
                fill("Name of column C", "Takes (h:mm)"),
            ],
            ["Early", "Slow", "Late"],
            {"-Fare": [42, 19, 35], "-Takes (h:mm)": [135, 245, 170], "+Wifi": [1, 0, 1]},
            shown=("4:05",),
        ),
    ),
    "many prices with a word": (
        "Sofa,Price,Comfort\n"
        + "".join(f"S{i},{'from ' * (i % 2)}£{300 + 10 * i},{i}\n" for i in range(1, 40))
        + "S40,£700,40\nS41,£710,41\nS42,£720,42\n",
        Case(
            [
                *(mean(f'"from £{300 + 10 * i}"', "has this value:") for i in range(1, 24, 2)),
                mean("each of the other 8 odd cells", "is the number in it"),
            ],
            ["S1", "S2"],
            {"-Price": [300 + 10 * i for i in range(1, 43)], "+Comfort": [1, 2]},
            42,
        ),
    ),
    "a database's printout": (
        "+--------+------+--------+\n| plan   | cost | memory |\n+--------+------+--------+\n"
        "| small  |    5 | 512 MB |\n| medium |   12 | 2 GB   |\n| large  |   40 | 8 GB   |\n"
        "+--------+------+--------+\n(3 rows)\n",
        Case(
            [choose("plan", "Names the rows")],
            ["small", "medium", "large"],
            {"-cost": [5, 12, 40], "+memory": [0.512, 2, 8]},
        ),
    ),
    "a workbook with an unformatted row and a nameless column": (
        lambda: workbook(
            [["Tent", "Weight"], ["Fjell", 1.9, 410], ["Glen", 2.6, 260], ["Heide", 1.4, 590]],
            {"B2:B3": '0.0" kg"', "C2:C4": "_-[$£-809]* #,##0.00_-;\\-[$£-809]* #,##0.00_-"},
        ),
        Case(
            [says("were taken to be in kg"), choose("Column C", LESS)],
            ["Fjell", "Glen", "Heide"],
            {"-Weight": [1.9, 2.6, 1.4], "-Column C": [410, 260, 590]},
            shown=("410.00", "(£)"),
        ),
    ),
}


def upload(page, file):
    page.get_by_label("Your table").set_input_files(file)
    assert press(page, "Continue") == "columns"


def brought_to_a_question(page, file, case):
    picker, begun = picker_of()
    with serving(picker) as address:
        page.goto(address)
        upload(page, file)
        for step in case.steps:
            step(page)
            assert not re.search(r"--[a-z]|\w=[\"T)]", page.inner_text("main"))
        assert fits(page)
        assert press(page, "Begin") == "ratings", page.get_by_role("alert").all_inner_texts()
        assert fits(page)
        question = page.inner_text("main")
    problem = begun[0].problem
    table, count = problem.table, len(case.labels)
    assert len(table.points) == (case.rows or count)
    assert [table.label(x) for x in table.x[:count]] == case.labels
    names = [("+" if o.sense == "max" else "-") + o.name for o in problem.objectives]
    assert set(names) == set(case.columns)
    for name, values in zip(names, table.known(slice(None)).T, strict=False):
        expected = case.columns[name]
        assert values[: len(expected)] == pytest.approx(expected, nan_ok=True)
    assert [text for text in case.shown if text not in question] == []
    assert "00:00:00" not in repr(table.details)


@pytest.mark.parametrize("name", GIVEN)
def test_a_given_list(page, name):
    page.set_viewport_size(PHONE)
    brought_to_a_question(page, LISTS / name, GIVEN[name])


@pytest.mark.parametrize("name", FURTHER)
def test_a_further_list(page, name):
    content, case = FURTHER[name]
    brought_to_a_question(
        page, content() if callable(content) else write("list.csv", content), case
    )


def test_another_sheet_is_chosen_and_a_mended_file_is_guessed_afresh(page):
    page.set_viewport_size(PHONE)
    picker, begun = picker_of(LISTS / "same-layout-sheets.xlsx")
    unreadable = (LISTS / "mend-before.csv").read_text().replace("/month", " or so, monthly")
    with serving(picker) as address:
        page.goto(address)
        expect(page.locator(".sheet tr").nth(1)).to_contain_text("399")
        lay_out("Sheet", "Last year")(page)
        expect(page.locator(".sheet tr").nth(1)).to_contain_text("499")
        press(page, "Choose another file")
        upload(page, write("flats.csv", unreadable.replace(", monthly", " monthly")))
        asks("Rent")(page)
        choose("Commute", OUT)(page)
        press(page, "Choose another file")
        upload(page, LISTS / "mend-after.csv")
        press(page, "Begin")
        assert screen(page) == "ratings"
    assert [(o.name, o.sense) for o in begun[0].problem.objectives] == [
        ("Area", "max"),
        ("Rent", "min"),
    ]
