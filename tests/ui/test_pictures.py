"""Pictures and links on the page, in the notebook and in the report; and hostile cells."""

import base64
import csv
import io
import os
import re
import socket
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

import prefnet
from prefnet import Problem, Study
from prefnet.ui.charts import Scale
from prefnet.ui.web import downloads
from prefnet.ui.web.pages import report_page
from prefnet.ui.web.study_site import StudySite
from solvers.statements.objective import Objective

pytestmark = pytest.mark.hasty


def png(size=(4, 3)):
    content = io.BytesIO()
    noise = np.random.default_rng(0).integers(256, size=(*size[::-1], 3), dtype=np.uint8)
    Image.fromarray(noise).save(content, "PNG")
    return content.getvalue()


def images(page):
    found = re.findall(r'<img src="data:image/\w+;base64,([^"]+)"', page)
    return [Image.open(io.BytesIO(base64.b64decode(data))).size for data in found]


def views(study):
    """The question's page, the notebook's text, and the report."""
    study.ask()
    page = StudySite(study).page()
    notebook = "".join(getattr(part, "value", "") for part in prefnet.widget(study).children)
    study.finish()
    return page, notebook, report_page(study.controller)


def table_with(cells, **roles):
    Path("own").mkdir(exist_ok=True)
    with open("own/t.csv", "w", newline="") as file:
        rows = [[place, -place, cell] for place, cell in enumerate(cells)]
        csv.writer(file).writerows([["a", "b", "cell"], *rows])
    return Problem.from_table("own/t.csv", ["a", "b"], **roles)


def test_only_images_inside_the_tables_folder_are_shown(tmp_path):
    Path("own/photos").mkdir(parents=True)
    Path("own-too").mkdir()
    for name in ("secret.png", "own-too/secret.png"):
        Path(name).write_bytes(png((9, 9)))
    Path("own/photos/in.png").write_bytes(png())
    Path("own/notes.png").write_text("not an image")
    os.symlink(tmp_path / "secret.png", "own/link.png")
    os.mkfifo("own/pipe.png")
    outside = ["../secret.png", "..\\secret.png", str(tmp_path / "secret.png"), "link.png"]
    outside += ["../own-too/secret.png", f"file://{tmp_path}/secret.png", "photos/../../secret.png"]
    cells = ["photos/in.png", *outside, "notes.png", "t.csv", "pipe.png", "photos"]
    Study(table_with(cells, picture="cell"), candidates=len(cells), path="s.json")
    os.chdir("own-too")
    page, notebook, _ = views(Study.load(tmp_path / "s.json"))
    assert images(page) == images(notebook) == [(4, 3)]
    assert "There is no image" in page


def test_the_server_fetches_nothing_and_only_web_addresses_become_links():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        own = f"127.0.0.1:{listener.getsockname()[1]}/a.png"
        cells = [f"https://{own}", f"http://{own}", "javascript:alert(1)", "data:text/html,x"]
        cells += [f"//{own}", f"ftp://{own}", f'https://{own}" onerror="alert(1)']
        page, notebook, _ = views(Study(table_with(cells, picture="cell")))
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()
    for text in (page, notebook):
        assert re.findall(r'<img src="([^"]*)"', text) == cells[:1]
        assert set(re.findall(r'<a href="([^"]*)"', text)) <= set(cells[:2])
        assert f'<a href="{cells[1]}"' in text
        assert 'onerror="' not in text


def figure_of(solution):
    figure = Figure((4, 2))
    figure.subplots().bar(list(solution.variables), solution.x)
    return figure


def path_of(solution):
    Path("drawn.png").write_bytes(png())
    return Path("drawn.png")


@pytest.mark.parametrize(
    ("show", "size"),
    [
        (figure_of, (640, 320)),
        (lambda solution: png(), (4, 3)),
        (path_of, (4, 3)),
        (lambda solution: png((1280, 640)), (640, 320)),
    ],
)
def test_show_draws_each_option_everywhere(show, size):
    problem = Problem.linear(np.eye(2), [[1, 2], [2, 1]], [6, 6])
    Study(problem, "tchebycheff", candidates=3, path="s.json", show=show)
    page, notebook, report = views(Study.load("s.json", show=show))
    assert images(page) == images(notebook) == [size] * 3
    assert images(report)[0] == size


@pytest.mark.parametrize(
    ("show", "message"),
    [(lambda solution: 1 / 0, "ZeroDivisionError"), (lambda solution: 3, "not int")],
)
def test_a_failed_drawing_is_named_and_stops_nothing(show, message):
    study = Study(Problem.from_points([[1, 2], [2, 1]]), show=show)
    assert all(message in text for text in views(study))


def test_markup_and_formulas_in_cells_stay_text():
    cells = ["<img src=x onerror=alert(1)>", "=1+1", "@SUM(A1)", "+cmd|x"]
    frame = {"<i>a": [1, 2, 3, None], "=b": [4, 3, 2, 9], "name": cells, "<u>kind": cells[::-1]}
    roles = {"categories": ["<u>kind"], "missing": "keep"}
    study = Study(Problem.from_table(frame, ["<i>a", "=b"], label="name", **roles))
    shown = views(study)[:2]
    study.undo()
    study.tell([10, 40, 60, 90])
    study.finish()
    files = {name: make() for name, make in downloads.of_study(study.controller).items()}
    for text in (*shown, files["report.html"]):
        assert "&lt;img src=x" in text
        assert not re.search("<img|<i>|<u>", text)
    for name in ("rows.csv", "answers.csv", "result.csv"):
        found = [cell for row in csv.reader(io.StringIO(files[name])) for cell in row]
        assert "'=b" in found
        assert not any(cell.startswith(("=", "@", "+")) for cell in found)


def test_a_scale_of_levels_ends_at_levels():
    objectives = [Objective("balcony", levels=("no", "yes")), Objective("area")]
    scale = Scale(objectives, np.array([1.0, 100]), np.zeros(2)).around(
        np.array([[1, 50], [1, 54]])
    )
    assert (scale.texts(scale.nadir), scale.texts(scale.ideal)) == (["no", "48"], ["yes", "56"])
