"""Files saved by released versions. Never rewrite them: every later version must open them."""

import json
import shutil

import numpy as np
import pytest
from torch import nn

from prefnet import PreferenceModel, PrefnetError, Problem, SimulatedDM, Study, fit
from tests.helpers import CASES, FIRST_METHODS, METHODS, ROOT, assert_efficient, run, simulated
from tests.learning import saved_runs
from tests.study import saved_cases

FIXTURES = ROOT / "tests" / "fixtures"
OWN = FIXTURES / "v1-own"
SECOND = FIXTURES / "v2"
LEARNING = FIXTURES / "v2-learning"
THIRD_OWN = FIXTURES / "v3-own"
CHECKPOINTS = FIXTURES / "checkpoints-1"
SURVEY = {"person": [1, 1], "task": [0, 0], "brand": ["ash", "elm"], "price": [2, 4]}


@pytest.mark.parametrize("method", FIRST_METHODS)
@pytest.mark.hasty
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


def own_module(k):
    return nn.Sequential(nn.Linear(k, 4), nn.BatchNorm1d(4), nn.Tanh(), nn.Linear(4, 1))


def test_a_saved_model_of_an_own_module_keeps_its_fixed_tensors():
    expected, module = json.loads((OWN / "expected.json").read_text()), own_module(3)
    module[0].bias.requires_grad_(False)
    model = PreferenceModel.load(OWN / "module.model.json", model=module)
    assert model.predict(expected["points"]) == pytest.approx(expected["module"])


@pytest.mark.filterwarnings("ignore:The model has layers")
@pytest.mark.parametrize("name", ["module", "ranking", "stopped"])
def test_saved_studies_with_an_undo_an_own_module_or_an_early_end(name):
    path = shutil.copy(OWN / f"{name}.study.json", "s.json")
    study = Study.load(path, model=own_module if name == "module" else None)
    if name == "stopped":
        assert study.result.z.tolist() == json.loads((OWN / "expected.json").read_text())[name]
        study.undo()
    assert (len(study.history), study.ask().round) == (1, 2)
    run(study, simulated(study.problem))
    assert_efficient(study.problem, study.result.z)
    assert len(json.loads(study.path.read_text())["withdrawn"]) == 1


def expected_of_version_2(name):
    return json.loads((SECOND / "expected.json").read_text())[name]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.hasty
def test_a_study_of_version_2_opens_whole_and_continues(method):
    saved = json.loads((SECOND / f"{method}.study.json").read_text())
    study = Study.load(shutil.copy(SECOND / f"{method}.study.json", "s.json"))
    assert [answer for _, answer in study.history] == [e["answer"] for e in saved["events"]]
    assert study.ask().options.tolist() == saved["turns"][-1]["question"]["options"]
    run(study, simulated(study.problem))
    assert_efficient(study.problem, study.result.z)


def test_saved_steers_and_words_keep_their_meaning():
    study = Study.load(shutil.copy(SECOND / "steered.study.json", "s.json"))
    result, expected = study.result, expected_of_version_2("steered")
    assert (result.label, result.variables["note"]) == (expected["label"], expected["note"])
    assert result.model.predict(result.z) == pytest.approx(expected["rating"])
    assert study.limits == {"grade": 1}
    kinds = [event["kind"] for event in json.loads(study.path.read_text())["events"]]
    assert kinds == ["ratings", "limit", "aim", "critique", "reject", "accept"]
    for _ in kinds[1:]:
        study.undo()
    assert (study.limits, study.ask().round) == ({}, 2)


def simulator(called=None):
    def gains(x):
        (called if called is not None else []).append(x)
        return x[0], (1 - x[0] ** 2 - x[1]) if x[1] < 0.9 else float("nan")

    return Problem.from_simulator(gains, [(0, 1)] * 2, ["max", "max"], budget=40)


def test_a_saved_simulator_study_keeps_its_calls():
    called = []
    study = Study.load(
        shutil.copy(SECOND / "simulator.study.json", "s.json"), problem=simulator(called)
    )
    assert (len(study.calls), len(called)) == (expected_of_version_2("calls"), 0)
    assert any(call.error for call in study.calls)
    study.ask()
    assert len(called) == 40 - expected_of_version_2("calls")


def test_models_of_version_2_predict_as_they_did():
    networks, tastes = (
        PreferenceModel.load(SECOND / f"{n}.model.json") for n in ("concave", "tastes")
    )
    assert networks.predict([[0.2, 0.7], [0.9, 0.1]], 1) == pytest.approx(
        expected_of_version_2("concave")
    )
    assert tastes.probabilities(SURVEY) == pytest.approx(expected_of_version_2("tastes"))


@pytest.mark.parametrize("name", saved_cases.ASKED)
def test_every_kind_of_model_of_version_2_answers_as_it_did_and_can_be_saved_again(name):
    expected = json.loads((LEARNING / "expected.json").read_text())[name]
    module = saved_cases.own_module if name == "module-adam" else None
    model = PreferenceModel.load(LEARNING / f"{name}.model.json", model=module)
    model.save("again.json")
    for opened in (model, PreferenceModel.load("again.json", model=module)):
        for key, found in saved_cases.answers_of(opened, name).items():
            assert found == pytest.approx(expected[key], abs=1e-9), key


@pytest.mark.parametrize(
    "name", ["rounded", "precise", "ranking", "choice", "pairs", "prior", "module"]
)
@pytest.mark.hasty
def test_a_half_finished_study_of_version_2_goes_on_to_a_good_result(name):
    def value(z):
        return -np.linalg.norm((1 - z) * [1, 2], axis=-1)

    path = shutil.copy(LEARNING / f"{name}.study.json", "s.json")
    study = Study.load(path, model=saved_cases.small_module if name == "module" else None)
    assert len(study.history) == 2
    run(study, SimulatedDM(value, resolution=0 if name == "precise" else 5))
    angles = np.linspace(0, 1.5, 40)
    values = value(np.c_[np.cos(angles), np.sin(angles)])
    assert value(study.result.z) > values.max() - 0.05 * np.ptp(values)


@pytest.mark.parametrize("name", saved_cases.VERSION_3)
def test_a_model_of_version_3_predicts_as_it_did(name):
    expected = json.loads((FIXTURES / "v3" / "expected.json").read_text())[name]
    module = saved_cases.OwnUtility if name == "utility" else None
    model = PreferenceModel.load(FIXTURES / "v3" / f"{name}.model.json", model=module)
    for key, found in saved_cases.answers_of(model, name).items():
        assert found == pytest.approx(expected[key], rel=1e-3, abs=1e-4), key  # they are float32


@pytest.mark.filterwarnings("ignore:Sampling has not", "ignore:People differ")
@pytest.mark.parametrize("name", ["tastes", "ratings", "logit", "wide", "mlp"])
def test_a_model_of_version_4_predicts_as_it_did_and_keeps_its_ranges(name):
    expected = json.loads((FIXTURES / "v4" / "expected.json").read_text())[name]
    model = PreferenceModel.load(FIXTURES / "v4" / f"{name}.model.json")
    answers = saved_cases.answers_of(model, name)
    answers["ends"] = [own[end] for own in model.part_worths()[:20] for end in ("low", "high")]
    for key, found in answers.items():
        assert found == pytest.approx(expected[key], rel=1e-3, abs=1e-4), key


@pytest.mark.parametrize("name", saved_cases.OWN_MODELS)
def test_an_own_module_of_version_3_predicts_as_it_did(name):
    expected = json.loads((THIRD_OWN / "expected.json").read_text())[name]
    path = THIRD_OWN / f"{name}.model.json"
    model = PreferenceModel.load(path, model=saved_cases.OWN_MODELS[name])
    assert model.predict(saved_cases.POINTS[0]) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("name", saved_cases.OWN_STUDIES)
@pytest.mark.hasty
def test_a_study_of_version_3_opens_whole_and_ends(name):
    path = shutil.copy(THIRD_OWN / f"{name}.study.json", "s.json")
    study = Study.load(path, model=saved_cases.OWN_STUDIES[name])
    assert len(study.history) == 2
    if name == "finished":
        expected = json.loads((THIRD_OWN / "expected.json").read_text())[name]
        assert study.result.model.predict(saved_cases.POINTS[0]) == pytest.approx(expected)
        return
    run(study, SimulatedDM(lambda z: -np.linalg.norm((1 - z) * [1, 2], axis=-1), resolution=5))
    assert len(study.history) == 4
    assert study.result.model.diagnostics["engine"] == ("ensemble" if name == "trained" else "smc")


@pytest.mark.parametrize("name", saved_runs.CALLS)
@pytest.mark.hasty
@pytest.mark.filterwarnings("ignore:Sampling has not settled", "ignore:The model has layers")
def test_a_first_checkpoint_goes_on_from_where_it_was(name):
    expected = json.loads((CHECKPOINTS / "expected.json").read_text())[name]
    data, model, options = saved_runs.CALLS[name]
    steps = []
    path = shutil.copy(CHECKPOINTS / f"{name}.ckpt", "run.ckpt")
    fitted = fit(data, model, callback=steps.append, checkpoint=path, **options)
    assert steps[0].epoch == saved_runs.BREAK + 1
    # A sampler's next sweep is random, and takes other random numbers than it did then.
    is_sampled = fitted.diagnostics["engine"] == "hmc"
    assert steps[0].loss == pytest.approx(expected["next_loss"], rel=0.1 if is_sampled else 1e-2)
    # Round-off differs between machines, and a chain magnifies it.
    slack = (0.3 if "ess" in fitted.diagnostics else 0.02) * np.ptp(expected["predictions"])
    assert fitted.predict(saved_runs.POINTS) == pytest.approx(expected["predictions"], abs=slack)


@pytest.mark.hasty
@pytest.mark.parametrize("name", ["default", "pretrained"])
def test_a_half_finished_study_of_version_4_goes_on_from_its_particles(name):
    path = shutil.copy(FIXTURES / "v4" / f"{name}.study.json", "s.json")
    study = Study.load(path, model=saved_cases.OwnUtility if name == "pretrained" else None)
    assert (len(study.history), study.controller.history.importances) == (1, {"f2": 5})
    run(study, SimulatedDM(lambda z: z @ [1, 4], resolution=5))
    assert study.result.z @ [1, 4] > 0.97 * 17**0.5


@pytest.mark.hasty
def test_a_study_of_version_4_keeps_what_came_before_it_and_what_was_set_aside():
    study = Study.load(shutil.copy(FIXTURES / "v4" / "carried.study.json", "s.json"))
    history = study.controller.history
    assert (len(history.earlier.studies), study.limits) == (1, {"Price": 2000})
    assert study.problem.objectives[0].text(7000) == "7.000"
    study.ask()
    study.tell(study.controller.undone_answer)
    study.ask()
    marked = study.controller.set_aside or study.controller.draft
    assert "61" in str(marked)
    assert len(study.finish().ranking) == 14


def test_a_workbooks_study_of_version_3_opens_with_its_problem_as_it_is_read_today():
    """Its formats give a currency now, and its dates have no time of day."""
    path = shutil.copy(FIXTURES / "v3" / "workbook.study.json", "s.json")
    book = CASES / "lists" / "second-sheet.xlsx"
    problem = Problem.from_table(book, ["Floor"], ["Rent"], "Address")
    assert len(Study.load(path, problem=problem).history) == 1
    with pytest.raises(PrefnetError, match="problem"):
        Study.load(path, problem=Problem.from_table(book, ["Rent"], ["Floor"], "Address"))
