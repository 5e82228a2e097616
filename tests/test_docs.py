"""The code in the README and the docs runs, and the API page matches the code."""

import doctest
import inspect
import itertools
import json
import re
import runpy
import shlex
import shutil
import tomllib
from dataclasses import is_dataclass
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import prefnet
from prefnet.benchmark.grid import cells_of
from prefnet.optimization.optimum import Optimum
from prefnet.ui.web import server
from solvers.dialogue.history import History
from solvers.methods.base import Context
from solvers.subproblems import subproblems_for
from solvers.subproblems.base import Subproblems
from tests.helpers import EXAMPLES, ROOT, assert_learned, write

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.DOTALL | re.MULTILINE)
RAISE_NOTHING = {"Result.to_dict", "Question.to_dict", "Optimum.to_dict", "benchmark.paper_example"}
RAISE_NOTHING |= {"PreferenceModel.part_worths", "Context.keep", "Context.points"}


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda p: p.name
)
@pytest.mark.hasty
@pytest.mark.usefixtures("no_workers", "no_pictures")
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


def test_the_install_lines_name_what_the_project_has():
    """They need the network, so they are not run. `.ci/check-package` tries other installs."""
    text = "\n".join(page.read_text() for page in PAGES)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = {*",".join(re.findall(r'pip install .*"\.\[(.*)\]"', text)).split(",")}
    assert {"all"} <= extras <= {*project["optional-dependencies"]}
    (torch_pin,) = {*re.findall(r"pip install (torch\S*)", text)}
    assert torch_pin in (ROOT / "constraints.txt").read_text().split()


@pytest.mark.hasty
def test_the_notebook_runs():
    names = {}
    for cell in json.loads((EXAMPLES / "first_study.ipynb").read_text())["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    plt.close("all")
    assert names["study"].result.z[1] <= 5


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.hasty
def test_the_survey_notebook_ends_near_the_best_speed(monkeypatch):
    shutil.copytree(EXAMPLES, ".", dirs_exist_ok=True)
    monkeypatch.syspath_prepend(".")
    names = {}
    for cell in json.loads((EXAMPLES / "survey_to_decision.ipynb").read_text())["cells"]:
        if cell["cell_type"] == "code" and not cell["source"][0].startswith("%"):
            exec("".join(cell["source"]), names)
    plt.close("all")
    assert len(list(Path("runs").glob("*/*/events.*"))) == 4 * 3
    # A typical one of the simulated people loses this much to price and to time.
    speeds = np.arange(40, 121)
    costs = 0.43 * (speeds / 40) ** 2 + 0.0011 * (10 + 1800 / speeds) ** 2
    assert names["result"].x[0] == pytest.approx(speeds[costs.argmin()], abs=12)


def test_the_demo_is_short(cli):
    lines = [line for line in cli("demo").out.splitlines() if line.strip()]
    assert len(lines) < 30
    assert float(re.search(r"Quality: ([\d.]+)", lines[-2])[1]) > 97


@pytest.mark.hasty
@pytest.mark.filterwarnings("ignore:Sampling has not settled")
def test_the_pretraining_examples_run(capsys):
    found = runpy.run_path(EXAMPLES / "pretrained.py", run_name="__main__")
    assert found["trial"].questions == 3
    assert "Quality" in capsys.readouterr().out
    cells = cells_of(tomllib.loads((EXAMPLES / "pretraining.toml").read_text()))
    names = {cell["architecture"].partition(":")[2] for cell in cells if cell["pretrain"]}
    assert names == {"Perceptron", "Bilinear", "Gated"} <= found.keys()


def test_the_portfolio_example_obeys_its_new_constraint():
    assert runpy.run_path(EXAMPLES / "portfolio.py")["share"].value[0] == pytest.approx(
        0.4, abs=1e-3
    )


@pytest.mark.usefixtures("no_pictures")
def test_the_example_finds_everybody_a_good_plan_and_kit():
    found = runpy.run_path(EXAMPLES / "best_for_everybody.py")
    assert EventAccumulator("runs/tastes").Reload().Scalars("training/loss")
    counts = np.array(list(itertools.product(range(36), repeat=3)))
    z = counts[counts @ [1.7, 1.9, 2.0] <= 60] @ found["plan"].matrices.costs.T
    plans = pd.DataFrame(z[(z[:, 0] >= 1) & (z[:, 1] <= 16)], columns=["energy", "price"])
    for options, optima in ((plans, found["plans"]), (found["kits"], found["rows"])):
        true = np.array([found["liking"](options, own) for own in found["thrift"].values()])
        reached = [
            found["liking"](dict(zip(["energy", "price"], optima[person].z, strict=True)), own)
            for person, own in found["thrift"].items()
        ]
        # The best single option for all is the baseline that personal optima must beat clearly.
        best, common = true.max(axis=1), true[:, true.sum(axis=0).argmax()]
        assert (best - reached).mean() < (best - common).mean() / 3
        assert all(own.bound - own.value < 1e-3 for own in optima.values())


@pytest.mark.parametrize("part", ["architecture", "acquisition", "method"])
def test_an_example_of_an_own_part_is_short_public_and_works(part):
    path = EXAMPLES / f"own_{part}.py"
    text = path.read_text()
    assert len(text.splitlines()) < 40
    assert not re.search(r"solvers|from prefnet\.|\._", text)
    assert set(re.findall(r"(?:prefnet\.|from prefnet import )(\w+)", text)) <= {*dir(prefnet)}
    found = runpy.run_path(str(path))
    if part == "architecture":
        assert found["worth_of_an_hour"] == pytest.approx(20 * 20 / 12**0.5, rel=0.15)
    else:
        quality = prefnet.benchmark.Quality(found["problem"], found["value"])
        assert_learned(found["problem"], quality, found["quality"], 97)


def public_callables():
    found = {name: getattr(prefnet, name) for name in prefnet.__all__}
    for part in ("benchmark", "models", "plots"):
        module = getattr(prefnet, part)
        found |= {f"{part}.{name}": getattr(module, name) for name in module.__all__}
    others = {prefnet.Front: "to_frame to_csv", prefnet.Question: "to_dict", Optimum: "to_dict"}
    others |= {
        Context: "keep points question_about",
        Subproblems: "weighted_sum tchebycheff project",
    }
    for owner, names in others.items():
        found |= {f"{owner.__name__}.{name}": getattr(owner, name) for name in names.split()}
    owners = {
        "study": "Study",
        "model": "PreferenceModel",
        "data": "Preferences",
        "result": "Result",
        "group": "Group",
    }
    owners |= {
        name: name for name in ("Problem", "Preferences", "Study", "Group", "PreferenceModel")
    }
    for row in (ROOT / "docs" / "api.md").read_text().splitlines():
        if (start := re.match(r"\| `(\w+)\.", row)) and start[1] in owners:
            for name in re.findall(r"`\w*\.(\w+)\(", row.split(" | ")[0]):
                found[f"{owners[start[1]]}.{name}"] = getattr(found[owners[start[1]]], name)
    return {name: part for name, part in found.items() if callable(part) and "Error" not in name}


@pytest.mark.parametrize("name", public_callables())
@pytest.mark.hasty
def test_a_public_docstring_says_what_goes_in_and_out_and_its_example_runs(name):
    part = public_callables()[name]
    text, is_made_for_you = inspect.getdoc(part), inspect.isclass(part) and is_dataclass(part)
    for argument in () if is_made_for_you else inspect.signature(part).parameters:
        assert argument == "self" or re.search(rf"\b{argument}\b[\w, ]*:", text), argument
    if not inspect.isclass(part):
        gives_nothing = inspect.signature(part).return_annotation in (None, "None")
        assert ("Returns:" in text) != gives_nothing
        assert ("Raises:" in text) != (name in RAISE_NOTHING)
    names = {"prefnet": prefnet, "np": np, "torch": torch}
    shutil.copytree(EXAMPLES, "examples")
    if re.search(r"\bstudy\b[.,)]", text):  # examples may assume a study with one answer
        problem = prefnet.Problem.linear(np.eye(2), [[1, 1]], [1])
        study = names["study"] = prefnet.Study(problem, candidates=3, max_iter=2)
        study.ask()
        study.tell([50, 70, 20])
    if re.search(
        r"\b(model[.)\n]|data[.,)\n])", text
    ):  # or ratings of two objectives, and their model
        points = np.random.default_rng(0).random((30, 2))
        data = names["data"] = prefnet.Preferences.ratings(points, points @ [1, 3])
        names["model"] = prefnet.fit(data, members=2)
    if ">>> context." in text:  # or the context of a method's first step
        problem = prefnet.Problem.linear(np.eye(2), [[1, 1]], [1])
        ranges, rng = prefnet.ranges(problem), np.random.default_rng(0)
        names["context"] = Context(subproblems_for(problem), ranges, rng, History(), [])
    example = doctest.DocTestParser().get_doctest(text, names, name, None, None)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    plt.close("all")
    assert (failed, tried > 0) == (0, name != "serve")  # which waits for a person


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
