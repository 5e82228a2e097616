"""Which of torch's own operations are affine, and which are made of ReLUs. By their aten names."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor


class NotPiecewiseLinearError(Exception):
    """The function has a curve or a jump, or is too large to follow."""


# Their results do not depend on a finite tensor's values.
BLIND = {
    *("empty_like", "full_like", "ones_like", "zeros_like", "isnan", "isinf"),
    *("new_empty", "new_empty_strided", "new_full", "new_ones", "new_zeros"),
}
# Affine in all their real tensors at once.
_SUMS = {
    *("add", "sub", "rsub", "neg", "sum", "mean", "cumsum", "trace", "avg_pool2d"),
    *("_adaptive_avg_pool2d", "cat", "stack", "clone", "copy", "repeat", "flip", "roll"),
    *("constant_pad_nd", "index", "index_select", "gather", "index_put", "index_copy", "index_add"),
    *("scatter", "scatter_add", "slice_scatter", "select_scatter", "tril", "triu", "diag_embed"),
    *("where", "masked_fill", "nan_to_num", "fill", "zero"),
}
# Affine while at most one of the arguments in these places varies.
_PRODUCTS = {
    **dict.fromkeys(("mul", "mm", "bmm", "mv", "dot", "convolution"), (0, 1)),
    **dict.fromkeys(("addmm", "addmv", "baddbmm", "addcmul"), (1, 2)),
}
# For each, the place of the argument that says whether it uses the batch's own statistics.
_NORMS = {"native_batch_norm": 5, "cudnn_batch_norm": 5, "_native_batch_norm_legit": 5}


def is_affine(name: str, args: Sequence[Any], kwargs: dict[str, Any], varying: list[int]) -> bool:
    """Whether an operation is affine in its `varying` arguments, and in any tensors of a list."""
    if name in _PRODUCTS:
        return not set(_PRODUCTS[name]) <= set(varying)
    if name == "div":
        return varying == [0] and kwargs.get("rounding_mode") is None
    if name == "lerp":
        return 2 not in varying
    if name in _NORMS:
        return varying == [0] and len(args) == 8 and not args[_NORMS[name]]
    if name == "_native_batch_norm_legit_no_training":
        return varying == [0]
    if name == "_to_copy":
        return kwargs.get("dtype") in (None, torch.float32, torch.float64)
    return name in _SUMS and not kwargs.get("reduce")


# `relu(terms, rest)` is rest + Σ factor × max(0, stack), for the (factor, stack) in `terms`.
# Tensors arrive as stacks with equally many axes, and a constant one has one row.
Relu = Callable[..., Tensor]


def _leaky(relu: Relu, x: Tensor, slope: Any = 0.01) -> Tensor:
    if isinstance(slope, Tensor) and len(slope) > 1:
        raise NotPiecewiseLinearError
    return relu([(1 - slope, x)], slope * x)


def _maximum(relu: Relu, one: Tensor, other: Any) -> Tensor:
    other = _stacked(other, one)
    if len(one) == 1:
        one, other = other, one
    is_open = other.isneginf()
    # Written from the constant up, it is the very unit that a ReLU there would be.
    rise = (one - other).where(~is_open, 0.0)
    return relu([(1.0, rise)], one.where(is_open, other))


def _minimum(relu: Relu, one: Tensor, other: Any) -> Tensor:
    other = _stacked(other, one)
    if len(one) == 1:
        one, other = other, one
    return relu([(-1.0, one - other)], one)


def _clamp(relu: Relu, x: Tensor, min: Any = None, max: Any = None) -> Tensor:
    low = _stacked(-torch.inf if min is None else min, x)
    high = _stacked(torch.inf if max is None else max, x)
    if len(low) > 1 or len(high) > 1 or (low > high).any():
        raise NotPiecewiseLinearError
    return relu([(-1.0, x - high)], _maximum(relu, x, low))


def _threshold(relu: Relu, x: Tensor, level: float, value: float) -> Tensor:
    if level != value:
        raise NotPiecewiseLinearError
    return _maximum(relu, x, level)


def _randomly_leaky(
    relu: Relu, x: Tensor, _: Tensor, low: float = 1 / 8, high: float = 1 / 3, *training: Any
) -> Tensor:
    if any(training):
        raise NotPiecewiseLinearError
    return _leaky(relu, x, (low + high) / 2)


def _greatest(
    relu: Relu, x: Tensor, dim: Any = (), keepdim: bool = False, *, sign: float
) -> Tensor:
    """The maximum along `dim`, found by a knock-out, so that few units depend on each other."""
    dims = [dim] if isinstance(dim, int) else list(dim) or range(x.ndim - 1)
    dims = [1 + own % (x.ndim - 1) for own in dims]
    left = sign * x.movedim(dims, list(range(-len(dims), 0))).flatten(-len(dims))
    while (count := left.shape[-1]) > 1:
        half = (count + 1) // 2
        left = _maximum(relu, left[..., :half], left[..., -half:])
    return sign * left[..., 0]


def _pooled(
    relu: Relu, x: Tensor, size: list[int], stride: Sequence[int] = (), *more: Any
) -> Tensor:
    if list(more) not in ([], [[0, 0]], [[0, 0], [1, 1]]):  # padding, dilation or a ragged end
        raise NotPiecewiseLinearError
    steps = stride or size
    windows = x.unfold(-2, size[0], steps[0]).unfold(-2, size[-1], steps[-1])
    return _greatest(relu, windows, [-2, -1], sign=1.0)


def _stacked(value: Any, like: Tensor) -> Tensor:
    return value if isinstance(value, Tensor) else like.new_full([1] * like.ndim, value)


KINKS: dict[str, Callable[..., Tensor]] = {
    "relu": lambda relu, x: relu([(1.0, x)]),
    "abs": lambda relu, x: relu([(2.0, x)], -x),
    "leaky_relu": _leaky,
    "_prelu_kernel": _leaky,
    "rrelu_with_noise": _randomly_leaky,
    "threshold": _threshold,
    "hardtanh": lambda relu, x, low=-1.0, high=1.0: _clamp(relu, x, low, high),
    "hardsigmoid": lambda relu, x: _clamp(relu, x / 6 + 0.5, 0.0, 1.0),
    "softshrink": lambda relu, x, width=0.5: relu([(1.0, x - width), (-1.0, -x - width)]),
    "clamp": _clamp,
    "clamp_min": _maximum,
    "clamp_max": _minimum,
    "max_pool2d_with_indices": _pooled,
    "maximum": _maximum,
    "minimum": _minimum,
    **dict.fromkeys(("max", "amax"), partial(_greatest, sign=1.0)),
    **dict.fromkeys(("min", "amin"), partial(_greatest, sign=-1.0)),
}
