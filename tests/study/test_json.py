"""A study in somebody else's store."""

import json
import runpy

import numpy as np
import pytest
from fastapi.testclient import TestClient

import prefnet
from prefnet import PrefnetError, Problem, SimulatedDM, StorageError, Study
from tests.flats import ROLES, write_flats
from tests.helpers import METHODS, QUICK, ROOT

pytestmark = pytest.mark.hasty

ANGLES = np.linspace(0, np.pi / 2, 30)
ARC = Problem.from_points(np.c_[np.cos(ANGLES), np.sin(ANGLES)])
LINEAR = prefnet.benchmark.paper_example()


def assert_same_through_json(make, **parts):
    kept, text = make(), make().to_json()
    person = SimulatedDM(lambda z: np.nan_to_num(z) @ np.arange(1, z.shape[-1] + 1), resolution=5)
    while True:
        study = Study.from_json(text, **parts)
        asked, question, text = study.ask(), kept.ask(), study.to_json()
        if question is None:
            break
        assert json.loads(json.dumps(asked.to_dict(), allow_nan=False)) == question.to_dict()
        study, answer = Study.from_json(text, **parts), person.answer(question)
        kept.tell(answer)
        study.tell(answer, question=asked.to_dict()["id"])
        text = study.to_json()
    assert text == kept.to_json()
    assert Study.from_json(text, **parts).result.to_dict() == kept.result.to_dict()


@pytest.mark.parametrize("method", METHODS)
def test_every_method_goes_as_in_memory(method):
    problem = ARC if method in ("acp", "aksoy", "cones") else LINEAR
    assert_same_through_json(lambda: Study(problem, method, **QUICK.get(method, {})))


def test_so_do_a_table_with_blanks_a_simulator_and_a_study_after_another():
    flats = Problem.from_table(write_flats(), **ROLES)
    assert_same_through_json(lambda: Study(flats, rounds=2, feedback="ranking"))
    simulator = Problem.from_simulator(lambda x: (x[0], 1 - x[0] ** 2), [(0, 1)], ["max"] * 2, 14)
    assert_same_through_json(lambda: Study(simulator, rounds=2), problem=simulator)
    earlier = Study(ARC, limits={"f1": 0.1})
    earlier.tell(5 * (20 * earlier.ask().options[:, 0]).round())
    assert_same_through_json(lambda: Study(ARC, rounds=2, previous=earlier))


def test_an_answer_counts_once_and_only_for_its_own_question():
    study = Study(ARC, "tchebycheff", rounds=2)
    asked = study.ask().to_dict()["id"]
    study.tell(0, question=asked)
    for _ in range(2):  # before the next question is worked out, and after
        with pytest.raises(PrefnetError, match="answered already"):
            study.tell(0, question=asked)
        replaced = study.ask().to_dict()["id"]
    study.limit("f1", 0.9)
    study.ask()
    with pytest.raises(PrefnetError, match="is not open"):
        study.tell(0, question=replaced)
    assert len(study.history) == 1


@pytest.mark.parametrize("text", ["", "{", '{"format": "prefnet-study", "version": 4}'])
def test_text_that_is_no_whole_study_is_refused(text):
    with pytest.raises(StorageError, match="The JSON text"):
        Study.from_json(text)


def test_the_service_serves_two_people():
    service = runpy.run_path(str(ROOT / "examples" / "service.py"))
    problem, client = service["PROBLEM"], TestClient(service["app"])
    found = prefnet.ranges(problem)
    states = {objective: client.get(f"/people/{objective}").json() for objective in (0, 1)}
    for _ in range(3):
        for objective, state in states.items():  # each cares for one objective alone
            asked = state["question"]
            shares = (np.array(asked["options"]) - found.nadir) / (found.ideal - found.nadir)
            given = {
                "question": asked["id"],
                "answer": (100 * shares[:, objective]).round().tolist(),
            }
            states[objective] = client.post(f"/people/{objective}", json=given).json()
            assert client.post(f"/people/{objective}", json=given).status_code == 409
    for objective, state in states.items():
        assert state["result"]["questions"] == 3
        value = state["result"]["z"][problem.objectives[objective].name]
        assert (
            abs(value - found.ideal[objective]) < 0.05 * abs(found.ideal - found.nadir)[objective]
        )
