from dataclasses import dataclass, field

import numpy as np
import pytest

import prefnet
from prefnet import PrefnetError, Study
from prefnet.benchmark import paper_example
from tests.helpers import assert_efficient, run, simulated

PROBLEM = paper_example()


@dataclass
class Tally:
    counts: list[int] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Scattered(prefnet.RoundMethod):
    concentration: float = 1.0

    state_type = Tally

    def propose(self, context, state, count):
        state.counts.append(count)
        drawn = context.rng.dirichlet(np.full(3, self.concentration * len(state.counts)), count)
        return [context.subproblems.tchebycheff(weights) for weights in drawn]


class Plain(prefnet.Method):
    """No dataclass, and a dict for a state."""

    def __init__(self, keeps):
        self.keeps = keeps

    def step(self, context, state):
        if "asked" in state:
            return prefnet.Outcome(context.solutions[context.history.favourite], ("by hand",))
        state["asked"] = self.keeps
        found = [context.subproblems.tchebycheff(row + 0.1) for row in np.eye(3)]
        return context.question_about("ratings", [context.keep(solution) for solution in found])


@pytest.mark.parametrize("given", [Scattered, Scattered(concentration=2.0)])
def test_an_own_method_resumes_exactly(given):
    options = {"rounds": 3, "candidates": 3, "feedback": "choice"}
    expected = prefnet.solve(PROBLEM, simulated(PROBLEM), Scattered(concentration=2.0), **options)
    run(
        Study(PROBLEM, Scattered, path="s.json", concentration=2.0, **options),
        simulated(PROBLEM),
        1,
    )
    study = Study.load("s.json", method=given)
    run(study, simulated(PROBLEM))
    assert study.result.to_dict() == expected.to_dict()
    assert (expected.method, expected.questions) == ("Scattered", 3)
    assert_efficient(PROBLEM, expected.z)


@dataclass(frozen=True, kw_only=True)
class Leaning(prefnet.RoundMethod):
    lean: np.ndarray

    def propose(self, context, state, count):
        drawn = context.rng.dirichlet(2 * self.lean, count)
        return [context.subproblems.tchebycheff(list(weights)) for weights in drawn]


@pytest.mark.parametrize("given", [Leaning, Leaning(lean=np.ones(3)), Leaning(lean=np.zeros(3))])
def test_options_keep_their_types(given):
    Study(PROBLEM, Leaning(lean=np.ones(3)), path="s.json")
    assert Study.load("s.json", method=given).ask().options.tolist() == (
        Study(PROBLEM, Leaning(lean=np.ones(3))).ask().options.tolist()
    )


def test_a_file_asks_for_its_own_method_and_no_other(cli):
    Study(PROBLEM, Scattered(), path="s.json")
    assert 'your own method, "Scattered"' in cli("resume", "s.json").err
    with pytest.raises(PrefnetError, match="method given differs"):
        Study.load("s.json", method=Plain(1))


def test_a_plain_class_with_a_dict_for_a_state():
    study = Study(PROBLEM, Plain(np.arange(2)), path="s.json")
    options = study.ask().options
    study.tell([10, 90, 20])
    result = Study.load("s.json", method=Plain(None)).result
    assert (result.z.tolist(), result.notes) == (options[1].tolist(), ("by hand",))


class Silent(prefnet.Method):
    def step(self, context, state):
        return None


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (Plain(object()), "step of Plain is faulty: .*cannot be saved"),
        (Silent(), "no question or outcome"),
        (prefnet.RoundMethod, "Cannot make the method"),
        (len, "or a prefnet.Method"),
    ],
)
def test_faulty_methods(method, message):
    with pytest.raises(PrefnetError, match=message):
        Study(PROBLEM, method).ask()
