"""From an upload or a file to a problem."""

import gzip
from pathlib import Path

import pytest
from fastapi.testclient import TestClient
from playwright.sync_api import expect

from prefnet import Study
from prefnet.ui.web.app import create_app
from prefnet.ui.web.guard import LARGEST_REQUEST, LARGEST_UPLOAD, Guard
from tests.flats import write_flats
from tests.helpers import write
from tests.ui.browsing import command, picker_of, press, screen, serving

pytestmark = pytest.mark.hasty

SUPPLIERS = """Id,Supplier,Price,Quality,Noise,pH,Finish
1,Alpha,100,good,low,6.5,matt
2,Beta,80,poor,high,7.5,gloss
3,Gamma,150,excellent,medium,7.1,satin
4,Delta,,fair,low,8,matt
5,Epsilon,90,good,high,7,gloss
6,Zeta,120,fair,low,6,matt
"""


def client_of(picker):
    return TestClient(create_app(picker, Guard.for_host("127.0.0.1")), "http://127.0.0.1")


def test_a_mended_table_keeps_its_choices_and_each_bad_cell_is_named():
    picker, begun = picker_of()
    client = client_of(picker)
    faulty = SUPPLIERS.replace("100", "ca. 100").replace("7.5", "sour").replace(",90,", ",?,")
    client.post("/upload", files={"file": ("s.csv", faulty)})
    choices = {"1": "label", "2": "min", "5": "target", "target-5": "7", "keep": "on"}
    refusal = client.post("/columns", data=choices).text
    assert "say what &#34;ca. 100&#34; (row 2) means" in refusal
    assert "Meaning of &#34;sour&#34;" in refusal
    client.post("/discard", data=choices)
    page = client.post("/upload", files={"file": ("s.csv", SUPPLIERS)}).text
    assert ('value="target" selected' in page, 'name="target-5" value="7"' in page) == (True, True)
    client.post("/columns", data=choices)
    assert [objective.name for objective in begun[0].problem.objectives] == ["Price", "pH"]


def test_the_form_of_the_last_release_still_leaves_faulty_rows_out():
    picker, begun = picker_of(write("s.csv", SUPPLIERS.replace("100", "ca. 100")))
    client_of(picker).post("/columns", data={"1": "label", "2": "min", "5": "max", "skip": "on"})
    assert begun[0].problem.table.labels == ("Beta", "Gamma", "Delta", "Epsilon", "Zeta")


def test_a_long_table_shows_its_doubtful_rows_and_any_row_can_be_left_out():
    rows = [f"item {i},{'ask' if i == 150 else i},{i % 7}" for i in range(2, 301)]
    picker, begun = picker_of(write("s.csv", "\n".join(["Name,Price,Rating", *rows])))
    client = client_of(picker)
    page = client.get("/").text
    assert ("Use row 150" in page, "Use row 149" in page, "299 rows" in page) == (True, False, True)
    roles = {"0": "label", "1": "min", "2": "max"}
    assert "is no row" in client.post("/columns", data=roles | {"without": "7, ten"}).text
    client.post("/columns", data=roles | {"without": "7, 100 - 199"})
    assert begun[0].problem.table.points[:, 1].tolist() == [
        i for i in range(2, 301) if i != 7 and not 100 <= i <= 199
    ]


def test_every_role_is_picked_on_the_page_and_a_refusal_loses_no_choice(page):
    Path("suppliers.csv").write_text(SUPPLIERS)
    picker, begun = picker_of("suppliers.csv")
    with serving(picker) as address:
        page.goto(address)
        page.get_by_label("pH", exact=True).select_option("Near a value is better")
        page.get_by_label("Finish", exact=True).select_option("Put its words in order")
        page.get_by_label("satin").select_option("1")
        assert press(page, "Begin") == "columns"
        expect(page.get_by_role("alert")).to_contain_text('each word of "Finish"')
        page.get_by_label("matt").select_option("3")
        assert press(page, "Begin") == "columns"
        expect(page.get_by_role("alert")).to_contain_text('best value of "pH"')
        page.locator(".target:visible input").fill("7")
        assert press(page, "Begin") == "ratings"
    problem = begun[0].problem
    assert [(o.heading, o.sense, o.levels) for o in problem.objectives] == [
        ("Quality", "max", ("poor", "fair", "good", "excellent")),
        ("Noise", "max", ("high", "medium", "low")),
        ("Finish", "max", ("matt", "gloss", "satin")),
        ("Price", "min", ()),
        ("distance of pH from 7", "min", ()),
    ]
    assert set(begun[0].finish().ranking) == {line.split(",")[1] for line in SUPPLIERS.split()[1:]}


def test_flags_overrule_the_guesses(page):
    flags = ("--minimize", "floor", "--label", "Link", "--categories", "Balcony")
    with command("serve", write_flats(), *flags) as served:
        page.goto(served.address)
        names = ("Floor", "Link", "Balcony", "Flat", "Rent (€)")
        roles = [page.get_by_label(name, exact=True).input_value() for name in names]
        assert roles == ["min", "label", "category", "", "min"]
        press(page, "Begin")
        assert screen(page) == "ratings"
    assert [trait.name for trait in Study.load("flats.study.json").problem.program.traits] == [
        "District",
        "Balcony",
    ]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("model.py", b"open('ran', 'w')", "is not a table"),
        ("model.py:problem", b"open('ran', 'w')", "is not a table"),
        ("empty.csv", b"", "empty.csv is empty"),
        ("sheet.xlsx", b"PK\x03\x04 and no more", "sheet.xlsx"),
        ("packed.csv.gz", gzip.compress(b"0" * (LARGEST_UPLOAD + 1)), "limit of 10 MiB"),
    ],
    ids=["python", "object", "empty", "damaged", "packed"],
)
def test_a_bad_upload_gets_a_message_and_is_not_run(name, content, message):
    page = client_of(picker_of()[0]).post("/upload", files={"file": (name, content)}).text
    assert message in page
    assert 'data-screen="upload"' in page
    assert list(Path().iterdir()) == []


def test_an_upload_may_be_larger_than_other_requests_but_not_without_limit():
    client = client_of(picker_of()[0])
    too_large = client.post("/upload", files={"file": ("a.csv", b"0" * 2 * LARGEST_UPLOAD)})
    assert (too_large.status_code, "10 MiB" in too_large.text) == (413, True)
    table = "Price,Size\n" + "1,2\n2,3\n" * (LARGEST_REQUEST // 4)
    assert 'data-screen="columns"' in client.post("/upload", files={"file": ("a.csv", table)}).text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_an_upload_arrives_whole_and_names_no_file_of_the_server(encoding):
    Path("own.csv").write_text("Price,Size\n7,7\n8,8\n")
    picker, begun = picker_of()
    client = client_of(picker)
    content = "Price,Size,Name\r\n1,2,Café\r\n3,4,Über\r\n".encode(encoding)
    client.post("/upload", files={"file": ("../../own.csv", content)})
    client.post("/columns", data={"0": "min", "1": "max", "2": "label"})
    assert (begun[0].problem.name, begun[0].problem.source) == ("own", None)
    assert sorted(begun[0].finish().ranking) == ["Café", "Über"]


def test_a_row_that_was_left_out_stays_out_of_a_mended_file():
    picker, begun = picker_of(write("s.csv", SUPPLIERS))
    client = client_of(picker)
    client.post("/discard", data={"without": "3"})
    mended = SUPPLIERS.replace("1,Alpha", "0,Eta,70,good,low,6.2,matt\n1,Alpha")
    client.post("/upload", files={"file": ("s.csv", mended)})
    client.post("/columns", data={"1": "label", "2": "min", "5": "max"})
    assert {"Eta", "Alpha", "Beta"} & set(begun[0].problem.table.labels) == {"Eta", "Alpha"}


def test_a_new_name_does_not_turn_a_column_round():
    picker, begun = picker_of(write("s.csv", "Name,Price,Rating\na,1,2\nb,2,3\nc,3,5\n"))
    form = {"0": "label", "1": "min", "heading-1": "Score", "2": "max"}
    client_of(picker).post("/columns", data=form)
    assert [(o.name, o.sense) for o in begun[0].problem.objectives][1] == ("Score", "min")
