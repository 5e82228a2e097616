"""The server's guards, the report and the plots. Requests go straight to the app."""

import logging
import re
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import uvicorn
from fastapi.testclient import TestClient

import prefnet
from prefnet import Problem, Study, plots
from prefnet.benchmark import paper_example
from prefnet.ui.web.app import create_app
from prefnet.ui.web.guard import LARGEST_REQUEST, Guard
from tests.helpers import CASES, QUICK, run, simulated
from tests.study.test_faults import break_solver

pytestmark = pytest.mark.hasty

HOSTILE = Problem.from_points(
    [[1, 9], [4, 7], [6, 4], [9, 1]],
    names=["<b>cost</b>", "=cmd() $x^$"],
    units=["<i>", '"'],
    labels=["<script>alert(1)</script>", "<b>", "</style><b>", "@x"],
    name="<b>title",
)


def serve(guard=None, problem=HOSTILE):
    study = Study(problem, "tchebycheff", path="s.json", candidates=2)
    study.ask()
    return TestClient(
        create_app(study, guard or Guard.for_host("127.0.0.1")), "http://127.0.0.1:8765"
    )


def settled(client):
    while 'data-screen="busy"' in (page := client.get("/").text):
        pass
    return page


def turn(client):
    return re.search(r'name="turn" value="(\w+)"', settled(client))[1]


def answers():
    return [answer for _, answer in Study.load("s.json").history]


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "evil.example"},
        {"Host": "127.0.0.1.evil.example:8765"},
        {"Host": "evil.example@127.0.0.1"},
        {"Origin": "http://evil.example"},
        {"Origin": "http://127.0.0.1:9999"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
)
def test_foreign_requests_are_refused(headers):
    client = serve()
    assert (
        client.post("/answer", data={"turn": turn(client), "pick": 0}, headers=headers).status_code
        == 403
    )
    assert answers() == []


def test_beyond_loopback_a_token_is_needed():
    guard = Guard.for_host("0.0.0.0")
    client = serve(guard)
    assert [client.get(path).status_code for path in ("/", "/result.json", "/?token=é")] == [
        401
    ] * 3
    assert client.get(f"/?token={guard.token}").status_code == 200
    assert client.get("/").status_code == 200
    assert client.get("/", headers={"Host": "evil.example"}).status_code == 403


def test_large_requests_are_refused_with_or_without_a_length():
    client, body = serve(), b"x" * (LARGEST_REQUEST + 1)
    assert [
        client.post("/answer", content=content).status_code for content in (body, iter([body]))
    ] == [413, 413]


def test_a_form_counts_once():
    client = serve()
    form = {"turn": turn(client), "pick": 0}
    client.post("/answer", data=form)
    settled(client)
    assert "already answered" not in client.post("/answer", data=form).text
    assert "already answered" in client.post("/answer", data=form | {"pick": 1}).text
    assert answers() == [[0]]
    client.post("/undo", data={"turn": turn(client)})
    client.post("/answer", data=form)
    assert answers() == []


def test_the_page_takes_up_answers_given_elsewhere():
    client = serve()
    stale = turn(client)
    Study.load("s.json").tell(1)
    client.post("/answer", data={"turn": stale, "pick": 0})
    assert "Round 2" in settled(client)
    assert answers() == [[1]]


def test_a_failed_solve_can_be_tried_again(monkeypatch):
    client = serve(problem=paper_example())
    form = {"turn": turn(client), "pick": 0}
    with monkeypatch.context() as patch:
        break_solver(patch)
        client.post("/answer", data=form)
        assert re.search("Out of order.*The best solution so far", settled(client), re.DOTALL)
    client.post("/retry", data={"turn": turn(client)})
    assert "Round 2" in settled(client)


@pytest.mark.parametrize("answered", [0, 1, None])
def test_a_report_is_self_contained_and_escaped(cli, answered):
    study = Study(HOSTILE, path="s.study.json", **QUICK["ensemble"] | {"candidates": 2})
    run(study, simulated(HOSTILE), answered)
    before = Path("s.study.json").read_bytes()
    assert "s.html" in cli("report", "s.study.json").out
    report = Path("s.html").read_text().replace('href="data:,"', "")
    assert not re.search(r"<script|<form|src=|href=|url\(|<b>(cost|title)|<i>", report)
    assert ("&lt;b&gt;cost" in report, "What matters" in report) == (
        answered != 0,
        answered is None,
    )
    assert Path("s.study.json").read_bytes() == before


def test_without_the_web_extra_the_message_says_how_to_install_it(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "fastapi", None)
    assert 'pip install ".[web]"' in cli("serve", CASES / "river.toml").err


def test_plots_show_the_studys_own_numbers():
    study = Study(HOSTILE, **QUICK["ensemble"] | {"candidates": 2})
    first, _ = run(study, simulated(HOSTILE))
    figures = [
        plots.candidates(first),
        plots.progress(study),
        plots.value_surface(study.result),
        plots.front(study),
    ]
    lines = [figure.axes[0].lines for figure in figures]
    assert lines[0][0].get_ydata() == pytest.approx((first.options[0] - 1) / 8)
    assert lines[1][-1].get_ydata()[-1] == pytest.approx(
        max(max(answer) for _, answer in study.history)
    )
    assert (
        lines[2][0].get_xydata().tolist()
        == lines[3][-1].get_xydata().tolist()
        == [study.result.z.tolist()]
    )
    assert lines[3][0].get_xydata().tolist() == HOSTILE.program.points.tolist()
    for figure in figures:
        figure.canvas.draw()
    plt.close("all")


@pytest.mark.parametrize("method", ["aksoy", "utopian", "reduced-gradient"])
def test_the_path_of_each_kind_of_method(method):
    problem = prefnet.load_problem(CASES / "constant-term.toml")
    study = Study(problem, method, **QUICK.get(method, {}))
    count = len(run(study, simulated(problem), 2))
    front, *others = plots.front(study).axes[0].lines
    (path,) = (line for line in others if line.get_label() == "path")
    assert front.get_xydata().sum(axis=1) == pytest.approx(7.5)
    assert (
        len(path.get_xydata()) == len(plots.progress(study).axes[0].lines[0].get_xdata()) == count
    )
    plt.close("all")


def test_serving_leaves_the_users_logging_alone(monkeypatch):
    handler = logging.FileHandler("log", "w")
    monkeypatch.setattr(uvicorn.Server, "run", lambda self, sockets: sockets[0].close())
    prefnet.serve(Study(HOSTILE, "tchebycheff"), port=0, browser=False)
    handler.emit(logging.makeLogRecord({"msg": "after"}))
    handler.close()
    assert Path("log").read_text() == "after\n"
