"""Products with a constant sparse matrix, for a batch of vectors that need gradients."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from solvers.global_state import caught_warnings


class SparseMap:
    """A map from vectors (m, columns) to (m, rows), by a matrix with `entries` at those places."""

    def __init__(
        self, entries: Tensor, rows: Tensor, columns: Tensor, shape: tuple[int, int]
    ) -> None:
        data, *places = (own.cpu().numpy() for own in (entries, rows, columns))
        matrix = sparse.csr_array((data, places), shape=shape)
        # Autograd would transpose the matrix anew for every gradient.
        self.forwards = _in_torch(matrix, entries.device)
        self.backwards = _in_torch(matrix.T.tocsr(), entries.device)

    def __call__(self, vectors: Tensor) -> Tensor:
        return torch.as_tensor(_Product.apply(vectors, self))  # type: ignore[no-untyped-call]


class _Product(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, vectors: Tensor, matrix: SparseMap) -> Tensor:
        context.matrix = matrix
        return _times(matrix.forwards, vectors)

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, None]:
        return _times(context.matrix.backwards, gradients[0]), None


def _times(matrix: Tensor, vectors: Tensor) -> Tensor:
    products = vectors.new_empty(len(vectors), len(matrix))
    torch.mm(matrix, vectors.contiguous().T, out=products.T)
    return products


def _in_torch(matrix: Any, device: torch.device) -> Tensor:
    starts, columns = (
        torch.from_numpy(own.astype(np.int32)) for own in (matrix.indptr, matrix.indices)
    )
    with caught_warnings():  # that sparse tensors are in beta
        data = torch.from_numpy(matrix.data)
        return torch.sparse_csr_tensor(starts, columns, data, matrix.shape, device=device)
