"""The code in the README and the docs runs, and the API page matches the code."""

import inspect
import re
import runpy
import shlex
import shutil

import matplotlib.pyplot as plt
import pytest

import prefnet
from prefnet.ui.web import server
from tests.helpers import EXAMPLES, ROOT, write

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda p: p.name
)
def test_the_code_on_a_page_runs(page, cli, monkeypatch):
    shutil.copytree(EXAMPLES, "examples")
    monkeypatch.setattr(server, "run", lambda study, listener, *_, **__: listener.close())
    names = {}
    for language, code in BLOCK.findall(page.read_text()):
        if language == "toml":
            write("workshop.toml", code)
        elif language == "python":
            exec(code, names)
        for command in re.findall(r"^prefnet (.*)", code, re.MULTILINE):
            finished = cli(*shlex.split(command, comments=True), typed=["quit"])
            assert finished.code == 0, (command, finished.err)
    plt.close("all")


def test_the_portfolio_example_obeys_its_new_constraint():
    assert runpy.run_path(EXAMPLES / "portfolio.py")["share"].value[0] == pytest.approx(
        0.4, abs=1e-3
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_api_page_gives_the_real_signatures():
    text, checked = (ROOT / "docs" / "api.md").read_text(), 0
    for name in prefnet.__all__:
        assert name in text
    for dotted, arguments in re.findall(r"`([\w.]+)\(([\w, *]*)\)`", text):
        if dotted.split(".")[0] in {*dir(prefnet)} - {"plots"}:
            function = prefnet
            for part in dotted.split("."):
                function = getattr(function, part)
            assert re.findall(r"\w+", arguments) == list(inspect.signature(function).parameters), (
                dotted
            )
            checked += 1
    assert checked > 20
