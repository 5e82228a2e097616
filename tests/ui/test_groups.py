"""A group behind the server: its links, its organiser, and many people at once."""

import csv
import io
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import numpy as np
import pytest
from fastapi.testclient import TestClient

from prefnet import Group, Problem
from prefnet.ui.web.app import create_app
from prefnet.ui.web.guard import Guard
from tests.ui.browsing import command, settled

pytestmark = pytest.mark.hasty

POINTS = [[9, 1], [7, 7], [1, 9]]
NAMES = ["<b>north</b>", "=south", "west"]


def rate(client, link, rating):
    """Gives each option `rating(place)`, and returns those."""
    page = settled(client, link)
    ratings = [rating(place) for place in range(page.count('aria-label="Rating of'))]
    turn = re.search(r'name="turn" value="(\w+)"', page)[1]
    fields = {"turn": turn} | {str(place): own for place, own in enumerate(ratings)}
    assert client.post(f"{link}answer", data=fields, follow_redirects=False).status_code == 303
    return ratings


def served_group(host="127.0.0.1"):
    group = Group(Problem.from_points(POINTS), NAMES, "g.json", rounds=1)
    client = TestClient(create_app(group, Guard.for_host(host)), "http://127.0.0.1")
    return group, client, [f"/p/{token}/" for token in group.tokens.values()]


@pytest.mark.parametrize("host", ["127.0.0.1", "0.0.0.0"])
def test_a_link_opens_that_persons_study_alone(host):
    group, client, (north, south, _, organiser) = served_group(host)
    rate(client, north, lambda place: 61.25 + place)
    wrong = [north[:-2] + "/", north[:-1] + "x/", north.swapcase(), "/p//", "/p/é/", "/", "/p/"]
    wrong += ["/p/0/", "/p/west/", "/static/"]
    for root in wrong:
        for name in ("", "status", "answers.csv", "result.json", "report.html"):
            assert client.get(root + name).status_code in (401, 404)
        assert client.post(f"{root}finish").status_code == 401
    assert client.post(f"{north}close").status_code == 404
    assert [len(group[name].history) for name in NAMES] == [1, 0, 0]
    assert not group.left_out
    for name in ("", "answers.csv", "report.html", "joint-report.html", "joint-answers.csv"):
        seen = client.get(south + name).text
        assert not any(secret in seen for secret in ("61.25", north[3:-1], organiser[3:-1]))
    assert "61.25" in client.get(f"{organiser}answers.csv").text


def test_the_organiser_sees_progress_and_closes_without_a_straggler():
    _, client, (north, south, west, organiser) = served_group()
    assert "Nobody has finished" in client.post(f"{organiser}close").text
    rate(client, north, lambda place: 30 * place)
    rate(client, south, lambda place: 90 - 30 * place)
    client.post(f"{organiser}close")  # neither has looked at their page since
    page = settled(client, organiser)
    assert "has not begun, and is left out" in page
    assert "closed without west" in page
    assert "closed this decision without you" in settled(client, west)
    assert list(client.get(f"{organiser}result.json").json()["shares"]) == NAMES[:2]
    assert list(Group.load("g.json").result.shares) == NAMES[:2]
    for text in (page, settled(client, north), client.get(f"{south}joint-report.html").text):
        assert "&lt;b&gt;north" in text
        assert "<b>north" not in text
    for name in ("answers.csv", "rows.csv", "result.csv"):
        cells = [
            c for row in csv.reader(io.StringIO(client.get(organiser + name).text)) for c in row
        ]
        assert any("=south" in cell for cell in cells)
        assert not any(cell.startswith("=") for cell in cells)
    assert "2 of 3 have finished" in client.post(f"{organiser}reopen").text
    assert client.get(f"{organiser}result.json").status_code == 404


def test_thirty_people_at_once_and_a_kill_lose_no_answer():
    points = np.random.default_rng(0).dirichlet([1, 1], 40)
    np.savetxt("options.csv", points, delimiter=",", header="a,b", comments="")
    names = [f"person {number}" for number in range(30)]
    flags = ("--maximize", "a,b", "--rounds", "2", "--candidates", "3", "-o", "max_iter=1")
    given = {name: [] for name in names}

    def everybody_answers(links):
        def answer(number):
            name = names[number]
            first = 3 * number + len(given[name])
            given[name].append(rate(client, links[name], lambda place: (first + 5 * place) % 101))

        client = httpx.Client(timeout=300, trust_env=False)
        with client, ThreadPoolExecutor(len(names)) as pool:
            list(pool.map(answer, range(len(names))))

    with command("serve", "options.csv", "--people", ",".join(names), *flags) as first:
        everybody_answers(first.links)
    with command("serve", "options.group.json") as second:
        assert [Path(link).name for link in second.links.values()] == [
            Path(link).name for link in first.links.values()
        ]
        everybody_answers(second.links)
    group = Group.load("options.group.json")
    assert {name: [answer for _, answer in group[name].history] for name in names} == given
    assert len({str(answers) for answers in given.values()}) == len(names)
