"""A kernel's finite basis on a codebook."""

from collections.abc import Callable
from typing import Any

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from botbeam._core.checks import check_size

# An eigenvalue this small, against the largest, is rounding error.
RANK_TOLERANCE = 1e-13


class TabulatedKernel(Kernel):
    """A kernel known only at `points [n, d]`, through its `basis [n, rank]`."""

    def __init__(self, points: Tensor, basis: Tensor) -> None:
        super().__init__()
        self.points = points
        self.basis = basis

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: object) -> Tensor:
        left, right = (
            self.basis[torch.cdist(x.to(self.points), self.points).argmin(-1)].to(x)
            for x in (x1, x2)
        )
        return (left * right).sum(-1) if diag else left @ right.mT


def kernel_basis(kernel: Callable[[Tensor], Any], points: Tensor) -> Tensor:
    """`Φ [points, rank]` with `ΦΦᵀ` the Gram matrix, less its eigenvalues at rounding level."""
    check_size("the kernel's eigenproblem", 16 * len(points) ** 2, "use at most 4,096 beams")
    with torch.no_grad():
        gram = kernel(points).to_dense()
    if not gram.isfinite().all():
        raise ValueError("the kernel is not finite on this codebook")
    values, vectors = torch.linalg.eigh(gram)
    keep = values > RANK_TOLERANCE * values[-1]
    return vectors[:, keep] * values[keep].sqrt()
