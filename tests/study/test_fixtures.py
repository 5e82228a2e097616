"""Files saved by released versions. Never rewrite them: every later version must open them."""

import json
import shutil

import pytest

from prefnet import PreferenceModel, Study
from tests.helpers import METHODS, ROOT, assert_efficient, run, simulated

FIXTURES = ROOT / "tests" / "fixtures"


@pytest.mark.parametrize("method", METHODS)
def test_a_saved_study_opens_whole_and_continues(method):
    path = shutil.copy(FIXTURES / "v1" / f"{method}.study.json", "s.json")
    with open(path) as file:
        turns = json.load(file)["turns"]
    study = Study.load(path)
    assert [answer for _, answer in study.history] == [turn["answer"] for turn in turns[:-1]]
    assert study.ask().options.tolist() == turns[-1]["question"]["options"]
    run(study, simulated(study.problem))
    assert_efficient(study.problem, study.result.z)


def test_a_finished_study_keeps_its_result_and_model():
    result = Study.load(shutil.copy(FIXTURES / "v1" / "finished.study.json", "s.json")).result
    expected = json.loads((FIXTURES / "v1" / "expected.json").read_text())["finished"]
    assert (result.label, result.model.predict(result.z)) == (
        expected["label"],
        pytest.approx(expected["rating"]),
    )


@pytest.mark.parametrize("name", ["concave", "monotone", "ffann"])
def test_a_saved_model_predicts_as_it_did(name):
    expected = json.loads((FIXTURES / "v1" / "expected.json").read_text())
    model = PreferenceModel.load(FIXTURES / "v1" / f"{name}.model.json")
    assert model.predict(expected["points"], expected["group"]) == pytest.approx(expected[name])
