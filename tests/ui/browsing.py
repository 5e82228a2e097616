"""Serving a study to Chromium, and finding one's way on the page."""

import contextlib
import threading

import uvicorn

from prefnet.ui.web.app import create_app
from prefnet.ui.web.guard import Guard
from prefnet.ui.web.server import listen

PHONE = {"width": 375, "height": 700}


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


def screen(page):
    return page.locator("main:not([data-screen=busy])").get_attribute("data-screen")


def press(page, name):
    with page.expect_navigation():
        page.get_by_role("button", name=name).click()
    return screen(page)
