"""The command, in a process of its own, from an empty page to a result, as people would use it."""

import csv
import io
import re
from pathlib import Path

from PIL import Image
from playwright.sync_api import expect

from tests.flats import FLATS, rows_of, write_flats
from tests.ui.browsing import (
    DESKTOP,
    PHONE,
    at_both_sizes,
    command,
    downloaded,
    fits,
    press,
    screen,
)

SHARED_FLATS = Path(__file__).parents[3] / "shared/cases/faults/studies/flats.csv"
QUICK = ("--rounds", "2")


def answer_all(page, rows, worth):
    """Rates each option by the `worth` of the row that its tag names."""
    while screen(page) == "ratings":
        assert fits(page)
        for option in page.locator(".option[data-option]").all():
            label = re.search(r"Flat \d+", option.locator(".tag").inner_text())[0]
            option.get_by_label("Rating of").fill(str(round(worth(rows[label]))))
        press(page, "Continue")


def say_what_is_unsure(page):
    page.get_by_label("Balcony", exact=True).select_option("Yes is better")
    page.get_by_label("Floor", exact=True).select_option("Learn which value I like")


def thrifty(row):
    return 100 - float(row["Rent (€)"]) / 20


def roomy(row):
    return 0.9 * float(row["Area m²"])


@at_both_sizes
def test_from_an_empty_page_to_a_report(page, size):
    file = SHARED_FLATS if size is DESKTOP and SHARED_FLATS.exists() else write_flats()
    rows = rows_of(file)
    page.set_viewport_size(size)
    with command("serve", *QUICK) as served:
        page.goto(served.address)
        expect(page.get_by_text("up to 10 MiB")).to_be_visible()
        page.get_by_label("Your table").set_input_files(file)
        assert press(page, "Continue") == "columns"
        guesses = [page.get_by_label(name, exact=True).input_value() for name in FLATS]
        assert guesses == ["label", "min", "max", "min", "category", "ask", "ask", "", "picture"]
        say_what_is_unsure(page)
        assert press(page, "Begin") == "ratings"
        link = page.get_by_role("link", name="Link ↗").first
        assert link.get_attribute("href").startswith("https://flats.example/")
        answer_all(page, rows, thrifty)
        assert screen(page) == "result"
        assert fits(page)
        winner = page.locator("h1").inner_text().partition(": ")[2]
        report = downloaded(page, "Download the report")
        table = list(csv.DictReader(io.StringIO(downloaded(page, "Download all rows"))))
    assert sorted(map(thrifty, rows.values()))[-3] <= thrifty(rows[winner])
    assert table[0]["Flat"] == winner
    assert {row["Flat"]: {name: row[name] for name in FLATS} for row in table} == rows
    assert all(row["why it is behind"] for row in table[1:])
    assert "<script" not in report
    page.goto("about:blank")
    page.set_content(report)
    expect(page.locator(".ranking tr")).to_have_count(len(rows) + 1)


def test_two_people_in_two_browsers_reach_a_joint_result(browser, page):
    file = write_flats()
    rows = rows_of(file)
    Path("photos").mkdir()
    for row in rows.values():
        Image.new("RGB", (40, 30), "teal").save(row["Photo"])
    phone = browser.new_context(viewport=PHONE).new_page()
    with command("serve", file, "--people", "north,south", *QUICK) as served:
        page.goto(served.address)
        say_what_is_unsure(page)
        assert press(page, "Begin") == "group"
        organiser = page.url
        links = [page.get_by_label(f"The link of {n}").inner_text() for n in ("north", "south")]
        page.goto(links[0])
        phone.goto(links[1])
        assert screen(phone) == "ratings"
        assert phone.locator("img").first.evaluate("image => image.naturalWidth") == 40
        answer_all(page, rows, thrifty)
        expect(page.get_by_text("once 1 more person has too")).to_be_visible()
        answer_all(phone, rows, roomy)
        for own in (page, phone):
            expect(own.locator("h1").first).to_contain_text("The joint result", timeout=60_000)
        heading = page.locator("h1").first.inner_text()
        report = downloaded(phone, "Download the group’s report")
        page.goto(organiser)
        assert page.locator("h1").first.inner_text() == heading
    phone.context.close()

    def least_share(row):
        ends = [sorted(map(worth, rows.values())) for worth in (thrifty, roomy)]
        own = zip((thrifty(row), roomy(row)), ends, strict=True)
        return min((value - end[0]) / (end[-1] - end[0]) for value, end in own)

    best = max(map(least_share, rows.values()))
    assert least_share(rows[heading.partition(": ")[2]]) > best - 0.1
    assert "data:image/png" in report
    assert not any(link.split("/")[-2] in report for link in (*links, organiser))
