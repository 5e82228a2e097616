"""Study files of earlier versions, converted to the present one."""

from typing import Any

from solvers.plain_data import to_plain
from solvers.problem import Problem

Document = dict[str, Any]

# Version 1 left out the parts of a state that had no value yet.
_STATE_DEFAULTS: dict[str, Document] = {
    "ensemble": {"fits": {}, "extreme_points": [], "answers": 0}
    | dict.fromkeys(("seed", "best", "digest", "population", "front")),
    "ffann": {"weights": None},
    "reduced-gradient": {"asked": [], "move": [], "steps": []},
}


def current(document: Document, problem: Problem) -> Document:
    """`document` in the present version. Its settings are the same in all."""
    if document["version"] == 1:
        document = _from_version_1(document, problem)
    return _with_particles(document) if document["version"] < 4 else document


def _with_particles(document: Document) -> Document:
    """Give each state its particles, as None.

    Before version 4 the sampler kept none, so its next round starts from the prior.
    """

    def completed(turn: Document) -> Document:
        return turn | {"state": turn["state"] and turn["state"] | {"particles": None}}

    if document["method"] != "ensemble":
        return document
    return document | {"turns": list(map(completed, document["turns"]))}


def _from_version_1(document: Document, problem: Problem) -> Document:
    """Answers and the decision to finish become events, and states get all their parts."""
    turns, events, objectives = [], [], to_plain(problem.objectives)
    for number, turn in enumerate(document["turns"], 1):
        question = turn["question"] and turn["question"] | {"objectives": objectives}
        if turn["answer"] is not None:
            events.append({"kind": question["kind"], "after": number, "answer": turn["answer"]})
        state = _STATE_DEFAULTS.get(document["method"], {}) | turn["state"]
        if document["method"] == "cones" and state.get("incumbent", 0) is None:
            state["incumbent"] = 0
        is_unused = question is None and not turn["state"]
        state = None if is_unused else state
        turns.append(turn | {"question": question, "state": state, "doubts": []})
    if document["stop_requested"]:
        asked = sum(turn["question"] is not None for turn in turns)
        events.append({"kind": "finish", "after": asked, "answer": None})
    return document | {"turns": turns, "events": events, "calls": [], "opening": None}
