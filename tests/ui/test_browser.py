"""A person at the page, in headless Chromium."""

import json
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from prefnet import Problem, Study, ranges
from prefnet.benchmark import random_problem
from solvers.statements.objective import Objective
from tests.helpers import QUICK, contested_study
from tests.ui.browsing import PHONE, press, screen, serving

pytestmark = pytest.mark.hasty

NAMES = ["<b>cost</b>", "speed", "comfort"]
COSTS = np.array([[-3, 1, 1, 0], [1, 4, -1, 0], [-1, 0, 4, 1]])


def problem(objectives=3):
    sense = ["min", "max", "max"][:objectives]
    return Problem.linear(
        COSTS[:objectives], [[1, 1, 1, 1]], [10], sense=sense, names=NAMES[:objectives]
    )


def answer(page):
    """Fill in whatever is asked, and return the answer that the study should then hold."""
    kind, count = screen(page), page.locator(".option[data-option]").count()
    if kind == "pair":
        press(page, "I prefer B")
        return 1
    if kind == "ratings":
        expected = [10 * (i + 1) for i in range(count)]
        for slider, rating in zip(page.get_by_role("slider").all(), expected, strict=True):
            slider.fill(str(rating))
    elif kind == "ahp":
        expected = [2] * (page.locator("select").count() - 1) + [1 / 3]
        for select, ratio in zip(page.locator("select").all(), expected, strict=True):
            select.select_option("2" if ratio == 2 else "1/3")
    elif kind == "ranking":
        expected = [[i] for i in reversed(range(count))]
        for i, select in enumerate(page.locator("select").all()):
            select.select_option(str(count - i))
    elif kind == "best-worst":
        expected = [1, 0]
        page.get_by_label("B is best").check()
        page.get_by_label("A is worst").check()
    elif kind in ("reference", "classes"):
        expected = [-20, 30, None] if kind == "reference" else ["improve", "free", None]
        for box, entry in zip(page.locator("#answer [list]").all(), expected[:2], strict=False):
            box.fill(str(entry))
    elif kind == "tradeoffs":
        expected = ["yes"] * count
        for radio in page.get_by_label("Yes").all():
            radio.check()
    elif kind in ("hold", "improve"):
        page.get_by_role("radio").last.check()
        page.get_by_role("spinbutton").fill("2")
        expected = {
            "objective": int(page.get_by_role("radio").last.get_attribute("value")),
            "steps": 2,
        }
    else:
        page.get_by_label("Pick B").check()
        expected = [1] if kind == "choice" else 1
    press(page, "Continue")
    return expected


def saved_answers():
    return [given for _, given in Study.load("s.json").history]


@pytest.mark.parametrize(
    ("kinds", "method", "options"),
    [
        ({"ratings"}, "ensemble", QUICK["ensemble"]),
        ({"reference", "choice"}, "reference-point", {"rounds": 1}),
        ({"classes", "choice"}, "nimbus", {"rounds": 1}),
        ({"ahp"}, "ffann", QUICK["ffann"] | {"feedback": "ahp", "candidates": 2, "rounds": 1}),
        ({"ranking"}, "ensemble", QUICK["ensemble"] | {"feedback": "ranking", "rounds": 1}),
        ({"best-worst"}, "ensemble", QUICK["ensemble"] | {"feedback": "best-worst", "rounds": 1}),
        ({"choice"}, "tchebycheff", QUICK["tchebycheff"]),
        ({"pair"}, "aksoy", {"tolerance": 0.3}),
        ({"tradeoffs", "step"}, "reduced-gradient", {"rounds": 1}),
        ({"hold", "improve"}, "utopian", {}),
    ],
)
def test_a_whole_study_with_a_reload_and_an_undo(page, kinds, method, options):
    chosen = problem(2 if method == "aksoy" else 3)
    if method == "utopian":  # this walk lands where it can still climb
        chosen = replace(random_problem(3, 4, 6, seed=5), objectives=tuple(map(Objective, NAMES)))
        options = {"losses": ranges(chosen).ideal - ranges(chosen).nadir}
    study = Study(chosen, method, path="s.json", **options)
    page.set_viewport_size(
        PHONE if method in ("ensemble", "utopian") else {"width": 1280, "height": 800}
    )
    with serving(study) as address:
        page.goto(address)
        answer(page)
        page.reload()
        press(page, "Undo")
        assert saved_answers() == []
        given, seen = [], set()
        while (kind := screen(page)) != "result":
            seen.add(kind)
            assert "<b>cost</b>" in page.inner_text("main")
            assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
            given.append(answer(page))
        assert seen >= kinds
        assert saved_answers() == given
        assert page.locator("b", has_text="cost").all_inner_texts() == ["<b>cost</b>"]


def test_the_result_can_be_downloaded(page):
    study = Study(problem(), "tchebycheff")
    study.finish()
    with serving(study) as address:
        page.goto(address)
        with page.expect_download() as download:
            page.get_by_role("link", name="Download JSON").click()
        assert (
            json.loads(Path(download.value.path()).read_text())["z"][NAMES[0]] == study.result.z[0]
        )
        with page.expect_download() as download:
            page.get_by_role("link", name="Download CSV").click()
        assert f"variable,x1,{study.result.x[0]}" in Path(download.value.path()).read_text()


def test_keyboard_drafts_restart_revision_and_finish(page):
    with serving(
        Study(problem(), "tchebycheff", path="s.json", feedback="ratings", candidates=2)
    ) as address:
        page.goto(address)
        screen(page)
        with page.expect_response("**/draft"):
            page.get_by_label("Rating of A").focus()
            page.keyboard.type("70,5")
            page.keyboard.press("Enter")
        expect(page.get_by_label("Rating of B")).to_be_focused()
    page.keyboard.type("3")
    expect(page.get_by_text("Not saved")).to_be_visible()
    page.keyboard.press("Enter")
    with serving(Study.load("s.json"), int(address.split(":")[-1].strip("/"))):
        expect(page.get_by_text("Not saved")).to_be_hidden()
        page.goto(address)
        expect(page.get_by_label("Rating of A")).to_have_value("70,5")
        expect(page.get_by_label("Rating of B")).to_have_value("3")
        page.get_by_label("Rating of B").fill("200")
        press(page, "Continue")
        expect(page.get_by_role("alert")).to_contain_text('B: "200" is not a rating')
        page.get_by_label("Rating of B").fill("20")
        with page.expect_navigation():
            page.keyboard.press("Enter")
        page.get_by_role("link", name="Change answer 1").click()
        page.get_by_label("Rating of B").fill("90")
        press(page, "Save the change")
        page.get_by_label("Rating of A").fill("95")
        assert (press(page, "Finish now"), saved_answers()) == ("result", [[70.5, 90], [95, None]])
        assert press(page, "Go on answering") == "ratings"


def test_a_double_click_and_a_stale_tab_answer_once(page):
    with serving(Study(problem(2), "aksoy", path="s.json")) as address:
        other = page.context.new_page()
        for tab in (page, other):
            tab.goto(address)
            screen(tab)
        with page.expect_navigation():
            page.get_by_role("button", name="I prefer A").dblclick(delay=60)
        screen(page)
        press(other, "I prefer B")
        expect(other.get_by_role("alert")).to_contain_text("already answered")
        assert saved_answers() == [0]


def test_the_page_is_busy_while_a_solve_runs(page, monkeypatch):
    study, release = Study(problem(), "tchebycheff"), threading.Event()
    advance = study.controller._advance
    monkeypatch.setattr(study.controller, "_advance", lambda: release.wait(60) and advance())
    with serving(study) as address:
        page.goto(address)
        expect(page.get_by_role("status")).to_contain_text("Looking for solutions")
        release.set()
        assert screen(page) == "choice"


def test_the_result_offers_another_round(page):
    with serving(Study(problem(), feedback="choice", rounds=1)) as address:
        page.goto(address)
        answer(page)
        assert press(page, "Answer another round") == "choice"
        expect(page.get_by_text("Round 2 of 2")).to_be_visible()


def test_the_result_offers_an_overruled_favourite(page):
    study, favourite = contested_study()
    with serving(study) as address:
        page.goto(address)
        assert screen(page) == "result"
        expect(page.get_by_text(f"{favourite}, your favourite")).to_be_visible()
        assert press(page, "Take this one instead") == "result"
        expect(page.get_by_role("heading", level=1)).to_have_text(f"Your solution: {favourite}")
