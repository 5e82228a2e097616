"""Which terms the sampled models have for a survey's attributes, and what is too wide for any."""

from __future__ import annotations

import numpy as np

from prefnet.data.attributes import Attribute
from prefnet.data.preferences import Preferences
from prefnet.learning.fit_warnings import warn
from prefnet.learning.survey import Survey
from prefnet.models.additive import Additive, AdditiveForm, Curve
from prefnet.models.linear import CoefficientGroup, Linear, LinearForm
from prefnet.models.network import Network
from solvers.errors import PrefnetError, listing, quote

MOST_TASTES = 120  # each person has a matrix of this size squared
_FEW = 24  # free numbers, or levels of a category; from more, their prior's scale can be learned
_MOST_SHARED = 2500  # weights; the sampler has a matrix of this size squared
_MOST_ONE_HOT = 2**27  # entries of all options' or sets' indicator columns
_OF_RATINGS = (1.0, 0.5)  # prior scales of a population's tastes, as ratings are standardised


def wide_categories(data: Preferences) -> tuple[int, ...]:
    """The places of the categories that sampled models read as codes, and never as one-hot."""
    return tuple(i for i, own in enumerate(data.attributes) if len(own.levels) > MOST_TASTES + 1)


def check_width(data: Preferences, is_sampled: bool) -> None:
    """Refuse, before any work, what would not fit into memory or could teach nothing."""
    options = int(data.sets.available.sum())
    for attribute in (data.attributes[place] for place in wide_categories(data)):
        if len(attribute.levels) == options:
            raise _refusal(attribute, "one for each row", "It names the rows, so leave it out.")
        if not is_sampled and len(attribute.levels) * options > _MOST_ONE_HOT:
            advice = 'The default and "logit" need no column for each level.'
            raise _refusal(attribute, f"too many for this model and {options:,} options", advice)
    for covariate in data.covariates:
        if len(covariate.levels) > min(_MOST_SHARED, _MOST_ONE_HOT / len(data.person)):
            advice = "Merge its rare levels, or leave it out. If it names people, give it as group."
            raise _refusal(covariate, "too many for a covariate", advice)
    count = sum(len(attribute.levels) or 1 for attribute in data.attributes)
    if is_sampled and count > _MOST_SHARED:
        widest = max(data.attributes, key=lambda attribute: len(attribute.levels))
        if 2 * len(widest.levels) > count:
            limit = f"and the limit for all attributes is {_MOST_SHARED:,}"
            raise _refusal(widest, limit, "Merge its rare levels, or leave it out.")
        raise PrefnetError(
            f"The attributes need {count:,} coefficients, and the limit is {_MOST_SHARED:,}. "
            "Reduce them, as by principal components, or give your own module as model."
        )


def _refusal(attribute: Attribute, fault: str, advice: str) -> PrefnetError:
    levels = len(attribute.levels)
    return PrefnetError(f"{quote(attribute.name)} has {levels:,} levels, {fault}. {advice}")


def logit_for(survey: Survey) -> Linear:
    data, encoding = survey.data, survey.encoding
    numbers = [place for place, own in enumerate(data.attributes) if not own.levels]
    blocks = [numbers, *([i] for i, own in enumerate(data.attributes) if own.levels)]
    groups = [_group(survey, block) for block in blocks if block]
    groups += [CoefficientGroup([survey.sample.features.shape[2] - 1])] * encoding.has_none
    return Linear(_linear_form(survey, groups, survey.has_ratings)).to(survey.like.device)


def _linear_form(
    survey: Survey, groups: list[CoefficientGroup], has_constant: bool = False
) -> LinearForm:
    """The linear model's form, with each covariate's effect on each of the groups' features."""
    covariates = survey.sample.covariates.shape[1]
    count = sum(own.levels + len(own.features) * (1 + covariates) for own in groups)
    if count > _MOST_SHARED:
        raise PrefnetError(
            f"With each covariate's effect on each attribute there are {count:,} "
            f"coefficients, and the limit is {_MOST_SHARED:,}. Leave some covariates out, or "
            'train model="logit" with trainer="lbfgs".'
        )
    if covariates and survey.encoding.only_coded:
        names = [survey.data.attributes[place].name for place in survey.encoding.only_coded]
        warn(
            f"{listing(names)} has too many levels for covariates to shift their worths, so each "
            "level is worth the same at all covariates. Fit each segment alone to tell them apart."
        )
    return LinearForm(groups, covariates, has_constant)


def tastes_for(survey: Survey) -> Network:
    """Attributes that are too many get linear terms that everybody shares, which may be all."""
    data, encoding = survey.data, survey.encoding
    features = survey.sample.features[survey.sample.available].double().cpu().numpy()
    features = features[features[:, -1] == 0] if encoding.has_none else features
    blocks = _shared_blocks(survey)
    own = sorted({*range(len(data.attributes))} - {place for block in blocks for place in block})
    shared = _linear_form(survey, [_group(survey, block) for block in blocks]) if blocks else None
    has_tastes = any(len(data.attributes[place].levels) != 1 for place in own)
    if shared and not (has_tastes or encoding.has_none or survey.has_ratings):
        return Linear(shared).to(survey.like.device)
    kinds = [(bool(a.levels), not a.is_signed) for a in data.attributes]
    own.sort(key=kinds.__getitem__)
    attributes, columns = [data.attributes[place] for place in own], encoding.columns
    numbers = [(a, columns[i][0]) for a, i in zip(attributes, own, strict=True) if not a.levels]
    form = AdditiveForm(
        [Curve.of(features[:, column], attribute.is_signed) for attribute, column in numbers],
        sum(attribute.is_signed for attribute in attributes),
        [len(attribute.levels) for attribute in attributes if attribute.levels],
        encoding.has_none,
        survey.has_ratings,
        data.is_plain,
        [column for place in own for column in columns[place]]
        + [features.shape[1] - 1] * encoding.has_none,
        shared,
        last=None,
    )
    prior = (2.0, 1.0)
    if survey.monitor.is_legacy:
        form.last = "log-scale"
    elif survey.is_pooled:
        form.last = "noise" if survey.has_ratings else "scale"
        prior, form.sharpness = (_OF_RATINGS, 2.0) if data.is_rated else (prior, 1.0)
    network = Additive(form, prior).to(survey.like.device)
    _check_tastes(survey, network)
    if not survey.has_ratings:
        network.measure_scatter(survey.sample)
    return network


def _check_tastes(survey: Survey, network: Additive) -> None:
    count, first = len(network.owners), survey.data.attributes[0]
    if not count:
        raise PrefnetError(f"{quote(first.name)} has only one level, so nothing differs.")
    if count > MOST_TASTES:
        advice = 'Give numbers as "free", which everybody may share, or use model="logit".'
        if not (survey.is_pooled or survey.people == 1):
            advice = "With pooling, people would share some."
        raise PrefnetError(
            f"The attributes give each person {count} tastes to learn, and the limit is "
            f"{MOST_TASTES}. {advice}"
        )


def _shared_blocks(survey: Survey) -> list[list[int]]:
    """The places of attributes, in blocks: the free numbers, or one category.

    A population keeps as many tastes of people's own as it may, since it learns their scales.
    """
    attributes = survey.data.attributes
    if survey.monitor.is_legacy or not (survey.is_pooled or survey.people == 1):
        return [[place] for place in survey.encoding.only_coded] if survey.people == 1 else []
    points = survey.data.points[:10_000]

    def tastes(block: list[int]) -> int:
        """A free number with more than two values also has a peak or a trough."""
        own = [(len(attributes[i].levels), len(np.unique(points[:, i])) > 2) for i in block]
        return sum(levels - 1 if levels else 1 + is_curved for levels, is_curved in own)

    free = [place for place, own in enumerate(attributes) if own.kind == "free"]
    blocks = sorted([free, *([i] for i, a in enumerate(attributes) if a.levels)], key=tastes)
    signed = sum(own.is_signed for own in attributes)
    others = signed + survey.encoding.has_none + survey.has_ratings

    def is_many(block: list[int]) -> bool:
        return sum(len(attributes[place].levels) or 1 for place in block) > _FEW

    shared = [block for block in reversed(blocks) if survey.people == 1 and is_many(block)]
    kept = [block for block in blocks if block and block not in shared]
    while kept and others + sum(map(tastes, kept)) > MOST_TASTES:
        shared.append(kept.pop())
    return shared


def _group(survey: Survey, block: list[int]) -> CoefficientGroup:
    """The coefficient group of the numbers or the one category at those places."""
    attributes, columns = survey.data.attributes, survey.encoding.columns
    first, unit = block[0], 0.5 if survey.data.is_rated else 1.0
    levels = len(attributes[first].levels)
    usual = unit / len(block) ** 0.5 if max(levels, len(block)) > _FEW else None
    if first not in survey.encoding.only_coded:
        features = [column for place in block for column in columns[place]]
        return CoefficientGroup(features, usual_scale=usual)
    return CoefficientGroup([], sum(bool(own.levels) for own in attributes[:first]), levels, usual)
