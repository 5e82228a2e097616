"""What choice modellers use today: logits by xlogit, hierarchical models, and LightGBM."""

from __future__ import annotations

import importlib.util
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special, stats

from solvers.checks import Array

GIBBS_STEPS, XLOGIT_DRAWS, EM_STEPS = 8000, 500, 500


class Sets(NamedTuple):
    """s choice sets of up to j options with d standardised features, in the order of `person`."""

    x: Array  # (s, j, d)
    offered: Array  # (s, j) of bool
    chosen: Array  # (s,)
    person: Array  # (s,), from 0
    covariates: Array  # (s, c)

    def only(self, kept: Array) -> Sets:
        return Sets(*(part[kept] for part in self))

    def chances(self, tastes: Array) -> Array:
        """(s, j), for `tastes` (s, d) or (d,)."""
        values = (self.x @ tastes[..., None])[..., 0]
        strengths = np.exp(values - values.max(axis=1, keepdims=True)) * self.offered
        return np.asarray(strengths / strengths.sum(axis=1, keepdims=True))

    def log_likelihoods(self, tastes: Array) -> Array:
        """Of each person's choices, (people,)."""
        picked = self.chances(tastes)[np.arange(len(self.chosen)), self.chosen]
        return np.bincount(self.person, np.log(picked + 1e-300))


def installed(names: Iterable[str]) -> list[str]:
    """Those baselines that need no library, or whose library is there."""
    libraries = {"xlogit", "LightGBM"}
    missing = {name for name in libraries if not importlib.util.find_spec(name.lower())}
    if missing:
        print(f'\nSkipped {", ".join(sorted(missing))}: install the "benchmarks" extra.')
    return [name for name in names if name.split(",")[0] not in missing]


def _common_tastes(data: Sets) -> Array:
    def loss(tastes: Array) -> tuple[float, Array]:
        errors = data.chances(tastes) - np.eye(data.x.shape[1])[data.chosen]
        return -data.log_likelihoods(tastes).sum(), np.tensordot(errors, data.x, 2)

    return np.asarray(optimize.minimize(loss, np.zeros(data.x.shape[2]), jac=True).x)


def logit(training: Sets, held_out: Sets) -> Array:
    """Each baseline gives the chances (s, j) of the held-out options."""
    return held_out.chances(_common_tastes(training))


def mixed_logit(training: Sets, held_out: Sets) -> Array:
    """Independent normal tastes, conditioned on each person's choices (Revelt and Train 2000)."""
    from xlogit import MixedLogit

    sets, size, features = training.x.shape
    names, model = [f"x{i}" for i in range(features)], MixedLogit()
    model.fit(
        X=training.x.reshape(-1, features),
        y=np.eye(size)[training.chosen].ravel(),
        varnames=names,
        alts=np.tile(np.arange(size), sets),
        ids=np.repeat(np.arange(sets), size),
        panels=np.repeat(training.person, size),
        avail=1.0 * training.offered.ravel(),
        randvars=dict.fromkeys(names, "n"),
        n_draws=XLOGIT_DRAWS,
        random_state=0,
        verbose=0,
    )
    means, spreads = np.split(model.coeff_, 2)
    draws = means + spreads * stats.qmc.MultivariateNormalQMC(0 * means, rng=0).random(2048)
    weights = special.softmax([training.log_likelihoods(draw) for draw in draws], axis=0)
    parts = zip(weights, draws, strict=True)
    return np.asarray(sum(w[held_out.person, None] * held_out.chances(d) for w, d in parts))


def hierarchical_bayes(training: Sets, held_out: Sets) -> Array:
    """Correlated normal tastes, with the usual prior of Rossi, Allenby and McCulloch (2005)."""
    rng, size, people = np.random.default_rng(0), training.x.shape[2], training.person.max() + 1
    mean, covariance, step = _common_tastes(training), np.eye(size), np.full((people, 1), 0.3)
    tastes, degrees, kept = np.tile(mean, (people, 1)), size + 3, []
    fit = training.log_likelihoods(tastes[training.person])
    for sweep in range(GIBBS_STEPS):
        root = np.linalg.cholesky(covariance)
        trial = tastes + step * rng.normal(size=tastes.shape) @ root.T
        trial_fit, whitening = training.log_likelihoods(trial[training.person]), np.linalg.inv(root)
        old, new = (np.square((t - mean) @ whitening.T).sum(axis=1) / 2 for t in (tastes, trial))
        is_taken = np.log(rng.random(people)) < trial_fit - fit + old - new
        tastes[is_taken], fit[is_taken] = trial[is_taken], trial_fit[is_taken]
        mean = tastes.mean(axis=0) + root @ rng.normal(size=size) / people**0.5
        scatter = (tastes - mean).T @ (tastes - mean) + degrees * np.eye(size)
        covariance = stats.invwishart.rvs(degrees + people, scatter, random_state=rng)
        if sweep < GIBBS_STEPS // 2:
            step *= np.exp(0.02 * (is_taken[:, None] - 0.3))
        elif sweep % 5 == 0:
            kept.append(held_out.chances(tastes[held_out.person]))
    return np.asarray(np.mean(kept, axis=0))


def multinomial_logit(training: Sets, held_out: Sets, seed: int = 0) -> Array:
    """With a constant for each option, which every covariate shifts."""
    from xlogit import MultinomialLogit

    def long(data: Sets) -> dict[str, Array]:
        sets, size, features = data.x.shape
        rows = np.c_[data.x.reshape(-1, features), data.covariates.repeat(size, axis=0)]
        return {"X": rows, "alts": np.tile(range(size), sets), "ids": np.repeat(range(sets), size)}

    covariates = [f"c{i}" for i in range(training.covariates.shape[1])]
    names = [f"x{i}" for i in range(training.x.shape[2])] + covariates
    about = {"varnames": names, "isvars": covariates, "verbose": 0}
    chosen = np.eye(training.x.shape[1])[training.chosen].ravel()
    model = MultinomialLogit()
    model.fit(y=chosen, fit_intercept=True, **about, **long(training))
    return np.asarray(model.predict(return_proba=True, **about, **long(held_out))[1])


def _boosted(training: Sets, held_out: Sets, seed: int, objective: dict[str, Any]) -> Array:
    """LightGBM on one row a set, with the person as a category, stopped early on an eighth."""
    import lightgbm

    def wide(data: Sets) -> Array:
        options = np.where(data.offered[..., None], data.x, np.nan).reshape(len(data.x), -1)
        return np.asarray(np.c_[data.person, options, data.covariates])

    is_stopping = np.random.default_rng(seed).permutation(len(training.x)) % 8 == 0
    growing, stopping = (
        lightgbm.Dataset(wide(part), part.chosen, categorical_feature=[0])
        for part in (training.only(~is_stopping), training.only(is_stopping))
    )
    options = objective | {"learning_rate": 0.03}
    options |= {"feature_fraction": 0.7, "bagging_fraction": 0.8, "bagging_freq": 1, "seed": seed}
    options |= {"num_threads": 1, "verbose": -1}
    stop = lightgbm.early_stopping(50, verbose=False)
    model = lightgbm.train(options, growing, 5000, valid_sets=[stopping], callbacks=[stop])
    return np.asarray(model.predict(wide(held_out)))


def boosted_ratings(training: Sets, held_out: Sets) -> Array:
    """The sets are of one option, and `chosen` holds its rating."""
    return _boosted(training, held_out, 0, {"objective": "regression"})


def boosted_trees(training: Sets, held_out: Sets, seed: int = 0) -> Array:
    objective = {"objective": "multiclass", "num_class": training.x.shape[1]}
    chances = _boosted(training, held_out, seed, objective) * held_out.offered
    return np.asarray(chances / chances.sum(axis=1, keepdims=True))


def bagged_trees(training: Sets, held_out: Sets, seed: int = 0) -> Array:
    """The mean of eight such fits, as many as prefnet's ensemble has members."""
    return np.asarray(
        np.mean([boosted_trees(training, held_out, 8 * seed + i) for i in range(8)], axis=0)
    )


def hierarchical_linear(x: Array, ratings: Array, person: Array) -> Array:
    """Each person's coefficients (people, d), correlated and normal, by maximum likelihood (EM)."""
    owners = np.eye(person.max() + 1)[person]
    grams = np.einsum("np,ni,nj->pij", owners, x, x, optimize=True)
    moments = owners.T @ (x * ratings[:, None])
    mean = np.linalg.lstsq(x, ratings)[0]
    variance = ratings.var()
    covariance = variance * np.eye(len(mean))
    for _ in range(EM_STEPS):
        precision = np.linalg.inv(covariance)
        doubts = np.linalg.inv(grams / variance + precision)
        tastes = np.einsum("pij,pj->pi", doubts, moments / variance + precision @ mean)
        mean = tastes.mean(axis=0)
        covariance = np.cov(tastes.T, bias=True) + doubts.mean(axis=0)
        errors = ratings - (x * tastes[person]).sum(axis=1)
        variance = (errors @ errors + (grams * doubts).sum()) / len(ratings)
    return np.asarray(tastes)
