"""A person's steers, checked against the problem before they are kept."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Any

import numpy as np

from solvers import checks, display
from solvers.checks import Array
from solvers.dialogue.question import Question
from solvers.dialogue.steers import IMPORTANCES, Aim, Critique, Importances, Limit, Verdict
from solvers.errors import InfeasibleError, LimitError, PrefnetError, SolverError, quote, suggest
from solvers.methods.base import Context, Outcome
from solvers.methods.steered import answer_to, target_of
from solvers.search.steering import aimed
from solvers.statements.objective import Objective

FAVOURITE = "favourite"  # names an option to accept: the one that a result goes against
_FARTHEST_AIM = 1e4  # ranges from the ideal; beyond it, a solver's tolerances decide


def index_of(objectives: Iterable[Objective], given: Any) -> int:
    """The place of an objective that is given by its name, in any letter case, or by its index."""
    names = [objective.name for objective in objectives]
    if checks.is_whole(given) and 0 <= given < len(names):
        return int(given)
    alike = [name for name in names if name.casefold() == str(given).strip().casefold()]
    if given in names or len(alike) == 1:
        return names.index(given if given in names else alike[0])
    raise PrefnetError(f"There is no objective {quote(given)}. {suggest(given, names)}")


def first_limits(objectives: Sequence[Objective], limits: Any) -> dict[str, float]:
    """The limits that a study begins with, checked as far as can be without a solve."""
    if not isinstance(limits, Mapping | None):
        raise PrefnetError('limits must be a dict by objective, such as {"price": 1200}.')
    given = {key: value for key, value in (limits or {}).items() if value is not None}
    return _by_name(objectives, given, "A limit on")


def _by_name(
    objectives: Sequence[Objective], given: Mapping[Any, Any], what: str
) -> dict[str, float]:
    named = {}
    for key, value in given.items():
        objective = objectives[index_of(objectives, key)]
        amount = objective.value_of(value)
        if not checks.is_number(amount):
            raise PrefnetError(
                f"{what} {quote(objective.name)} must be a number, not {quote(amount)}."
            )
        named[objective.name] = float(amount)
    return named


def _no_solution(context: Context) -> str:
    return "No solution" + " found so far" * context.subproblems.spends_calls


def limit_of(context: Context, objective: Any, value: Any) -> Limit:
    subproblems = context.subproblems
    index = index_of(context.problem.objectives, objective)
    described, sign = context.problem.objectives[index], context.problem.signs[index]
    name = described.name
    limit = Limit(name, "max" if described.sense == "max" else "min", None)
    if value is None:
        if name not in context.history.limits:
            raise PrefnetError(f"There is no limit on {quote(name)} to lift.")
        return limit
    limit.value = _by_name([described], {name: value}, "A limit on")[name]
    if described.target:
        limit.word = f"{described.exact(limit.value)} away from {described.target_text}"
    else:
        limit.word = _word_for(described, limit.value)
    with subproblems.lifting(index):
        has_others = np.isfinite(subproblems.limits).any()
        as_known = context.problem.program.as_known
        met = (as_known(s.z, s.x)[index] for s in subproblems.known if context.allows(s))
        if any(sign * z >= sign * limit.value for z in met):
            return limit
        if subproblems.listing and context.problem.has_features:
            listed = as_known(subproblems.listing.z, subproblems.listing.x)[:, index]
            best = sign * np.fmax.reduce(sign * listed)
        else:
            best = subproblems.weighted_sum(np.eye(subproblems.count)[index]).z[index]
    if sign * (limit.value - best) <= 1e-3 * subproblems.resolution * subproblems.span[index]:
        return limit
    most = (
        described.text(best)
        if described.levels or np.isnan(best)
        else described.exact(_attainable(best, sign, subproblems.span[index]))
    )
    floors = np.where(np.arange(subproblems.count) == index, sign * limit.value, subproblems.limits)
    raise LimitError(
        f"{_no_solution(context)} has {limit}{' within your other limits' * bool(has_others)}. "
        f"The best {'so far' if subproblems.spends_calls else 'that can be had'} is {most}."
        f"{_what_blocks(context, floors)}"
    )


def _word_for(objective: Objective, value: float) -> str:
    """The value as the person writes it, unless that is the plain way."""
    word = objective.exact(value)
    return word if objective.levels or word != display.exact(value) else ""


def _what_blocks(context: Context, floors: Array) -> str:
    try:
        names = context.subproblems.blocking(floors)
    except SolverError:  # the refusal stands without it
        return ""
    if not names:
        return "" if names is None else " It would be out of reach even without any constraint."
    if len(names) == 1:
        return f" The constraint {quote(names[0], 255)} blocks it."
    return f" These constraints block it together: {', '.join(quote(n, 255) for n in names)}."


def aim_of(context: Context, point: Any, best: Array | None) -> Aim:
    objectives = context.problem.objectives
    if not isinstance(point, Mapping) or not point:
        raise PrefnetError(
            f"An aim is values by objective, such as {{{quote(objectives[0].name)}: 10}}."
        )
    named = _by_name(objectives, point, "An aim for")
    target = target_of(context, named)
    for index in np.flatnonzero(np.abs(target) > _FARTHEST_AIM):
        raise PrefnetError(f"The aim for {quote(objectives[index].name)} is far beyond its range.")
    leads_to = aimed(context.subproblems, target).z.tolist()
    words = {
        o.name: w for o in objectives if o.name in named and (w := _word_for(o, named[o.name]))
    }
    return Aim(named, leads_to, None if best is None else best.tolist(), words)


def importances_of(context: Context, given: Any) -> Importances:
    objectives, (least, most) = context.problem.objectives, IMPORTANCES
    if not isinstance(given, Mapping) or not given:
        raise PrefnetError(
            f"Importances are numbers from {least} to {most} by objective, such as "
            f"{{{quote(objectives[0].name)}: {most}}}."
        )
    stated: dict[str, float | None] = {}
    for key, value in given.items():
        name = objectives[index_of(objectives, key)].name
        if name in stated:
            raise PrefnetError(f"The importance of {quote(name)} is given twice.")
        if value is not None and not (checks.is_number(value) and least <= value <= most):
            raise PrefnetError(
                f"The importance of {quote(name)} must be a number from {least} (hardly matters) "
                f"to {most} (matters most), not {quote(value)}."
            )
        stated[name] = None if value is None else float(value)
    return Importances(stated)


def verdict_on(context: Context, question: Question, option: Any) -> Verdict:
    index = question.index_of(option)
    solution, label = question.ids[index], question.labels[index]
    if solution is None:
        raise PrefnetError(f"Option {label} is not a solution that can be had.")
    name = context.problem.label_of(context.solutions[solution].x)
    return Verdict(solution, name or question.name_of(index))


def acceptance_of(context: Context, question: Question, option: Any, marked: Set[int]) -> Verdict:
    """Check an option to end with. Entries not yet sent call those `marked` unacceptable."""
    verdict = verdict_on(context, question, option)
    if verdict.solution in marked:
        raise PrefnetError(f"You have marked {verdict.option} as unacceptable. Clear that first.")
    if verdict.solution in context.history.rejected:
        raise PrefnetError(f"You have ruled out {verdict.option}. Take that back first.")
    if not context.subproblems.admits(context.solutions[verdict.solution]):
        raise PrefnetError(f"{verdict.option} breaks one of your limits. Lift it first.")
    return verdict


def favourite_of(outcome: Outcome | None) -> Verdict:
    """The person's favourite, if the study has ended with another solution."""
    name = ((outcome and outcome.learned) or {}).get("favourite")
    if outcome is None or not name:
        raise PrefnetError("The study has no result that goes against your favourite.")
    return Verdict(outcome.contenders[0], name)


def critique_of(
    context: Context, question: Question, option: Any, improve: Any, relax: Any
) -> Critique:
    verdict, objectives = verdict_on(context, question, option), context.problem.objectives
    better, worse = (
        list(dict.fromkeys(objectives[index_of(objectives, name)].name for name in _several(names)))
        for names in (improve, relax)
    )
    if not better:
        raise PrefnetError("A critique needs an objective to improve.")
    for name in set(better) & set(worse):
        raise PrefnetError(f"{quote(name)} cannot both improve and give way.")
    critique = Critique(verdict.solution, verdict.option, better, worse)
    if not worse or answer_to(context, critique) is None:
        giving = f"only {display.joined(worse)}" if worse else "nothing"
        within = " within your limits" * bool(context.history.limits)
        raise InfeasibleError(
            f"{_no_solution(context)}{within} is better than {verdict.option} in "
            f"{display.joined(better)} if {giving} may get worse."
        )
    return critique


def _several(names: Any) -> list[Any]:
    return [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)


def _attainable(best: float, sign: float, span: float) -> float:
    """`best` in a few digits, but never rounded to something better, so it will do as a limit."""
    step = 10.0 ** math.floor(math.log10(span / 1e5))
    return sign * step * math.floor(sign * best / step + 1e-7)
