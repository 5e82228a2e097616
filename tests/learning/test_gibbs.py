"""The Markov chain and its diagnostics, against posteriors and chains that are known exactly."""

import numpy as np
import pytest
import torch
from arviz_stats.base import array_stats
from scipy import signal, special, stats

from prefnet import Preferences, fit
from prefnet.data.batch import Batch
from prefnet.inference.diagnostics import diagnose
from prefnet.inference.gibbs import Gibbs
from prefnet.inference.panels import Panel
from prefnet.inference.population import CORRELATION_PRIOR, Population
from prefnet.likelihoods.base import Term
from prefnet.likelihoods.ratings import RatingLikelihood
from prefnet.models.link import Link
from prefnet.models.network import Network


class Intercepts(Network):
    """A person's own level, plus one slope that all share."""

    latent = 1

    def __init__(self):
        super().__init__(1, {"slope": (torch.zeros(1), 1.0)})

    def values(self, weights, batch, statistics=None):
        return batch.latent + weights[..., None] * batch.features[..., 0]


def quantiles(grid, log_density):
    shares = special.softmax(log_density)
    return np.interp([0.1, 0.5, 0.9], shares.cumsum() - shares / 2, grid)


def test_a_hierarchical_posterior_equals_the_one_by_quadrature():
    rng, people, noise = np.random.default_rng(0), 8, 0.7
    x = rng.normal(size=(people, 2))
    y = 0.5 + rng.normal(size=(people, 1)) + 0.8 * x + rng.normal(0, noise, x.shape)
    network, ones = Intercepts(), torch.ones(2 * people, 1, dtype=torch.float64)
    term = Term(
        Batch.of(torch.tensor(x).reshape(1, -1, 1, 1)),
        RatingLikelihood.of(Link(), torch.tensor(y).reshape(1, -1), noise),
    )
    panel = Panel(term, torch.arange(people).repeat_interleave(2), ones)
    prior = network.latent_prior()
    population = Population(ones[:people], prior, is_learned=True, rng=rng, chains=64)
    chains, draws = Gibbs(network, network.mean.repeat(64, 1), 0, [panel], population), []
    for _ in range(500):
        chains.sweep()
        parts = (population.effects, population.precision**-0.5, chains.weights)
        draws += torch.stack([part.flatten() for part in parts], dim=1).tolist()

    # Each person's level is integrated out over equally likely quantiles of its t distribution.
    grids = np.linspace(-1.5, 2.5, 31), np.linspace(0.03, 3, 31), np.linspace(-0.5, 2, 31)
    mean, spread, slope = (axis[..., None] for axis in np.meshgrid(*grids, indexing="ij"))
    levels = mean + spread * stats.t(6).ppf((np.arange(80) + 0.5) / 80)
    density = (-(mean**2 + slope**2) / 2 + stats.t(CORRELATION_PRIOR).logpdf(spread))[..., 0]
    for own_x, own_y in zip(x, y, strict=True):
        squares = sum((b - levels - slope * a) ** 2 for a, b in zip(own_x, own_y, strict=True))
        density += special.logsumexp(-squares / (2 * noise**2), axis=-1)
    settled = np.transpose(draws[len(draws) // 5 :])
    for axis, (grid, sampled) in enumerate(zip(grids, settled, strict=True)):
        exact = quantiles(grid, special.logsumexp(density, axis=tuple({0, 1, 2} - {axis})))
        found = np.quantile(sampled, [0.1, 0.5, 0.9])
        assert found == pytest.approx(exact, abs=0.05 * np.ptp(exact))


def test_without_answers_the_chains_keep_the_prior_of_a_covariance():
    """Huang and Wand show that its deviations are half-t, and its correlations a stretched beta."""
    rng, network, ones = np.random.default_rng(0), Intercepts(), torch.ones(3, 1).double()
    network.latent, network.values = 3, lambda weights, batch: 0 * batch.latent[..., :1]
    term = Term(Batch.of(ones.view(1, 3, 1, 1)), RatingLikelihood.of(Link(), ones.T))
    prior = network.latent_prior()
    population = Population(ones, prior, is_learned=True, rng=rng, chains=50)
    panels = [Panel(term, torch.arange(3), ones)]
    chains, draws = Gibbs(network, network.mean.repeat(50, 1), 0, panels, population), []
    for _ in range(120):
        chains.sweep()
        draws.append(torch.linalg.inv(population.precision))
    covariances = torch.cat(draws[30:]).numpy()
    deviations = np.sqrt(covariances.diagonal(axis1=1, axis2=2))
    exact = stats.t(CORRELATION_PRIOR).ppf([0.55, 0.75, 0.95])
    for own in deviations.T:
        assert np.quantile(own, [0.1, 0.5, 0.9]) == pytest.approx(exact, abs=0.1)
    correlations = (covariances / deviations[:, None] / deviations[..., None])[:, 2, :2]
    assert correlations.std(axis=0) == pytest.approx(
        [(CORRELATION_PRIOR + 1) ** -0.5] * 2, rel=0.06
    )


@pytest.mark.filterwarnings("ignore:The model predicts")
@pytest.mark.filterwarnings("ignore:Many sets have an option")
def test_the_range_of_a_part_worth_includes_the_doubt_about_its_curve():
    """One person's pairs on three levels: the posterior of a taste and a bend fits on a grid."""
    low, middle, high = [0.0], [1.0], [2.0]
    wins = {(1, 0): 14, (0, 1): 6, (2, 1): 11, (1, 2): 9}
    pairs = np.array(
        [[(low, middle, high)[i] for i in pair] for pair, n in wins.items() for _ in range(n)]
    )
    model = fit(Preferences.pairs(pairs[:, 0], pairs[:, 1]), "tastes", max_iter=1500)
    taste, bend = np.meshgrid(np.linspace(-7, 4, 400), np.linspace(0, 1.6, 100))
    slope = np.logaddexp(0, 2 * taste) / 2 / pairs.std()
    worths = np.array([0 * slope, slope * np.exp(bend / 2), slope * 2 * np.cosh(bend / 2)])
    density = -((taste / 2) ** 2 + (bend / 0.4) ** 2) / 2
    for (winner, loser), count in wins.items():
        density += count * np.log(0.995 * special.expit(worths[winner] - worths[loser]) + 0.0025)
    entries = model.part_worths()
    for worth, entry in ((worths[1], entries[1]), (worths[2], entries[2])):
        order = worth.argsort(axis=None)
        exact = quantiles(worth.ravel()[order], density.ravel()[order])
        found = [entry[key] for key in ("low", "value", "high")]
        assert found == pytest.approx(exact, abs=0.12 * np.ptp(exact))
    draws = model.typical_draws(np.array([low, middle, high]))
    bends = np.log((draws[1] - draws[0]) / (draws[2] - draws[1]))
    exact = quantiles(bend[:, 0], special.logsumexp(density, axis=1))
    assert np.quantile(bends, [0.1, 0.5, 0.9]) == pytest.approx(exact, abs=0.15 * np.ptp(exact))
    assert model.diagnostics["converged"]


@pytest.mark.parametrize("correlation", [0, 0.5, 0.9])
def test_the_effective_sample_size_of_an_autoregressive_chain(correlation):
    chain = signal.lfilter([1], [1, -correlation], np.random.default_rng(0).normal(size=20_000))
    found = diagnose(chain[:, None])
    assert found["ess_bulk"] == pytest.approx(
        20_000 * (1 - correlation) / (1 + correlation), rel=0.15
    )
    assert (found["r_hat"], found["converged"]) == (pytest.approx(1, abs=0.01), True)


@pytest.mark.parametrize("seed", range(8))
def test_the_diagnostics_are_those_of_arviz(seed):
    rng = np.random.default_rng(seed)
    shocks = rng.standard_t(3, (2 + seed % 3, rng.integers(40, 400), 3))
    chains = signal.lfilter([1], [1, -[0.95, 0.5, -0.4, 0][seed % 4]], shocks, axis=1)
    chains[0] = chains[0] * (1 + seed % 2) + seed // 6
    found, axes = diagnose(chains), {"chain_axis": 0, "draw_axis": 1}
    bulk = array_stats.ess(chains, method="bulk", **axes).min()
    tail = array_stats.ess(chains, method="tail", prob=(0.05, 0.95), **axes).min()
    r_hat = array_stats.rhat(chains, **axes).max()
    assert (found["ess_bulk"], found["ess_tail"]) == pytest.approx((bulk, tail), rel=0.02)
    assert found["r_hat"] == pytest.approx(r_hat, abs=1e-3)
    assert found["converged"] == (min(bulk, tail) >= 400 and r_hat <= 1.01)


def test_a_chain_whose_spread_grows_has_not_converged():
    chain = np.random.default_rng(0).normal(size=(3200, 1)) * np.repeat([1, 5], 1600)[:, None]
    assert diagnose(chain)["r_hat"] > 1.2


def test_halves_that_disagree_have_not_settled():
    chain = np.random.default_rng(0).normal(size=(4000, 2))
    chain[2000:, 1] += 1
    found = diagnose(chain)
    assert (found["r_hat"], found["converged"]) == (pytest.approx(1.5**0.5, abs=0.04), False)


def test_a_short_chain_is_warned_of():
    rng = np.random.default_rng(0)
    sets = rng.random((400, 3, 2))
    chosen = (sets @ [9, 4] + rng.gumbel(size=(400, 3))).argmax(1)
    with pytest.warns(UserWarning, match="has not settled .effective sample size.*max_iter=400"):
        model = fit(
            Preferences.choices(sets, chosen, group=np.arange(400) % 40), "tastes", max_iter=20
        )
    assert (model.diagnostics["engine"], model.diagnostics["converged"]) == ("hmc", False)


def test_a_survey_whose_tasks_come_in_turn_is_sampled_well():
    """Every second set would show only half of the brands."""
    brands = np.resize(list("abbc"), 4800)
    worths = {"a": 0.0, "b": 1.0, "c": -1.0}
    felt = [worths[brand] for brand in brands] + np.random.default_rng(1).gumbel(size=4800)
    chosen = felt == felt.reshape(-1, 2).max(axis=1).repeat(2)
    frame = {"set": np.arange(4800) // 2, "brand": brands, "chosen": chosen}
    data = Preferences.from_frame(frame, choice="chosen", set="set", categories=["brand"])
    model = fit(data, "logit")
    values = model.predict({"brand": list(worths)})
    assert values - values[0] == pytest.approx(list(worths.values()), abs=0.25)
    assert model.diagnostics["converged"]
