"""The flexible network and its gradient in NumPy, which a test holds equal to torch's.

A sampler needs several hundred gradients while a person waits. On arrays this small, autograd
spends nearly all its time on bookkeeping, and takes several times as long.

Each function returns its result and `back`. That takes the gradient by the result, writes those by
the weights into `slopes`, and returns the one by its input. Blocks are flat here: (m, size).
"""

from collections.abc import Callable, Mapping

import numpy as np
from scipy.special import expit

from solvers.checks import Array

Blocks = Mapping[str, Array]
Back = Callable[[Array], Array]

EDGE = 0.01  # the share of a range over which a cut-off sets in
ONSET = 3.0  # a switch is fully on at 1 / ONSET, so that most that are on at all make a difference
APART = 2.0  # a side of a split heeds the other's objectives down to exp(-2 APART) as much


def flexible(blocks: Blocks, points: Array, slopes: Blocks) -> tuple[Array, Back]:
    """The values (m, n) at `points` (n, k)."""
    k = points.shape[1]
    curves, to_inputs = _waved(
        blocks, np.vstack([np.zeros(k), np.ones(k), points]).T.copy(), slopes
    )
    values, to_curves = _either(blocks, curves, slopes)
    cut_offs, depth = blocks["cut_offs"], blocks["depth"]
    lost = np.zeros_like(values)
    for objective in np.flatnonzero((cut_offs > 0).any(axis=0)):
        rows = cut_offs[:, objective] > 0
        below = (cut_offs[rows, objective, None].clip(max=0.95) - points[:, objective]) / EDGE
        lost[rows] += (1 - lost[rows]) * expit(below)
    lost *= values > 0
    kept = 1 - depth.clip(0, 1) * lost

    def back(by_result: Array) -> Array:
        slopes["depth"][:] = _inside(depth) * -_total(by_result * lost * values)
        return to_inputs(to_curves(by_result * kept))

    return values * kept, back


def _waved(blocks: Blocks, inputs: Array, slopes: Blocks) -> tuple[Array, Back]:
    """Each member's curves (m, k, n) of `inputs` (k, n), whose first two columns are 0 and 1."""
    opened = expit(blocks["curvature"] + blocks["curvatures"] - 3)
    rates = (1e-3 + 20 * opened)[..., None]
    falls = np.expm1(np.minimum(-rates * inputs, 100))
    concave = falls / falls[..., 1:2]
    rows = np.flatnonzero(blocks["wave"][:, 0] > 0)
    wave, steepness = ONSET * blocks["wave"][rows], blocks["steepness"][rows]
    share, steep = wave.clip(0, 1)[..., None], np.exp(steepness.clip(0, 4))[..., None]
    heights = steep * (inputs - blocks["targets"][rows, :, None])
    rises = expit(heights)
    span = rises[..., 1:2] - rises[..., :1] + 1e-12
    waved = (rises - rises[..., :1]) / span
    curves = concave.copy()
    curves[rows] += share * (waved - concave[rows])

    def back(by_curves: Array) -> Array:
        by_waved = by_curves[rows]
        slopes["wave"][rows] = ONSET * _inside(wave) * _total(by_waved * (waved - concave[rows]))
        by_heights = _through_scaling(share * by_waved, waved, span) * rises * (1 - rises)
        slopes["targets"][rows] = -(steep * by_heights).sum(axis=2)
        slopes["steepness"][rows] = _inside(steepness / 4) * _total(by_heights * heights)
        by_curves[rows] *= 1 - share
        changes = concave * (1 + falls[..., 1:2]) - inputs * (1 + falls)
        by_rates = np.einsum("mkn,mkn->mk", by_curves, changes) / falls[..., 1]
        slopes["curvatures"][:] = by_rates * 20 * opened * (1 - opened)
        slopes["curvature"][:] = _total(slopes["curvatures"])
        return by_curves

    return curves, back


def _either(blocks: Blocks, curves: Array, slopes: Blocks) -> tuple[Array, Back]:
    """The better side's value (m, n - 2). A member with a split gets a row for each side."""
    count, rows = len(curves), np.flatnonzero(blocks["split"][:, 0] > 0)
    owners, sides = np.append(np.arange(count), rows), np.append(rows, count + np.arange(len(rows)))
    onset, leaning = ONSET * blocks["split"][rows], blocks["lean"][rows]
    split, parted = onset.clip(0, 1), np.tanh(2 * blocks["sides"][rows])
    tilts, leans = (
        np.concatenate([part, -part]) for part in (APART * split * parted, split * leaning)
    )
    heeded, heights = np.exp(tilts - tilts.max(axis=1, keepdims=True)), np.exp(leans.clip(max=0))
    curves = curves[owners]
    shortfalls = heeded[..., None] * (1 - curves[sides])
    curves[sides] = 1 - shortfalls
    both, to_curves = _soft_minimum(blocks, owners, curves, slopes)
    scaled = heights * both[sides]
    is_first = scaled[: len(rows)] >= scaled[len(rows) :]
    values = both[:count].copy()
    values[rows] = np.where(is_first, scaled[: len(rows)], scaled[len(rows) :])

    def opposed(by_sides: Array) -> Array:
        return np.asarray(by_sides[: len(rows)] - by_sides[len(rows) :])

    def back(by_values: Array) -> Array:
        by_both = by_values[owners]
        by_both[sides] *= np.concatenate([is_first, ~is_first])
        by_leans = opposed((leans < 0) * _total(by_both[sides] * scaled))
        by_both[sides] *= heights
        by_curves = to_curves(by_both)
        by_tilts = -(by_curves[sides] * shortfalls).sum(axis=2)
        by_tilts[np.arange(len(tilts)), tilts.argmax(axis=1)] -= by_tilts.sum(axis=1)
        by_apart = APART * opposed(by_tilts)
        slopes["sides"][rows] = by_apart * split * 2 * (1 - parted**2)
        slopes["lean"][rows] = by_leans * split
        slopes["split"][rows] = (
            ONSET * _inside(onset) * (_total(by_apart * parted) + by_leans * leaning)
        )
        by_curves[sides] *= heeded[..., None]
        return _gathered(by_curves, owners, count)

    return values, back


def _soft_minimum(
    blocks: Blocks, owners: Array, curves: Array, slopes: Blocks
) -> tuple[Array, Back]:
    """The values (r, n - 2) of `curves` (r, k, n), each under the weights of its row's owner."""
    count, k = blocks["importance"].shape
    leak, warmth = expit(blocks["leak"]), np.exp(blocks["temperature"].clip(max=8))
    logs = blocks["arcs"].reshape(count, 2 * k, k) + _centred(blocks["importance"])[:, None]
    arcs, elsewhere = np.exp(logs.clip(-30, 30)), 1 - np.eye(k)
    arcs[:, :k] *= (1 - elsewhere * (1 - leak[..., None])) / (1 + (k - 1) * leak[..., None])
    arcs[:, k:] /= k
    temperature = (1e-3 + warmth)[..., None]
    arcs, biases = (arcs / temperature)[owners], (blocks["biases"][..., None] / temperature)[owners]
    offsets = curves - blocks["origin"][owners, :, None]
    units = arcs @ offsets + biases
    least = units.min(axis=1)
    shares = np.exp(np.maximum(least[:, None] - units, -60))
    totals = shares.sum(axis=1)
    soft = least - np.log(totals)
    span = soft[:, 1:2] - soft[:, :1]
    values = (soft - soft[:, :1]) / span

    def back(by_values: Array) -> Array:
        by_soft = _through_scaling(np.hstack([np.zeros((len(values), 2)), by_values]), values, span)
        by_units = shares * (by_soft / totals)[:, None]
        by_offsets = arcs.transpose(0, 2, 1) @ by_units
        by_logs = _gathered(arcs * (by_units @ offsets.transpose(0, 2, 1)), owners, count)
        by_biases = _gathered(by_units.sum(axis=2), owners, count) / temperature[:, 0]
        slopes["arcs"][:], slopes["biases"][:] = by_logs.reshape(count, -1), by_biases
        slopes["importance"][:] = _centred(by_logs.sum(axis=1))
        slopes["origin"][:] = -_gathered(_total(by_offsets), owners, count)
        by_temperature = -_total(by_logs) - _total(by_biases * blocks["biases"])
        slopes["temperature"][:] = by_temperature * warmth / temperature[:, 0]
        shared = (k - 1) * leak / (1 + (k - 1) * leak)
        slopes["leak"][:] = (1 - leak) * _total(by_logs[:, :k] * (elsewhere - shared[..., None]))
        return np.asarray(by_offsets)

    return values[:, 2:], back


def _through_scaling(by_scaled: Array, scaled: Array, span: Array) -> Array:
    """The gradient by x, where `scaled` is x less its first column, over `span` to its second."""
    by_x = by_scaled / span
    weighted, plain = (by_x * scaled).sum(axis=-1), by_x.sum(axis=-1)
    by_x[..., 0] += weighted - plain
    by_x[..., 1] -= weighted
    return np.asarray(by_x)


def _gathered(by_rows: Array, owners: Array, count: int) -> Array:
    """Adds each second row to its owner's."""
    by_rows[owners[count:]] += by_rows[count:]
    return by_rows[:count]


def _total(values: Array) -> Array:
    """The sum (m, 1) over all axes but the first."""
    return np.asarray(values.sum(axis=tuple(range(1, values.ndim)))[:, None])


def _centred(values: Array) -> Array:
    return np.asarray(values - values.sum(axis=1, keepdims=True) / values.shape[1])


def _inside(values: Array) -> Array:
    """Where clipping to 0 and 1 lets a gradient through."""
    return np.asarray((values > 0) & (values < 1))
