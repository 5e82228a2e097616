"""Any torch function that is piecewise linear, as a `ReluNetwork`.

The function is run once, and each of torch's own operations is watched. A tensor that depends on
the inputs is kept as a *stack*: its value where all inputs and units are 0, and then where each of
them in turn is 1. An affine operation is simply applied to every row of that. A kink adds units.
Anything else ends the trace, so the way in which a module is written does not matter.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map_only

from prefnet.optimization.operations import BLIND, KINKS, NotPiecewiseLinearError, is_affine
from solvers.subproblems.matrix.relu import ReluNetwork

_MOST_UNITS = 3000
_MOST_NUMBERS = 2**27  # in all stacks
_ROUND_OFF = 1e-13  # of a sum's largest coefficient


def traced(function: Callable[[Tensor], Tensor], point: Tensor) -> ReluNetwork | None:
    """`function` maps a tensor like `point` (k,) to one number. None if it has any curve."""
    tracer = _Tracer(point)
    try:
        with torch.no_grad(), _Exits(tracer), tracer:
            output = function(point)
        return tracer.network(output)
    except Exception:
        # The function is known to run. Whatever fails here only means that it cannot be followed.
        return None


class _Exits(TorchFunctionMode):
    """The ways out of torch that are no operations, and that the tracer would therefore miss."""

    def __init__(self, tracer: _Tracer) -> None:
        self.tracer = tracer

    def __torch_function__(
        self, func: Any, types: Any, args: Sequence[Any] = (), kwargs: Any = None
    ) -> Any:
        is_exit = getattr(func, "__name__", "") in ("numpy", "tolist", "__array__", "__dlpack__")
        if is_exit and _address(args[0]) in self.tracer.stacks:
            raise NotPiecewiseLinearError
        return func(*args, **(kwargs or {}))


class _Tracer(TorchDispatchMode):
    """Stacks are kept by storage, so that views and operations in place need no rules."""

    def __init__(self, point: Tensor) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self.inputs = len(point)
        self.sums: list[Tensor] = []  # each unit's bias, and its weights on all before it
        self.units: dict[bytes, int] = {}  # by their sums, since an ensemble may repeat them
        self.stacks: dict[int, Tensor | None] = {}  # (rows, size); None for what cannot be followed
        self.alive: list[Tensor] = []  # so that no storage's address is used twice
        self.numbers = 0
        self._write(point, torch.cat([0 * point[None], torch.ones_like(point).diag()]))

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False  # or torch would import its compiler, which outlasts most solves

    @property
    def rows(self) -> int:
        return 1 + self.inputs + len(self.sums)

    def __torch_dispatch__(
        self, func: Any, types: Any, args: Sequence[Any] = (), kwargs: Any = None
    ) -> Any:
        kwargs = kwargs or {}
        name = func.overloadpacket.__name__
        given = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, Tensor)]
        is_view = func.is_view or name == "_unsafe_view" or torch.Tag.inplace_view in func.tags
        if is_view or name in BLIND or not any(_address(own) in self.stacks for own in given):
            return func(*args, **kwargs)
        stacks = {id(own): stack for own in given if (stack := self._varying(own)) is not None}
        is_in_place = name.endswith("_") and not name.endswith("__")
        if "out" in kwargs:
            raise NotPiecewiseLinearError
        result = None
        if stacks:
            result = self._applied(name.removesuffix("_"), func, is_in_place, args, kwargs, stacks)
        output = func(*args, **kwargs)
        first, *others = output if isinstance(output, tuple | list) else (output,)
        if result is not None or (is_in_place and _address(first) in self.stacks):
            self._write(first, first[None] if result is None else result)
        for other in others if stacks else ():
            if other.numel():  # such as the place of a maximum
                self.stacks[_address(other)] = None
                self.alive.append(other)
        return output

    def _applied(
        self,
        name: str,
        func: Any,
        is_in_place: bool,
        args: Sequence[Any],
        kwargs: dict[str, Any],
        stacks: dict[int, Tensor],
    ) -> Tensor:
        """The stack of an operation's result. `stacks` are those of its varying arguments."""
        if name in KINKS:
            ndim = max(own.ndim for own in args if isinstance(own, Tensor))

            def stack_of(own: Tensor) -> Tensor:
                stack = stacks.get(id(own), own.double()[None])
                return stack.reshape(len(stack), *[1] * (ndim - own.ndim), *own.shape)

            return KINKS[name](self._relu, *tree_map_only(Tensor, stack_of, args), **kwargs)
        varying = [place for place, own in enumerate(args) if id(own) in stacks]
        if not is_affine(name, args, kwargs, varying):
            raise NotPiecewiseLinearError
        exact = tree_map_only(Tensor, lambda own: stacks.get(id(own), _doubled(own)), args)
        options = kwargs | ({"dtype": torch.float64} if kwargs.get("dtype") else {})
        of_stacks = set(map(id, stacks.values()))

        def at(row: int) -> Tensor:
            own = tree_map_only(Tensor, lambda t: t[row] if id(t) in of_stacks else t, exact)
            found = func(own[0].clone() if is_in_place else own[0], *own[1:], **options)
            return torch.as_tensor(found[0] if isinstance(found, tuple) else found)

        base = at(0)
        self._count(self.rows * base.numel())
        result = base.expand(self.rows, *base.shape).clone()
        moved = torch.stack([_moves(stack).any(dim=1) for stack in stacks.values()]).any(dim=0)
        for row in moved.nonzero()[:, 0].tolist():
            result[row] = at(row)
        return result

    def _relu(self, terms: Sequence[tuple[Any, Any]], rest: Any = 0.0) -> Tensor:
        """`rest` plus, for each (factor, stack) of `terms`, factor × max(0, stack)."""
        rectified = [(factor, self._rectified(stack)) for factor, stack in terms]
        total = self._padded(rest) if isinstance(rest, Tensor) else rest
        return torch.as_tensor(sum((f * self._padded(stack) for f, stack in rectified), total))

    def _rectified(self, stack: Tensor) -> Tensor:
        flat = stack.reshape(len(stack), -1)
        moves = _moves(stack).any(dim=0)
        places = moves.nonzero()[:, 0]
        units = [self._unit(sum_) for sum_ in _coefficients(flat[:, places]).T]
        self._count(self.rows * flat.shape[1])
        result = flat[0].relu().where(~moves, 0.0).repeat(self.rows, 1)
        result[places.new_tensor(units) + 1 + self.inputs, places] = 1.0
        return result.reshape(self.rows, *stack.shape[1:])

    def _unit(self, sum_: Tensor) -> int:
        key = np.trim_zeros(sum_.cpu().numpy(), "b").tobytes()
        if key not in self.units:
            if len(self.sums) == _MOST_UNITS:
                raise NotPiecewiseLinearError
            self.units[key] = len(self.sums)
            self.sums.append(sum_)
        return self.units[key]

    def _count(self, numbers: int) -> None:
        self.numbers += numbers
        if self.numbers > _MOST_NUMBERS:
            raise NotPiecewiseLinearError

    def _padded(self, stack: Tensor) -> Tensor:
        """The stack with a row for each unit that was added since, on which it cannot depend."""
        missing = self.rows - len(stack)
        return torch.cat([stack, stack[:1].expand(missing, *stack.shape[1:])]) if missing else stack

    def _varying(self, tensor: Tensor) -> Tensor | None:
        """A tensor's stack (rows, *shape); None if it is the same for all inputs."""
        if _address(tensor) not in self.stacks:
            return None
        whole = self.stacks[_address(tensor)]
        if whole is None:
            raise NotPiecewiseLinearError
        stack = _part_of(whole, tensor)
        return self._padded(stack) if _moves(stack).any() else None

    def _write(self, tensor: Tensor, stack: Tensor) -> None:
        if not tensor.numel():
            return
        if not tensor.is_floating_point():
            raise NotPiecewiseLinearError
        whole = self.stacks.get(_address(tensor))
        if whole is None:
            size = tensor.untyped_storage().nbytes() // tensor.element_size()
            whole = tensor.as_strided((1, size), (size, 1), 0).to(torch.float64, copy=True)
        whole = self.stacks[_address(tensor)] = self._padded(whole)
        _part_of(whole, tensor).copy_(self._padded(stack).reshape(self.rows, *tensor.shape))
        self.alive.append(tensor)

    def network(self, output: Tensor) -> ReluNetwork:
        stack = self._varying(output)
        stack = self._padded(output.double()[None]) if stack is None else stack
        table = np.zeros((len(self.sums) + 1, self.rows))
        for row, sum_ in zip(table, [*self.sums, _coefficients(stack.reshape(-1, 1))], strict=True):
            row[: len(sum_)] = sum_.flatten().cpu().numpy()
        if not np.isfinite(table).all():
            raise NotPiecewiseLinearError
        return ReluNetwork(table[:, 1:], table[:, 0])


def _address(tensor: Tensor) -> int:
    is_dense = tensor.layout == torch.strided and tensor.numel() > 0
    return tensor.untyped_storage().data_ptr() if is_dense else -1


def _part_of(whole: Tensor, tensor: Tensor) -> Tensor:
    """The view of a storage's stack that `tensor` is of the storage."""
    shape, strides = (len(whole), *tensor.shape), (whole.shape[1], *tensor.stride())
    return whole.as_strided(shape, strides, int(tensor.storage_offset()))


def _moves(stack: Tensor) -> Tensor:
    """Where (rows, size) a stack differs from its first row. A blank is a constant too."""
    flat = stack.reshape(len(stack), -1)
    return (flat != flat[0]) & ~(flat.isnan() & flat[0].isnan())


def _coefficients(flat: Tensor) -> Tensor:
    """Split a stack (rows, n) into each entry's constant, and then its slopes."""
    slopes = flat[1:] - flat[0]
    is_real = slopes.abs() > _ROUND_OFF * flat.abs().amax(dim=0)
    return torch.cat([flat[:1], slopes.where(is_real | ~slopes.isfinite(), 0.0)])


def _doubled(tensor: Tensor) -> Tensor:
    return tensor.double() if tensor.is_floating_point() else tensor
