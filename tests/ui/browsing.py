"""Serving a study to Chromium, and finding one's way on the page."""

import contextlib
import re
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
import uvicorn

from prefnet import Study
from prefnet.cli import main
from prefnet.ui.web.app import create_app
from prefnet.ui.web.columns import ColumnPicker
from prefnet.ui.web.guard import Guard
from prefnet.ui.web.server import listen
from tests.haste import hastened
from tests.processes import FORKS, started

PHONE = {"width": 375, "height": 700}
DESKTOP = {"width": 1280, "height": 900}
at_both_sizes = pytest.mark.parametrize("size", [DESKTOP, PHONE], ids=["desktop", "phone"])


@contextlib.contextmanager
def serving(study, port=0):
    listener = listen("127.0.0.1", port)
    server = uvicorn.Server(
        uvicorn.Config(create_app(study, Guard.for_host("127.0.0.1")), log_level="error")
    )
    thread = threading.Thread(target=server.run, args=([listener],))
    thread.start()
    try:
        yield f"http://127.0.0.1:{listener.getsockname()[1]}/"
    finally:
        server.should_exit = True
        thread.join()


def settled(client, link):
    pause = 0.05
    while re.search('data-screen="busy"|Looking for the joint', page := client.get(link).text):
        time.sleep(pause)
        pause = min(1.5 * pause, 2)  # or a crowd's polls would starve its solves
    return page


def screen(page):
    return page.locator("main:not([data-screen=busy])").get_attribute("data-screen")


def press(page, name):
    with page.expect_navigation():
        page.get_by_role("button", name=name).click()
    return screen(page)


def fits(page):
    """Whether the page needs no scrolling sideways, on a phone and on a desktop."""
    own, overflows = page.viewport_size, []
    for size in (PHONE if own["width"] > PHONE["width"] else DESKTOP, own):
        page.set_viewport_size(size)
        overflows.append(page.evaluate("document.documentElement.scrollWidth > innerWidth"))
    return not any(overflows)


def downloaded(page, name):
    with page.expect_download() as download:
        page.get_by_role("link", name=name).click()
    return Path(download.value.path()).read_text("utf-8-sig")


def boxes(page):
    return page.get_by_label("Rating of")


def rate(page, *entries):
    for index, entry in enumerate(entries):
        boxes(page).nth(index).fill(str(entry))


def entries(page):
    return [box.input_value() for box in boxes(page).all()]


def on_option(page, name, button):
    page.get_by_label(f"More about {name}", exact=True).click()
    return page.get_by_role("button", name=button)


def set_limit(page, objective, value):
    page.get_by_label(f"Limit on {objective}").click()
    page.locator(".limit[open] input").fill(value)
    with page.expect_navigation():
        page.locator(".limit[open]").get_by_role("button", name="Set the limit").click()
    return screen(page)


def picker_of(file=None, **given):
    """With the list of the studies that it begins."""
    begun = []

    def begin(problem, file, people, **earlier):
        begun.append(Study(problem, path=f"{len(begun)}.study.json", rounds=3, **earlier))
        return begun[-1]

    return ColumnPicker(file, begin, given), begun


def _run(words, pipe):
    sys.argv = ["prefnet", *words]
    with open(pipe.fileno(), "w", encoding="utf-8") as sys.stdout, hastened():
        main()


@contextlib.contextmanager
def command(*arguments):
    """Runs prefnet until it has printed an `address` to open. On leaving, it is killed."""
    output, pipe = FORKS.Pipe(duplex=False)
    with pipe:
        process = started(_run, [*map(str, arguments), "--port", "0", "--no-browser"], pipe)
    with output, open(output.fileno(), encoding="utf-8", closefd=False) as lines:
        try:
            links, printed = {}, ""
            for line in lines:
                printed += line
                if found := re.match(r"(.*?):? (http://\S+)", line):
                    links[found[1]] = found[2]
                if found and found[1] in ("Open", "The organiser's page"):
                    break
            assert links, "prefnet ended without an address"
            yield SimpleNamespace(address=list(links.values())[-1], links=links, printed=printed)
        finally:
            process.kill()
            process.join()
