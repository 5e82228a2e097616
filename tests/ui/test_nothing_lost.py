"""Random typing, slips, steers, undo, skip, reload and restart, against a tally kept here."""

import html
import re

import numpy as np
import pytest
from fastapi.testclient import TestClient

from prefnet import Problem, Study
from prefnet.ui.web.app import create_app
from prefnet.ui.web.guard import Guard
from tests.ui.browsing import settled

pytestmark = pytest.mark.hasty

PRICES = np.arange(10, 130, 10)
NAMES = [f"item-{letter}" for letter in "abcdefghijkl"]
# Every third row is beaten by its neighbour.
TABLE = Problem.from_points(
    np.c_[PRICES, np.sqrt(PRICES) - 2 * (np.arange(12) % 3 == 2)], ["min", "max"], labels=NAMES
)
ACTIONS = {"type": 9, "slip": 1, "mark": 3, "clear": 1, "continue": 3, "skip": 1, "undo": 3}
ACTIONS |= {"limit": 1, "aim": 1, "reject": 1, "accept": 1, "finish": 1, "restart": 1, "change": 1}


class Visitor:
    """Sends what the page's forms and script would, and knows the study only by the page."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        method = "ensemble" if seed % 4 == 0 else "tchebycheff"
        Study(TABLE, method, seed, "s.json", feedback="ratings", rounds=4, candidates=3)
        self.numbers = iter(f"{whole}.{tenth}" for tenth in range(1, 10) for whole in range(11, 99))
        self.typed = set()  # each number is typed only once, so it can be traced
        self.vetoes = []  # the rows, until they are taken back
        self.restart()

    def restart(self):
        app = create_app(Study.load("s.json"), Guard.for_host("127.0.0.1"))
        self.client = TestClient(app, "http://127.0.0.1")
        self.reload()

    def reload(self, address="/"):
        page = settled(self.client, address)
        self.page = html.unescape(page)
        self.turn = re.search(r'data-turn="(\w+)"', page)[1]
        self.boxes = dict(re.findall(r'name="(\d+)" value="([^"]*)" size', self.page))
        self.rows = re.findall(r'<p class="tag">(?:★ )?(item-\w)', self.page)[-len(self.boxes) :]

    def post(self, action, **fields):
        self.client.post(f"/{action}", data={"turn": self.turn, **fields}, follow_redirects=False)
        self.reload()

    def beside(self, action, **fields):
        self.post(action, **fields, **{f"draft:{name}": text for name, text in self.boxes.items()})

    def overwrite(self, text):
        box = self.rng.integers(len(self.boxes))
        old = self.boxes[str(box)]
        self.typed.discard(old)
        if old == "x":
            self.take_back(self.rows[box])
        self.boxes[str(box)] = text
        if text == "x":
            self.vetoes.append(self.rows[box])
        elif text:
            self.typed.add(text)

    def take_back(self, row):
        self.vetoes = [own for own in self.vetoes if own != row]

    def act(self, action):
        events = Study.load("s.json").controller.history.events
        if action == "restart":
            self.restart()
        elif action == "undo" and events:
            self.undo(events[-1])
        elif action == "change" and (answers := [e for e in events if e.question]):
            index = self.rng.integers(len(answers))
            self.reload(f"/?revise={index}")
            if not any(float(text) > 100 for text in self.boxes.values() if text not in ("", "x")):
                self.overwrite("x")
                self.post("revise", index=index, **self.boxes)
            self.reload()
        elif self.boxes:
            self.on_question(action, len(events))

    def undo(self, event):
        """What the last input said is taken back, and nothing else."""
        solutions = Study.load("s.json").controller.solutions
        for solution in event.rejected:
            self.take_back(TABLE.label_of(solutions[solution].x))
        if event.question and event.answer != "skip":
            self.typed -= {f"{entry:g}" for entry in event.answer if isinstance(entry, float)}
        self.post("undo")

    def on_question(self, action, events):
        option = self.rng.integers(len(self.boxes))
        row = self.rows[option]
        texts = {"type": next(self.numbers), "mark": "x", "clear": ""}
        texts["slip"] = f"4{texts['type']}"
        if action in texts:
            self.overwrite(texts[action])
            self.post("draft", **self.boxes)
        elif action in ("continue", "skip"):
            self.post("answer", **self.boxes, **({"skip": "1"} if action == "skip" else {}))
        elif action == "limit":
            self.beside("limit", objective=0, value=self.rng.integers(60, 130))
        elif action == "aim":
            self.beside("aim", **{"aim-0": self.rng.integers(10, 130)})
        elif action != "undo" and action != "change":
            self.beside(action, option=option)
            if action == "reject" and len(Study.load("s.json").controller.history.events) > events:
                self.vetoes.append(row)

    def check(self):
        study = Study.load("s.json")
        in_force = {f"{e:g}" for _, answer in study.history for e in answer if isinstance(e, float)}
        aside = " ".join(re.findall(r"Typed, but not counted\.[^<]*", self.page))
        on_screen = {*self.boxes.values(), *re.findall(r"\d+\.\d", aside)}
        assert self.typed <= in_force | on_screen
        if found := re.search(r"Your solution: (item-\w)", self.page):
            runners_up = re.findall(r'<p class="tag">(item-\w)', self.page)
            assert not {found[1], *runners_up} & set(self.vetoes)
            assert PRICES[NAMES.index(found[1])] <= study.limits.get("f1", np.inf)
        return bool(found)


@pytest.mark.parametrize("seed", range(12))
def test_every_entry_is_in_force_or_on_the_screen_and_no_veto_is_passed_over(seed):
    visitor = Visitor(seed)
    chances = np.array(list(ACTIONS.values())) / sum(ACTIONS.values())
    for _ in range(50):
        visitor.act(visitor.rng.choice(list(ACTIONS), p=chances) if visitor.boxes else "undo")
        visitor.check()
    if visitor.boxes:
        visitor.post("answer", skip="1", **visitor.boxes)
        visitor.post("finish")
    assert visitor.check() or "You have ruled out every option" in visitor.page


def test_a_row_that_only_a_ruled_out_one_beats_can_be_the_result():
    problem = Problem.from_points([[1, 9], [8, 8], [7, 7], [9, 1]], labels=list("PQRS"))
    study = Study(problem, "tchebycheff", feedback="ratings")
    study.ask()
    study.tell({"P": 10, "Q": "unacceptable", "S": 10})
    study.tell({study.ask().names[0]: 80})
    assert study.result.label == "R"


def test_a_ruled_out_row_stays_out_though_it_now_beats_all_others():
    rows = {"name": list("PQR"), "a": [8, 1, 7], "b": [8, 9, 2], "c": [1, 2, 9]}
    first = Study(Problem.from_table(rows, ["a", "b", "c"], label="name"))
    first.reject("P")
    rows["b"][1] = 7
    assert (
        Study(Problem.from_table(rows, ["a", "b"], label="name"), previous=first).finish().label
        != "P"
    )


def test_with_every_option_ruled_out_the_page_and_the_terminal_name_no_result(cli):
    study = Study(Problem.from_points([[1, 2], [2, 1]]), path="s.json")
    study.ask()
    study.tell(["unacceptable"] * 2)
    assert "no result" in cli("resume", "s.json").out
    client = TestClient(
        create_app(Study.load("s.json"), Guard.for_host("127.0.0.1")), "http://127.0.0.1"
    )
    assert "You have ruled out every option" in client.get("/").text
    assert client.get("/result.csv").status_code == 404
