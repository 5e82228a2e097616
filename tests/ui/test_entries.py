"""In Chromium: nothing typed is lost, nothing untrue is said, and there is a way back."""

import datetime
import json
import re
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect

from prefnet import Problem, Study, load_problem
from tests.helpers import CASES, EXAMPLES
from tests.ui.browsing import (
    PHONE,
    at_both_sizes,
    command,
    downloaded,
    entries,
    fits,
    on_option,
    picker_of,
    press,
    rate,
    screen,
    serving,
    set_limit,
)

pytestmark = pytest.mark.hasty

LAPTOPS = EXAMPLES / "laptops.csv"
GOALS = {"maximize": ["Battery hours", "Benchmark", "Repair score"], "label": "Model"}


@pytest.fixture
def size():
    return PHONE


@pytest.fixture
def study(page, size):
    """It is on the page."""
    page.set_viewport_size(size)
    problem = Problem.from_table(LAPTOPS, minimize=["Price", "Weight kg"], **GOALS)
    study = Study(problem, path="s.json", rounds=3, candidates=5)
    with serving(study) as address:
        page.goto(address)
        assert screen(page) == "ratings"
        yield study


def offered(page):
    """The result and its runners-up."""
    return " ".join(page.locator("h1, .options .tag").all_inner_texts())


def test_a_slip_holds_up_a_limit_and_a_finish_and_every_entry_stays(page, study):
    names = study.ask().names
    rate(page, "x", 70, 480, 30, 20)
    set_limit(page, "Price", "2.000")
    expect(page.get_by_role("alert")).to_contain_text(f'{names[2]}: "480" is not a rating')
    assert (entries(page), study.limits) == (["x", "70", "480", "30", "20"], {})
    rate(page, "x", 70, 48)
    with page.expect_navigation():
        page.get_by_role("button", name="Set the limit").click()
    screen(page)
    assert (study.history[0][1], study.limits) == (["unacceptable", 70, 48, 30, 20], {"Price": 2e3})
    rate(page, 480)
    assert press(page, "Finish now") == "ratings"
    expect(page.get_by_role("alert")).to_contain_text('"480"')
    rate(page, "")
    assert press(page, "Finish now") == "result"
    assert names[0] not in offered(page)


@pytest.mark.parametrize("way_on", ["skip", "take"])
def test_a_marked_option_is_out_for_good(page, study, way_on):
    names = study.ask().names
    on_option(page, "A", f"unacceptable ({names[0]})").click()
    if way_on == "skip":
        rate(page, "x", 55)
        press(page, "Skip")
        expect(page.get_by_text(f"not counted. Round 1 of 3: {names[1]}: 55")).to_be_visible()
        assert names[0] not in study.ask().names
        press(page, "Finish now")
    else:
        with page.expect_navigation():
            on_option(page, "B", f"Take B ({names[1]})").click()
        assert screen(page) == "result"
        expect(page.locator("h1")).to_have_text(f"Your solution: {names[1]}")
    assert names[0] not in offered(page)
    assert study.result.ranking[-1] == names[0]


def test_a_typed_round_outlasts_an_undo_and_a_change_outlasts_a_reload(page, study):
    rate(page, 10, 20, 30, 40, 50)
    press(page, "Continue")
    rate(page, 61, 62, "x")
    press(page, "Undo the last answer")
    assert entries(page) == ["10", "20", "30", "40", "50"]
    press(page, "Continue")
    assert entries(page)[:3] == ["61", "62", "x"]
    page.get_by_role("link", name="Change answer 1").click()
    with page.expect_response("**/draft"):
        rate(page, 99)
    page.reload()
    assert entries(page)[:2] == ["99", "20"]
    press(page, "Cancel")
    assert (entries(page)[:3], study.history[0][1][0]) == (["61", "62", "x"], 10)
    page.get_by_text("Aim for values").click()
    page.locator(".aim input").first.fill("12,5")
    page.reload()
    expect(page.locator(".aim input").first).to_have_value("12,5")


def test_a_lone_veto_puts_nothing_first_and_a_limit_is_read_in_the_tables_style(page, study):
    name = study.ask().names[1]
    rate(page, "", "x")
    set_limit(page, "Benchmark", "7.000")
    history = page.locator("section").inner_text()
    assert (f"Ruled out {name}" in history, "put first" in history) == (True, False)
    assert (study.limits, "Benchmark at least 7.000" in history) == ({"Benchmark": 7000}, True)


def test_an_option_that_was_taken_and_then_ruled_out_is_not_the_result(page, study):
    name = study.ask().names[0]
    rate(page, 90, 20, 30, 40, 50)
    with page.expect_navigation():
        on_option(page, "A", f"Take A ({name})").click()
    page.get_by_role("link", name="Change answer 1").click()
    rate(page, "x")
    assert press(page, "Save the change") == "result"
    assert name not in offered(page)


@at_both_sizes
def test_words_are_whole_and_bars_in_line(page, study):
    rate(page, 90, 20, 30, 40, 50)
    press(page, "Continue")
    assert fits(page)
    broken = page.evaluate("""() => [...document.querySelectorAll(".headings b, .cell .value")]
        .flatMap((part) => [...part.textContent.matchAll(/\\S+/g)].filter((word) => {
            const range = new Range();
            range.setStart(part.firstChild, word.index);
            range.setEnd(part.firstChild, word.index + word[0].length);
            return range.getClientRects().length > 1;
        }).map(String))""")
    assert broken == []
    heads = [head.bounding_box()["x"] for head in page.locator(".headings > div").all()]
    for option in page.locator(".option[data-option]").all():
        cells = [cell.bounding_box() for cell in option.locator(".cell svg").all()]
        assert [cell["x"] for cell in cells] == pytest.approx(heads, abs=1)
        assert len({round(cell["y"]) for cell in cells}) == heads.count(heads[0])
    for cell in page.locator(".cell:has(.change)").all():
        value, change = (cell.locator(part).bounding_box() for part in (".value", ".change"))
        assert change["x"] - value["x"] - value["width"] < 10


def test_downloads_have_no_solvers_noise_and_the_report_begins_with_the_decision(page, size):
    page.set_viewport_size(size)
    problem = load_problem(EXAMPLES / "production.toml")
    study = Study(problem, "tchebycheff", candidates=3)
    first = problem.objectives[0]
    study.limit(first.name, round((study.ranges.ideal[0] + study.ranges.nadir[0]) / 2))
    study.accept(study.ask().labels[0])
    with serving(study) as address:
        page.goto(address)
        table, plain = downloaded(page, "Download CSV"), downloaded(page, "Download JSON")
        report = downloaded(page, "Download the report")
    assert not re.search(r"0{8}|9{8}|e-\d", table + json.dumps(json.loads(plain)["x"]))
    assert list(json.loads(plain)["x"].values()) == pytest.approx(study.result.x, abs=1e-6)
    page.goto("about:blank")
    page.set_content(report)
    opening = page.locator("main > :first-child").inner_text()
    today = datetime.date.today()
    assert opening.startswith(f"The decision, after 0 questions, is the plan with {first.name}")
    assert f"{today:%B %Y}. The limits in force: {first.name} at " in opening


def test_back_to_the_columns_with_answers_limits_and_vetoes_and_a_stale_tab(page, size):
    page.set_viewport_size(size)
    picker, begun = picker_of(LAPTOPS, **GOALS)
    with serving(picker) as address:
        page.goto(address)
        press(page, "Begin")
        set_limit(page, "Price", "2.000")
        rate(page, 10, 20, 30, 40, 50)
        press(page, "Continue")
        vetoed = begun[0].ask().names[1]
        other = page.context.new_page()
        other.goto(address)
        rate(page, 80, "x")
        assert press(page, "Change the columns") == "columns"
        page.get_by_label("Repair score", exact=True).select_option("Leave out")
        page.get_by_label("Model", exact=True).select_option("Leave out")
        assert press(page, "Begin") == "ratings"
        expect(page.get_by_role("alert")).to_contain_text("stays in 0.study.json")
        expect(page.get_by_text("Your 2 earlier answers count here too")).to_be_visible()
        rate(other, 33)
        expect(other.get_by_text("This page is out of date")).to_be_visible()
        press(other, "Continue")
        expect(other.get_by_role("alert")).to_contain_text("does not count: 33")
        assert press(page, "Finish now") == "result"
        press(page, "Change the columns")
        press(page, "Choose another file")
        page.get_by_label("Your table").set_input_files(CASES / "lists" / "mend-after.csv")
        press(page, "Continue")
        assert press(page, "Begin") == "columns"
        expect(page.get_by_role("alert")).to_contain_text("none in common")
        page.get_by_label("Keep what I have said").uncheck()
        page.get_by_label("Keep my limits").uncheck()
        assert press(page, "Begin") == "ratings"
    old, new, fresh = (Study.load(f"{number}.study.json") for number in range(3))
    assert (len(old.history), new.limits, len(new.problem.objectives)) == (2, {"Price": 2000}, 4)
    last = new.result.standings.order[new.result.standings.is_ruled_out[new.result.standings.order]]
    assert old.problem.table.labels.index(vetoed) in last
    assert fresh.controller.history.events == ()


def test_a_study_that_is_served_again_leads_back_to_its_columns(page, size):
    page.set_viewport_size(size)
    shutil.copy(CASES / "lists" / "odd-numbers.csv", "odd.csv")
    with command("serve", "odd.csv", "--feedback", "choice", "--maximize", "Screen") as served:
        page.goto(served.address)
        for column in ("Delivery", "Warranty"):
            page.get_by_label(column, exact=True).select_option("Leave out")
        page.get_by_label('Value of "Free"').fill("1.50")
        press(page, "Begin")
        page.get_by_label("Pick B").check()
        press(page, "Continue")
    Path("odd.csv").unlink()
    with command("serve", "odd.study.json") as served:
        page.goto(served.address)
        screen(page)
        press(page, "Change the columns")
        expect(page.get_by_label('Value of "Free"')).to_have_value("1.50")
        assert press(page, "Begin") == "choice"
    old, new = Study.load("odd.study.json").problem, Study.load("odd-2.study.json").problem
    assert (new.objectives, new.table.labels) == (old.objectives, old.table.labels)
    assert new.table.points.tolist() == old.table.points.tolist()


def test_a_change_that_is_not_saved_stands_in_the_way_of_the_result(page, study):
    name = study.ask().names[0]
    rate(page, 90, 20, 30, 40, 50)
    press(page, "Continue")
    press(page, "Finish now")
    address = page.url
    page.get_by_role("link", name="Change answer 1").click()
    with page.expect_response("**/draft"):
        rate(page, "x")
    page.goto(address)
    assert (screen(page), entries(page)[0]) == ("ratings", "x")
    assert press(page, "Save the change") == "result"
    assert name not in offered(page)


def test_typed_importances_hold_up_the_round_until_they_are_sent(page, study):
    if not page.locator(".importance[open]").count():
        page.locator(".importance summary").click()
    page.locator("[name=importance-0][value='5']").check()
    rate(page, 10, 20, 30, 40, 50)
    page.get_by_role("button", name="Continue").click()
    expect(page.get_by_role("alert")).to_contain_text("Use these")
    assert (len(study.history), fits(page)) == (0, True)
    press(page, "Use these")
    assert list(study.controller.history.importances.values()) == [5]


def test_a_second_tab_does_not_overwrite_what_the_first_has_typed(page, study):
    other = page.context.new_page()
    other.goto(page.url)
    with page.expect_response("**/draft"):
        rate(page, "x")
    rate(other, "", 33)
    expect(other.get_by_text("This page is out of date")).to_be_visible()
    press(other, "Continue")
    expect(other.get_by_role("alert")).to_contain_text("does not count: 33")
    assert (entries(other)[:2], len(study.history)) == (["x", ""], 0)


def test_limits_alone_can_be_kept(page, size):
    page.set_viewport_size(size)
    picker, begun = picker_of(LAPTOPS, **GOALS)
    with serving(picker) as address:
        page.goto(address)
        press(page, "Begin")
        set_limit(page, "Price", "2000")
        rate(page, 10, 20, 30, 40, 50)
        press(page, "Change the columns")
        page.get_by_label("Keep what I have said").uncheck()
        assert press(page, "Begin") == "ratings"
    assert (begun[1].limits, begun[1].controller.history.earlier) == ({"Price": 2000}, None)
