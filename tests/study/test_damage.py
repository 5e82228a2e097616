"""A damaged file is refused when it is opened, and never fails later."""

import copy
import json

import pytest

from prefnet import StorageError, Study
from tests.helpers import FIRST_METHODS, ROOT, run, write
from tests.study.test_study import begin

pytestmark = pytest.mark.hasty

_RUN = {"answers": [1], "step_size": 0.3}


def half_finished(method, version):
    if version == 1:
        return json.loads((ROOT / "tests" / "fixtures" / "v1" / f"{method}.study.json").read_text())
    study, person = begin(method, path="s.json")
    run(study, person, 1)
    study.ask()
    return json.loads(study.path.read_text())


def assert_refused(document, change, message="damaged study file"):
    document = copy.deepcopy(document)
    change(document)
    with pytest.raises(StorageError, match=message):
        Study.load(write("bad.json", json.dumps(document)))


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("method", [m for m in FIRST_METHODS if m != "tchebycheff"])
def test_each_part_of_a_state_has_a_type(method, version):
    document = half_finished(method, version)
    for part in document["turns"][-1]["state"]:
        assert_refused(
            document, lambda d, p=part: d["turns"][-1]["state"].update({p: "text"}), part
        )
        if version == 2:
            assert_refused(document, lambda d, p=part: d["turns"][-1]["state"].pop(p), part)


@pytest.mark.parametrize(
    ("method", "damage"),
    [
        ("acp", {"incumbent": 99}),
        ("acp", {"limits": [0]}),
        ("aksoy", {"boxes": [[0, -1]]}),
        ("cones", {"gaps": [{"ends": [0], "lines": []}]}),
        ("ensemble", {"best": 99}),
        ("ensemble", {"extreme_points": [[1.0]]}),
        ("ensemble", {"particles": {"positions": "AAAA", "log_likelihoods": [0, 0]} | _RUN}),
        ("ffann", {"weights": [1.0]}),
        ("reduced-gradient", {"point": 99}),
        ("reduced-gradient", {"move": [1.0]}),
        ("utopian", {"x": [1.0]}),
    ],
)
def test_a_state_must_fit_its_study(method, damage):
    assert_refused(half_finished(method, 2), lambda d: d["turns"][-1]["state"].update(damage))


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d["events"][0].update(after=9),
        lambda d: d["events"][0].update(kind="pair"),
        lambda d: d["events"][0].update(kind="dance"),
        lambda d: d["events"][0].update(answer=[77]),
        lambda d: d["events"].append(d["events"][0]),
        lambda d: d["turns"][0]["found"].clear(),
        lambda d: d["turns"][0]["found"][0].update(z=[1.0]),
        lambda d: d["turns"][0]["question"].pop("ids"),
        lambda d: d["ranges"].update(ideal=[None, 1, 1]),
    ],
)
def test_events_and_solutions_must_fit_too(change):
    assert_refused(half_finished("tchebycheff", 2), change)


@pytest.mark.parametrize("part", ["model", "tradeoffs"])
def test_what_was_learned_is_checked(part):
    document = json.loads((ROOT / "tests" / "fixtures" / "v1" / "finished.study.json").read_text())
    assert_refused(document, lambda d: d["turns"][-1]["outcome"]["learned"].update({part: {}}))
