"""Unit vectors from vectors of any size."""

import torch
from torch import Tensor


def unit_rows(rows: Tensor) -> Tensor:
    """Real or complex `rows` over their norms, which need not fit in a float. Zeros stay."""
    if rows.is_complex():
        parts = torch.view_as_real(rows.resolve_conj())
        return torch.view_as_complex(unit_rows(parts.flatten(-2)).view_as(parts))
    largest = rows.detach().abs().amax(-1, keepdim=True)
    return torch.nn.functional.normalize(rows / largest.where(largest > 0, 1), dim=-1)
