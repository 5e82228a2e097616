"""A group on the page: what each person may see, and what is said of them."""

import contextlib
import html
import re

import numpy as np
import pytest
from fastapi.testclient import TestClient
from playwright.sync_api import expect

from prefnet import Group, Problem
from prefnet.ui.web.app import create_app
from prefnet.ui.web.guard import Guard
from tests.helpers import EXAMPLES, write
from tests.ui.browsing import (
    PHONE,
    command,
    fits,
    on_option,
    press,
    rate,
    screen,
    serving,
    set_limit,
    settled,
)

pytestmark = pytest.mark.hasty

LAPTOPS = Problem.from_table(
    EXAMPLES / "laptops.csv", ["Benchmark"], ["Price", "Weight kg"], "Model"
)
HOTELS = Problem.from_points(
    [[60, 2], [100, 4], [105, 4], [200, 5]], ["min", "max"], labels=["Alba", "Brio", "Coro", "Duna"]
)
FILES = ["result.json", "result.csv", "rows.csv", "report.html", "answers.csv"]


def all_that_north_can_fetch(group):
    client = TestClient(create_app(group, Guard.for_host("127.0.0.1")), "http://127.0.0.1")
    root = f"/p/{group.tokens['north']}/"
    page = settled(client, root)
    names = ["?revise=0", "columns", "upload", *FILES, *(f"joint-{name}" for name in FILES)]
    names += re.findall(rf'href="{root}([^"]+)"', page)
    fetched = {"": page} | {name: client.get(root + name).text for name in names}
    fetched["status"] = repr(client.get(f"{root}status").json().keys())
    return {
        name: re.sub(
            r'(data-news|"opened" value)="\w+"', "", html.unescape(text).replace(root[:-1], "")
        )
        for name, text in fetched.items()
    }


def test_what_one_link_fetches_is_the_same_whatever_else_another_has_said():
    """South's ratings, values of rows and limit differ. The result and south's best do not."""

    def fetched(ratings, limit):
        points = [[1, 9], [3, 8], [6, 6], [8, 3], [9, 1]]
        group = Group(Problem.from_points(points, labels=list("PQRST")), ["north", "south"])
        group["south"].limit("f1", limit)
        for person, own in (("north", [20, 40, 90, 50, 10]), ("south", ratings)):
            question = group[person].ask()
            group[person].tell([own["PQRST".index(name)] for name in question.names])
        assert group.result.label == "R"
        return all_that_north_can_fetch(group), group.result.row_shares[1]

    one, values = fetched([61.25, 72.25, 95.25, 33.25, 13.25], 0.625)
    other, other_values = fetched([0, 11.75, 99.75, 64.75, "unacceptable"], 2.875)
    assert np.abs(values - other_values).max() > 0.3
    assert "The joint result: R" in one["joint-report.html"]
    assert one == other
    assert not re.search(r"(61|72|95|33|13)\.25|0\.625", " ".join(one.values()))


def test_a_best_that_lies_on_a_limit_is_not_shown_to_others():
    group = Group(Problem.linear(np.eye(2), [[1, 1]], [1000]), ["north", "south"], rounds=2)
    group["south"].limit("f1", 317.25)
    for person, weights in (("north", [0.09, 0.01]), ("south", [0.01, 0.09])):
        while (question := group[person].ask()) is not None:
            group[person].tell(question.options @ weights)
    assert group.result.bests["south"].z[0] == pytest.approx(317.25, abs=1)
    fetched = all_that_north_can_fetch(group)
    assert "could give away a limit" in fetched[""]
    assert "Best for south" not in fetched[""] + fetched["joint-report.html"]
    assert '"south": null' in fetched["joint-result.json"]
    assert not re.search(r"\b317\.[23]", " ".join(fetched.values()))


@contextlib.contextmanager
def seated(page, problem, people=("north", "south"), **options):
    """The group, each person's tab, and the organiser's."""
    group = Group(problem, people, "g.json", **{"rounds": 3, "candidates": 4} | options)
    with serving(group) as address:
        tabs = [page.context.new_page() for _ in group.tokens]
        for tab, token in zip(tabs, group.tokens.values(), strict=True):
            tab.set_viewport_size(PHONE)
            tab.goto(f"{address}p/{token}/")
            screen(tab)
        yield group, *tabs
        # News may reload a tab at any moment, so each is measured in one that gets none.
        page.route("**/status", lambda route: route.abort())
        for tab, token in zip(tabs, group.tokens.values(), strict=True):
            tab.close()
            page.goto(f"{address}p/{token}/")
            assert fits(page)


def joint(tab):
    expect(tab.locator(".joint h1")).to_be_visible(timeout=60_000)
    return tab.locator(".joint").inner_text()


def take(tab, letter):
    with tab.expect_navigation():
        on_option(tab, letter, "Take").click()
    assert screen(tab) == "result"


def test_people_are_told_who_sees_what_and_a_taken_option_is_their_best(page):
    with seated(page, LAPTOPS) as (group, north, south, organiser):
        expect(north.get_by_text("They do not see your ratings")).to_be_visible()
        names = group["north"].ask().names
        rate(north, 90, 10, 50, 60)
        take(north, "B")
        take(south, "C")
        shown = joint(south)
        assert f"Best for north: {names[1]}" in shown
        assert f"Best for south: {names[2]}" in shown
        assert "content with any" not in shown
        assert group["north"].history[0][1] == [90, 10, 50, 60]
        assert ("ranking" in shown, "whole ranking" in joint(organiser)) == (False, True)


def test_an_option_that_both_take_in_round_two_is_the_result(page):
    with seated(page, LAPTOPS) as (group, north, south, _):
        for tab in (north, south):
            rate(tab, 90, 10, 50, 60)
            press(tab, "Continue")
        name = group["north"].ask().names[-1]
        for person, tab in (("north", north), ("south", south)):
            take(tab, "ABCD"[group[person].ask().names.index(name)])
        assert joint(north).startswith(f"The joint result: {name}")


def test_a_row_that_only_a_vetoed_one_beats_suits_both(page):
    with seated(page, HOTELS) as (group, north, south, _):
        for person, tab, out in (("north", north, {"Brio", "Duna"}), ("south", south, {"Alba"})):
            rate(tab, *("x" if name in out else 60 for name in group[person].ask().names))
            if press(tab, "Continue") == "ratings":
                press(tab, "Finish now")
        shown = joint(north)
        assert (shown.startswith("The joint result: Coro"), "by somebody" in shown) == (True, False)


def test_limits_that_clash_are_named_and_silence_is_shown_as_such(page):
    with seated(page, LAPTOPS) as (_, north, south, organiser):
        set_limit(north, "Price", "905")
        set_limit(south, "Benchmark", "12.005")
        press(north, "Skip")
        rate(south, 70, 30)
        for tab in (north, south):
            if screen(tab) == "ratings":
                press(tab, "Finish now")
        shown, overview = joint(south), joint(organiser)
        assert "north’s limit on Price and south’s limit on Benchmark together" in shown
        assert ("905" in south.content(), "Price at most 905" in overview) == (False, True)
        assert "north put no option above another" in shown
        assert not re.search("Best for north|north settles|no clear difference", shown + overview)
        expect(north.get_by_text("you have no best of your own")).to_be_visible()


def test_one_round_is_shown_as_little_and_as_no_agreement(page):
    with seated(page, LAPTOPS) as (_, north, south, organiser):
        for tab in (north, south):
            rate(tab, 90, 10, 50, 60)
            press(tab, "Continue")
            press(tab, "Finish now")
        overview = joint(organiser)
        assert "south answered only 1 question" in joint(north)
        assert "too few answers to tell" in overview
        assert not re.search("Best for|settles for", overview)


def test_a_closed_decision_stays_and_a_change_is_confirmed_and_announced(page):
    with seated(page, LAPTOPS) as (group, north, south, organiser):
        names = group["north"].ask().names
        take(north, "A")
        stale = page.context.new_page()
        stale.goto(north.url)
        stale.route("**/status", lambda route: route.abort())
        rate(south, 40)
        expect(organiser.get_by_text("1 of 2 have finished")).to_be_visible(timeout=60_000)
        # News reloads the organiser's page, so a click must wait for the latest.
        expect(organiser.get_by_text("has begun")).to_be_visible(timeout=60_000)
        press(organiser, "Close without the rest")
        expect(organiser.get_by_text("will count north, and leave out south")).to_be_visible()
        assert not group.is_closed
        press(organiser, "Yes, close it")
        expect(south.get_by_text("closed this decision without you")).to_be_visible()
        expect(south.get_by_label("Rating of A")).to_have_value("40")
        take(south, "B")
        press(stale, "Go on answering")
        assert group["north"].controller.is_finished
        stale.close()
        for tab in (north, south, organiser):
            assert joint(tab).startswith(f"The joint result: {names[0]}")
        expect(north.get_by_role("button", name="Go on answering")).to_have_count(0)
        expect(organiser.get_by_text("has finished, and is left out")).to_be_visible(timeout=60_000)
        press(organiser, "Wait for everybody again")
        expect(organiser.get_by_text("will count south too")).to_be_visible()
        assert group.is_closed
        press(organiser, "Yes, reopen it")
        press(north, "Go on answering")
        expect(south.get_by_text("The decision is open again")).to_be_visible(timeout=60_000)


def test_the_first_command_again_names_the_earlier_group_and_a_rule_is_not_ignored(page, cli):
    write("t.csv", "Name,Price,Rating\nP,1,1\nQ,2,3\n")
    with command("serve", "t.csv", "--people", "north,south") as served:
        page.goto(served.address)
        assert press(page, "Begin") == "group"
    with command("serve", "t.csv", "--people", "north,south") as served:
        page.goto(served.address)
        expect(page.get_by_text("run: prefnet serve t.group.json")).to_be_visible()
        assert "prefnet serve t.group.json" in served.printed
    refusal = cli("serve", "t.group.json", "--rule", "mean", "--port", "0").err
    assert 'decides by the rule "worst-off"' in refusal
