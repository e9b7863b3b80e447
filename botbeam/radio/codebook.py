"""The beams that a policy chooses from."""

from numbers import Integral
from typing import TypeAlias

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from botbeam._checks import check_integer

MAX_BEAMS = 16_384
MAX_ANTENNAS = 1_024


class Codebook:
    """A finite set of beams. The sample received through beam `w` is `h @ w`, with no conjugate.

    Args:
        weights: Complex weights `[beams, antennas]`, used as given, or a number of beams
            in angular order whose weights are unknown.
    """

    def __init__(self, weights: "CodebookLike") -> None:
        self.weights: Tensor | None
        self._size: int
        if isinstance(weights, Codebook):
            self.weights, self._size = weights.weights, len(weights)
        elif isinstance(weights, Integral):
            self.weights, self._size = None, check_integer("codebook", weights, 1, MAX_BEAMS)
        else:
            self.weights = _check_weights(weights)
            self._size = len(self.weights)

    def __len__(self) -> int:
        return self._size

    def __repr__(self) -> str:
        detail = "unknown weights" if self.weights is None else f"{self.weights.shape[1]} antennas"
        return f"Codebook({len(self)} beams, {detail})"


CodebookLike: TypeAlias = Codebook | Tensor | ArrayLike | int


def _check_weights(values: Tensor | ArrayLike) -> Tensor:
    try:
        weights = values.detach() if isinstance(values, Tensor) else np.asarray(values, complex)
    except (TypeError, ValueError):
        raise ValueError(
            "codebook must be complex weights [beams, antennas] or a number of beams, "
            f"got {values!r:.80}"
        ) from None
    if weights.ndim != 2 or 0 in weights.shape:
        raise ValueError(
            f"codebook must have shape [beams, antennas], neither empty, got {list(weights.shape)}"
        )
    if weights.shape[0] > MAX_BEAMS or weights.shape[1] > MAX_ANTENNAS:
        raise ValueError(
            f"codebook has shape {list(weights.shape)}; "
            f"the limit is {MAX_BEAMS:,} beams of {MAX_ANTENNAS:,} antennas"
        )
    if isinstance(weights, np.ndarray):
        weights = torch.from_numpy(weights.copy())
    else:
        weights = weights.to(torch.complex128, copy=True).resolve_conj()
    bad = ~weights.isfinite().all(1) | (weights == 0).all(1)
    if bad.any():
        raise ValueError(
            f"codebook beam {int(bad.nonzero()[0])} has NaN, infinite or all-zero weights; "
            "correct it or leave it out"
        )
    return weights
