"""Steers on the page and at the terminal, and studies of Python objects."""

import json
import re
import threading
import time
import urllib.request
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from playwright.sync_api import expect
from rich.console import Console

import prefnet
from prefnet import Problem, Study
from prefnet.ui.screen import Screen
from prefnet.ui.web.server import listen
from solvers.subproblems import watch
from tests.helpers import EXAMPLES, QUICK, ROOT, run, simulated
from tests.ui.browsing import PHONE, press, screen, serving

pytestmark = pytest.mark.hasty

LAPTOPS = EXAMPLES / "laptops.csv"
COLUMNS = ("--maximize", "Battery hours,Benchmark", "--minimize", "Price", "--label", "Model")


def laptops(**options):
    problem = Problem.from_table(LAPTOPS, ["Battery hours", "Benchmark"], ["Price"], "Model")
    return Study(problem, path="s.json", **QUICK["ensemble"] | options)


def events():
    return [event.described for event in Study.load("s.json").controller.history.events]


def tab_to(page, name):
    """Only the Tab key moves the focus."""
    for _ in range(90):
        page.keyboard.press("Tab")
        if name in page.evaluate(
            "(e => e.ariaLabel ?? (e.labels?.[0] ?? e).innerText.slice(0, 40))"
            "(document.activeElement)"
        ):
            return
    pytest.fail(f"Tab never reaches {name}")


@pytest.fixture(params=["mouse", "keyboard"])
def use(request, page):
    """Operates the control of that name: types `text` into it, or else presses it."""

    def operate(name, text=None, *, leaves=False):
        if request.param == "keyboard":
            tab_to(page, name)
            act = (lambda: page.keyboard.type(text)) if text else lambda: page.keyboard.press(" ")
        else:
            pattern = re.compile(rf"^\s*{re.escape(name)}")
            control = page.get_by_label(pattern).or_(
                page.locator("button, summary", has_text=pattern)
            )
            control = control.filter(visible=True).first
            act = (lambda: control.fill(text)) if text else control.click
        if not leaves:
            return act()
        with page.expect_navigation():
            act()
        return screen(page)

    return operate


def test_every_steer_on_the_page(page, use):
    study = laptops(rounds=5, max_iter=2)
    with serving(study) as address:
        page.goto(address)
        screen(page)
        use("Limit on Price")
        use("Price at most", "100")
        use("Set the limit", leaves=True)
        expect(page.get_by_role("alert")).to_contain_text("The best that can be had is 449")
        page.get_by_label("Price at most").fill("1,300")
        use("Set the limit", leaves=True)
        assert study.ask().options[:, 2].max() <= 1300

        use("Rating of A", "70")
        use("More about C")
        use("C is unacceptable")
        use("Aim for values")
        use("Benchmark", "9000")
        use("Look there", leaves=True)
        expect(page.get_by_text("meets your aim")).to_be_visible()
        assert study.history[0][1] == [70, None, "unacceptable", None]

        label = study.ask().labels[study.ask().options[:, 2].argmax()]
        use(f"More about {label}")
        expect(page.get_by_text("Repair score").filter(visible=True)).to_have_count(1)
        use(f"{label}: Price better")
        use(f"{label}: Benchmark may get worse")
        use(f"{label}: Battery hours may get worse")
        use(f"Find one like {label}", leaves=True)
        expect(page.get_by_text("from your critique").first).to_be_visible()

        wanted = study.ask().options[1]
        use("More about B")
        assert use("Take B", leaves=True) == "result"
        assert (study.result.z == wanted).all()
        assert [text.split()[0] for text in events()] == [
            "limit:",
            study.history[0][0].names[0].split()[0],
            "aim:",
            "like",
            "accepted",
        ]
        assert "nadir" not in page.inner_text("body")
        assert use("Go on answering", leaves=True) == "ratings"

        use("Limit on Price")
        use("Lift it", leaves=True)
        assert study.limits == {}
        use("Undo the last steer", leaves=True)
        assert study.limits == {"Price": 1300}


@pytest.mark.parametrize(("reached", "focused"), [("summary", "input"), ("button", "button")])
def test_an_opened_limit_takes_the_focus_unless_quick_keys_are_ahead(page, reached, focused):
    with serving(laptops()) as address:
        page.goto(address)
        screen(page)
        page.locator("details.limit").first.evaluate(
            """(limit, reached) => new Promise((done) => {
                limit.addEventListener("toggle", () => done());
                limit.open = true;
                limit.querySelector(reached).focus();
            })""",
            reached,
        )
        assert page.evaluate("document.activeElement.localName") == focused


def test_a_round_on_a_phone_is_short_and_keeps_its_ranges(page):
    study = laptops(candidates=7)
    run(study, simulated(study.problem), 1)
    page.set_viewport_size(PHONE)
    with serving(study) as address:
        page.goto(address)
        screen(page)
        assert page.locator("#answer").bounding_box()["height"] < 1000
        expect(page.locator(".ends").last).to_be_visible()
        expect(page.locator(".pinned")).to_have_count(1)


def test_every_steer_at_the_terminal(cli):
    typed = ["help", "limit price >= 5", "limit Price 100", "limit Price <= 1,300", "show a", "70"]
    typed += ["aim battery hours 12, Benchmark=7,000", "reject C"]
    typed += ["critique A improve Price relax Battery hours and Benchmark", "history", "accept a"]
    options = ("--study", "s.json", "--method", "ffann", "--candidates", "3", "-o", "max_iter=3")
    ended = cli("solve", LAPTOPS, *COLUMNS, *options, "--limit", "Benchmark>=3000", typed=typed)
    assert ended.code == 0
    for text in ("critique B improve", 'is "Price<=5"', "can be had is", "Repair score"):
        assert text in ended.out
    assert events()[:4] == [
        "limit: Benchmark at least 3.000",
        "limit: Price at most 1.300",
        "{}: 70, {}: blank, {}: blank".format(*Study.load("s.json").history[0][0].names),
        "aim: Battery hours 12, Benchmark 7.000",
    ]
    assert len(events()) == 7
    assert "nadir" not in ended.out


def test_no_heading_wraps_at_80_columns():
    names = ["Battery hours", "Repair score", "Price in euros", "Weight in kg", "Benchmark score"]
    points = [[1000 * (i == j) + i for i in range(5)] for j in range(5)]
    problem = Problem.from_points(points, names=names, labels=["A rather long name"] * 5)
    shown = Screen()
    shown.console = Console(width=80, record=True)
    shown.question(Study(problem, "tchebycheff").ask())
    text = shown.console.export_text()
    assert all(f"{name} ↑" in text for name in names)


def disc():
    x = cp.Variable(2, name="reach")
    return Problem.from_cvxpy(
        {"east": cp.Maximize(x[0]), "north": cp.Maximize(x[1])}, [cp.norm(x) <= 1]
    )


def test_a_study_of_a_cvxpy_model_is_reported_and_shown_without_it(cli):
    study = Study(disc(), path="s.json", **QUICK["ensemble"])
    run(study, simulated(study.problem), 1)
    unfinished = cli("resume", "s.json")
    assert (unfinished.code, "best solution so far" in unfinished.out) == (2, True)
    assert "problem=" in unfinished.err
    result, saved = study.finish(), Path("s.json").read_bytes()
    assert json.loads(cli("resume", "s.json", "--json").out) == result.to_dict()
    assert cli("report", "s.json").code == 0
    assert all(word in Path("s.html").read_text("utf-8") for word in ("north", "reach[1]", "★"))
    assert Path("s.json").read_bytes() == saved


@pytest.mark.parametrize("name", ["cvxpy", "module"])
def test_version_1_studies_of_python_objects_are_reported(cli, name):
    path = ROOT / "tests" / "fixtures" / "v1-own" / f"{name}.study.json"
    assert cli("report", path, "--out", "r.html").code == 0
    assert "Your answers" in Path("r.html").read_text("utf-8")


def test_serve_returns_the_result_when_the_person_is_done(page):
    study, returned = Study(disc(), "tchebycheff"), []
    with listen("127.0.0.1", 0) as free:
        port = free.getsockname()[1]
    thread = threading.Thread(
        target=lambda: returned.append(prefnet.serve(study, port=port, browser=False)), daemon=True
    )
    thread.start()
    while thread.is_alive() and not is_serving(port):
        thread.join(0.05)
    page.goto(f"http://127.0.0.1:{port}/")
    screen(page)
    wanted = study.ask().options[1]
    page.get_by_label("More about B").click()
    press(page, "Take B")
    page.get_by_role("button", name="Done").click()
    thread.join(60)
    assert returned[0].z.tolist() == wanted.tolist()


def is_serving(port):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        return opener.open(f"http://127.0.0.1:{port}/status").status == 200
    except OSError:
        return False


def test_a_long_wait_says_what_it_is_at_and_can_be_cut_short(page):
    class Patient(prefnet.Method):
        def step(self, context, state):
            watcher = watch.current()
            watcher.begin("Looking for options", 2, 7)
            watcher.solves = 4
            while not watcher.is_hurried:
                time.sleep(0.02)
            return prefnet.Outcome(context.subproblems.tchebycheff([1, 1]))

    with serving(Study(disc(), Patient())) as address:
        page.goto(address)
        expect(page.get_by_text("Looking for options (3 of 7): integer solve 4")).to_be_visible()
        page.get_by_role("button", name="Go on with what has been found").click()
        expect(page.get_by_text("You cut a search short")).to_be_visible(timeout=60_000)


def test_many_objectives_begin_with_what_matters(page):
    def level(objective, text):
        return page.get_by_role("group", name=objective, exact=True).get_by_label(text)

    rows = np.random.default_rng(0).random((40, 7))
    problem = Problem.from_points(rows, names=["<b>price", *"bcdefg"])
    with serving(Study(problem, path="s.json", **QUICK["ensemble"])) as address:
        page.set_viewport_size(PHONE)
        page.goto(address)
        page.get_by_role("link", name="Skip this").click()
        expect(page.get_by_role("button", name="Use these")).to_be_hidden()
        page.get_by_text("First, what matters to you?").click()
        press(page, "Use these")
        expect(page.get_by_text("Choose a number for at least one")).to_be_visible()
        level("<b>price", "5").check()
        level("c", "1").check()
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
        assert press(page, "Use these") == "ratings"
        page.get_by_text("Say what matters to you").click()
        expect(level("<b>price", "5")).to_be_checked()
        level("c", "not said").check()
        press(page, "Use these")
    assert events() == ["importance: <b>price 5, c 1", "importance: <b>price 5, c not stated"]
