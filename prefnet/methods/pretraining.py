"""A study's network from a fitted model, whose attributes are matched to the problem's columns."""

from __future__ import annotations

import copy

import numpy as np

from prefnet.fitted.columns import ColumnMatch
from prefnet.fitted.model import PreferenceModel
from prefnet.fitted.newcomer import in_units_of, is_of_shares, may_be_of_shares
from prefnet.fitted.notes import on_extrapolation
from prefnet.fitted.pretrained import AttributeMap, Pretrained
from prefnet.models import ConcaveNetwork
from prefnet.models.flexible import FlexibleNetwork
from prefnet.models.network import Network
from prefnet.models.traits import WithTraits
from solvers.checks import Array
from solvers.errors import PrefnetError, listing, quote
from solvers.methods.base import Context
from solvers.problem import Problem
from solvers.search.ranges import Ranges
from solvers.search.sampling import spread_out
from solvers.subproblems.solutions import Listing, Solution

_UNEVENNESS = 1.2  # of log-importances, as in real people
_KINDS = 6  # of rows with unlike traits, over which a person's scale is measured
_ASSUMED = (
    "The model's attributes are unnamed and run from 0 to 1, so they were taken to run from each "
    "objective's worst value to its best."
)


def pretrained(model: PreferenceModel, problem: Problem, ranges: Ranges | None) -> Pretrained:
    """`model` is one `for_newcomer`. Without `ranges`, it is good only for checks."""
    if is_of_shares(model) or (ranges is None and may_be_of_shares(model, None)):
        model = in_units_of(model, problem, ranges)
    columns = ColumnMatch.by_name(problem, model)
    _check_objectives(columns)
    own, k = _own_network(problem), len(problem.objectives)
    sources = _sources(columns, *_criteria_of_inputs(problem, ranges, own.inputs))
    known = [source - k for source in columns.sources if source >= k]
    predictor = copy.deepcopy(model.predictor)
    return Pretrained(predictor.parts, predictor.rivals, sources, _probes(columns, own), own, known)


def notes_on_model(model: PreferenceModel, context: Context, solution: Solution) -> list[str]:
    """How its columns were matched, and whether `solution` lies outside what it was trained on."""
    if is_of_shares(model):
        return [_ASSUMED] if model.diagnostics.get("shares_assumed") else []
    columns = ColumnMatch.by_name(context.problem, model)
    (option,) = columns.of_listing(Listing(solution.z[None], solution.x[None]))
    option = np.where(np.isnan(option), model.profile().reference, option)
    return [*columns.notes, *on_extrapolation(model, option)]


def _check_objectives(columns: ColumnMatch) -> None:
    objectives = columns.problem.objectives
    unknown = [own.name for place, own in enumerate(objectives) if place not in columns.sources]
    if unknown:
        known = listing([attribute.name for attribute in columns.attributes])
        raise PrefnetError(f"The model knows nothing of {listing(unknown)}. It is about {known}.")
    for place, source in zip(columns.places, columns.sources, strict=True):
        attribute, criterion = columns.attributes[place], columns.problem.criteria[source]
        if attribute.is_signed and attribute.kind != getattr(criterion, "sense", attribute.kind):
            raise PrefnetError(
                f"The model has {quote(attribute.name)} as {quote(attribute.kind)}, but the "
                f"problem has {quote(criterion.name)} as {quote(objectives[source].sense)}."
            )


def _own_network(problem: Problem) -> Network:
    """The network for a person whom the population does not explain.

    Its priors are the sampler's wide ones.
    """
    k = len(problem.objectives)
    network = ConcaveNetwork(k)
    wide = FlexibleNetwork(k)
    network.mean.copy_(wide.mean[: network.size])
    network.spread.copy_(wide.spread[: network.size])
    network.spread[:k] = _UNEVENNESS
    if not (problem.table and problem.table.traits):
        return network
    return WithTraits.for_table(network, problem.table).without_flags()


def _criteria_of_inputs(
    problem: Problem, ranges: Ranges | None, inputs: int
) -> tuple[Array, Array]:
    """The offsets (criteria,) and slopes (criteria, inputs) that undo a study's coding."""
    k = len(problem.objectives)
    offsets, slopes = np.zeros(len(problem.criteria)), np.zeros((len(problem.criteria), inputs))
    if ranges is not None:
        offsets[:k] = ranges.nadir
        slopes[:k, :k] = np.diag(ranges.ideal - ranges.nadir)
    start = k
    for place, trait in enumerate(problem.program.traits):
        assert problem.table is not None
        if trait.levels:
            slopes[k + place, start : start + len(trait.levels)] = range(len(trait.levels))
        else:
            offsets[k + place] = problem.table.coding.centres[place]
            slopes[k + place, start] = problem.table.coding.spans[place]
        start += len(trait.levels) or 1
    return offsets, slopes


def _sources(columns: ColumnMatch, offsets: Array, slopes: Array) -> list[AttributeMap]:
    criteria = columns.problem.criteria
    sources = [AttributeMap(held, [0.0] * slopes.shape[1]) for held in columns.held.tolist()]
    for place, source in zip(columns.places, columns.sources, strict=True):
        if columns.attributes[place].levels:
            levels = np.arange(len(criteria[source].levels) or 1)
            codes = columns.column(place, levels).astype(int).tolist()
            sources[place] = AttributeMap(float(offsets[source]), slopes[source].tolist(), codes)
        else:
            factor = float(columns.column(place, np.ones(1))[0])  # between the two units
            offset = factor * float(offsets[source])
            sources[place] = AttributeMap(offset, (factor * slopes[source]).tolist())
    return sources


def _probes(columns: ColumnMatch, own: Network) -> Array:
    """Inputs (n, inputs) that hold about the worst and the best value, for anybody."""
    problem, k = columns.problem, len(columns.problem.objectives)
    # A value that is not increasing may be much the same at both ends.
    corners = np.array([np.zeros(k), np.ones(k), np.arange(k) % 2, 1 - np.arange(k) % 2])
    if problem.table is None or max(columns.sources) < k:
        return np.pad(corners, ((0, 0), (0, own.inputs - k)))
    traits = np.unique(problem.table.coding(problem.table.filled[:, k:]), axis=0)
    traits = traits[spread_out(traits, _KINDS)]
    return np.hstack([np.tile(corners[:2], (len(traits), 1)), traits.repeat(2, axis=0)])
