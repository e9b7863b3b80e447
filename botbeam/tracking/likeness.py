"""The second table of any codebook: how alike its beams are, as a basis of low rank."""

import torch
from torch import Tensor

from botbeam.radio.codebook import Codebook
from botbeam.tracking.directions import guessed_widths

_KEPT_VARIANCE = 0.98
_MOST_RANK = 96
_MOST_LANDMARKS = 512
# Levels are sharper than powers, whose patterns the likeness itself spans.
_SHARP_SHARE = 0.25


def likeness_basis(codebook: Codebook) -> Tensor:
    """`Φ [beams, rank]`, with `ΦΦᵀ` the beams' correlation, less what its rank cannot hold.

    A large codebook's basis is extended from a sample of its beams.
    """
    sample = torch.randperm(len(codebook), generator=torch.Generator().manual_seed(0), device="cpu")
    sample = sample[:_MOST_LANDMARKS]
    rows = torch.empty(len(sample), len(codebook), dtype=torch.float64, device="cpu")
    for beams, part in zip(sample.split(16), rows.split(16), strict=True):
        likeness = _likeness(codebook, beams)
        part.copy_(likeness.lerp(likeness**3, _SHARP_SHARE))
    values, vectors = (part.flip(-1) for part in torch.linalg.eigh(rows[:, sample]))
    wanted = int((values.cumsum(0) < _KEPT_VARIANCE * values.sum()).sum()) + 1
    # Equal eigenvalues share their vectors in no fixed way, so they are kept or dropped together.
    rank = int((values > values[wanted - 1] * (1 - 1e-6)).sum())
    if rank > _MOST_RANK:
        rank = int((values > values[_MOST_RANK] * (1 + 1e-6)).sum())
    return rows.T @ (vectors[:, :rank] / values[:rank].sqrt())


def _likeness(codebook: Codebook, beams: Tensor) -> Tensor:
    if codebook.transmit is not None and codebook.receive is not None:
        sent = _likeness(codebook.transmit, beams // len(codebook.receive))
        heard = _likeness(codebook.receive, beams % len(codebook.receive))
        return (sent[:, :, None] * heard[:, None]).flatten(1)
    if codebook.kind not in ("ordered", "grid"):
        return codebook.likeness(beams).cpu()
    places = torch.stack(
        torch.unravel_index(torch.arange(len(codebook), device="cpu"), codebook.shape), -1
    )
    gaps = places[beams, None] - places
    widths = guessed_widths(codebook.shape)
    return sum((gaps / width).sinc().square().prod(-1) for width in widths) / len(widths)
