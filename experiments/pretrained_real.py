"""Pretraining on real people, after which a study's inference learns each of the others.

The answers are those that a person really gave, so no question is chosen.
"""

from __future__ import annotations

import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from experiments import choice_baselines as baselines
from experiments.common import data_files, print_table, run
from experiments.human_quality import with_error
from experiments.learner_trials import architecture
from experiments.surveys import EVERY_SET
from prefnet import Preferences, Problem, fit
from prefnet.likelihoods.rounds import RatingRounds
from prefnet.methods.belief import Belief
from prefnet.methods.ensemble import Ensemble
from prefnet.methods.training_data import LAPSE, rounds_of
from prefnet.models.link import StudyLogitScale
from prefnet.torch_state import one_thread
from solvers.checks import Array
from solvers.dialogue.history import Event, History
from solvers.methods.base import Context
from solvers.search.ranges import Ranges
from solvers.subproblems import subproblems_for
from solvers.subproblems.solutions import Solution

# A study needs two objectives, so tea's price and aroma are numbers here, for every learner.
COLUMNS: dict[str, dict[str, list[str]]] = {
    "allocation": {"maximize": ["dependants"], "minimize": ["age", "drinks"], "categories": []},
    "camera": {
        "maximize": ["pixels", "zoom", "video", "swivel", "wifi"],
        "minimize": ["price"],
        "categories": ["brand"],
    },
    "tea": {"maximize": ["aroma"], "minimize": ["price"], "categories": ["variety", "kind"]},
}
ANSWERS = (0, 2, 4, 8)
LEARNERS = ("Perceptron", "tastes", "no pretraining", "hierarchical Bayes")
_TOP_RATING = 10


def _frame(folder: Path, survey: str) -> Any:
    """With each set's `place` in a random order, and whether its person `is_new`."""
    file, read, _ = EVERY_SET[survey]
    frame = read(folder / file).reset_index(drop=True)
    if survey == "tea":
        frame["set"] = frame.profile
        frame["price"] = frame.price.map({"low": 0, "medium": 1, "high": 2})
        frame["aroma"] = 1 * (frame.aroma == "yes")
    if survey == "camera":  # a study has no "none of these"
        frame = frame[frame.brand != "none"]
        frame = frame[frame.groupby(["person", "set"]).chosen.transform("sum") == 1]
    sets = frame[["person", "set"]].drop_duplicates().sample(frac=1, random_state=0)
    sets["place"] = sets.groupby("person").cumcount()
    frame = frame.merge(sets).sort_values(["person", "place"], kind="stable")
    frame = frame[frame.groupby("person").place.transform("max") >= ANSWERS[-1] + 1]
    frame["person"] = pd.factorize(frame.person)[0]
    return frame.assign(is_new=frame.person % 4 == 0).reset_index(drop=True)


def _pretrained(frame: Any, survey: str, learner: str) -> Any:
    if learner == "no pretraining":
        return "auto"
    judged = {"rating": "rating"} if survey == "tea" else {"choice": "chosen", "set": "set"}
    roles: dict[str, Any] = judged | COLUMNS[survey]
    data = Preferences.from_frame(frame[~frame.is_new], group="person", **roles)
    with warnings.catch_warnings(action="ignore"):
        return fit(data, learner if learner == "tastes" else architecture(learner))


def _context(problem: Problem, own: Any, count: int) -> Context:
    """Of a study in which the first `count` of a person's sets have been answered."""
    assert problem.table is not None
    gains = problem.signs * problem.table.points
    found = Ranges(problem.signs * gains.max(axis=0), problem.signs * gains.min(axis=0), True)
    solutions = [Solution(problem.table.points[row], problem.table.x[row]) for row in own.index]
    subproblems = subproblems_for(problem)
    subproblems.begin([])
    context = Context(subproblems, found, np.random.default_rng(count), History(), solutions)
    if "rating" in own:
        question = count and context.question_about("ratings", range(count))
        ratings = (100 / _TOP_RATING * own.rating[:count]).tolist()
        events = [Event.answering(question, ratings)] if question else []
    else:
        sets = [np.flatnonzero(own.place == place).tolist() for place in range(count)]
        asked = [context.question_about("choice", ids) for ids in sets]
        picks = [int(own.chosen.iloc[ids].argmax()) for ids in sets]
        events = [Event.answering(q, q.checked(p)) for q, p in zip(asked, picks, strict=True)]
    context.history = History(events)
    return context


def _choice_loss(belief: Belief, inputs: Array, held: Any) -> float:
    link = StudyLogitScale()
    sharpness = belief.link_weights[:, :1]
    if not belief.link.gives_odds:  # before any answer
        mean, spread = link.prior()
        draws = np.random.default_rng(0).normal(size=(len(belief.weights), 1))
        sharpness = mean + spread * torch.tensor(draws)
    logits = link(sharpness, torch.tensor(belief.values(inputs)))
    width = len(held) // held.place.nunique()
    chances = logits.reshape(len(logits), -1, width).softmax(dim=2).mean(dim=0).flatten().numpy()
    return float(-np.log((1 - LAPSE) * chances[held.chosen == 1] + LAPSE / width).mean())


def _rating_loss(belief: Belief, context: Context, inputs: Array, held: Any) -> float:
    """As if the held-out options were rated in the same round as the others."""
    predicted = belief.reports(inputs)
    if context.history:
        rounds = rounds_of(context, belief.weights).likelihood
        assert isinstance(rounds, RatingRounds)
        known = belief.reports(context.inputs(context.history.shown))
        found = rounds.residuals(known[:, None], belief.link_weights)
        level = (rounds.targets - found.gains * found.errors).mean(dim=2)
        predicted = level + found.gains[:, 0] * (predicted - known.mean(dim=1, keepdim=True))
    ratings = _TOP_RATING * predicted.clamp(0, 1).mean(dim=0).numpy()
    return float(np.square(ratings - held.rating).mean())


def _by_study(frame: Any, survey: str, learner: str) -> list[list[float]]:
    new = frame[frame.is_new].reset_index(drop=True)
    columns = COLUMNS[survey]
    problem = Problem.from_table(new[[name for own in columns.values() for name in own]], **columns)  # type: ignore[arg-type]
    feedback = "ratings" if survey == "tea" else "choice"
    method = Ensemble(model=_pretrained(frame, survey, learner), feedback=feedback)
    losses: list[list[float]] = []
    for _, own in new.groupby("person"):
        is_held = (own.place >= ANSWERS[-1]).to_numpy()
        losses.append([])
        for count in ANSWERS:
            context = _context(problem, own, count)
            with one_thread():
                belief = method.belief(context, method.state_type(), is_final=True)
            inputs = context.inputs(np.flatnonzero(is_held).tolist())
            if survey == "tea":
                losses[-1].append(_rating_loss(belief, context, inputs, own[is_held]))
            else:
                losses[-1].append(_choice_loss(belief, inputs, own[is_held]))
    return losses


def _by_hierarchical_bayes(frame: Any, survey: str, count: int) -> Array:
    """Fitted anew to everybody, with that many answers of each new person."""
    columns = COLUMNS[survey]
    numbers = frame[columns["maximize"] + columns["minimize"]]
    levels = [pd.get_dummies(frame[own], drop_first=True) for own in columns["categories"]]
    x = pd.concat([(numbers - numbers.mean()) / numbers.std(), *levels], axis=1).to_numpy(float)
    is_known = (~frame.is_new | (frame.place < count)).to_numpy()
    is_held = (frame.is_new & (frame.place >= ANSWERS[-1])).to_numpy()
    # The baselines count people up to the last who has answered, so those who have come last.
    person = pd.factorize(frame.person + frame.person.max() * 2 * ~frame.is_new, sort=True)[0]
    if survey == "tea":
        x, ratings = np.c_[x, np.ones(len(x))], frame.rating.to_numpy(float)
        tastes = baselines.hierarchical_linear(x[is_known], ratings[is_known], person[is_known])
        losses = np.square((x * tastes[person]).sum(axis=1).clip(0, _TOP_RATING) - ratings)
        return np.asarray(pd.Series(losses[is_held]).groupby(person[is_held]).mean())
    width = int(frame.groupby(["person", "place"]).size().max())
    chosen = frame.chosen.to_numpy().reshape(-1, width).argmax(axis=1)
    options = x.reshape(len(chosen), width, -1)
    sets = baselines.Sets(options, options[..., 0] < np.inf, chosen, person[::width], options[:, 0])
    held = sets.only(is_held[::width])
    chances = baselines.hierarchical_bayes(sets.only(is_known[::width]), held)
    losses = -np.log(chances[np.arange(len(chances)), held.chosen])
    return np.asarray(pd.Series(losses).groupby(held.person).mean())


def losses_of(task: tuple[Path, str, str]) -> list[list[float]]:
    """For each new person, their held-out loss after each number of `ANSWERS`."""
    folder, survey, learner = task
    frame = _frame(folder, survey)
    if learner != "hierarchical Bayes":
        return _by_study(frame, survey, learner)
    return list(np.transpose([_by_hierarchical_bayes(frame, survey, n) for n in ANSWERS]).tolist())


def real_people(arguments: Namespace) -> None:
    surveys = [name for name in COLUMNS if data_files(arguments.data, EVERY_SET[name][0])]
    tasks = [(arguments.data, survey, learner) for survey in surveys for learner in LEARNERS]
    results = run(losses_of, tasks, arguments)
    rows = []
    for (folder, survey, learner), found in results.items():
        losses, peer = np.array(found), np.array(results[folder, survey, LEARNERS[-1]])
        lead = "–" if learner == LEARNERS[-1] else with_error((losses - peer).mean(axis=1), 3)
        means = (f"{loss:.3f}" for loss in losses.mean(axis=0))
        rows.append([f"{survey}, {len(losses)} new people", learner, *means, lead])
    header = ("data", "learner", *(f"{count} answers" for count in ANSWERS))
    print_table("Held-out loss", (*header, "less hierarchical Bayes, over all four"), rows)
