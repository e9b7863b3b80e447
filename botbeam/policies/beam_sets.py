"""Sets of beams that policies with no model pick from a codebook of any kind."""

import torch
from torch import Tensor

from botbeam.radio.codebook import Codebook

_ROWS_AT_ONCE = 512
_MOST_UNORDERED_NEIGHBOURS = 256
_WORTH_LEAVING_THE_ORDER = 1.1


def spread_beams(codebook: Codebook, count: int) -> Tensor:
    """`count` different beams, such that every beam is like one of them as far as can be.

    They are evenly spaced numbers where that serves, as on a line. On a plane such numbers can
    all fall in one column, so there each beam is the one that adds most to the cover.
    """
    size = len(codebook)
    even = (2 * torch.arange(count, device="cpu") + 1) * size // (2 * count)
    if codebook.kind in ("ordered", "unordered") or count > min(size - 1, _ROWS_AT_ONCE // 2):
        return even
    shuffled = torch.randperm(size, generator=torch.Generator().manual_seed(0), device="cpu")
    candidates = shuffled[:_ROWS_AT_ONCE].sort().values
    likeness = codebook.likeness(candidates).cpu()
    cover = likeness.new_zeros(size)
    chosen = torch.zeros(len(candidates), dtype=torch.bool, device="cpu")
    for _ in range(count):
        totals = torch.maximum(likeness, cover).sum(1).round(decimals=6)
        best = totals.masked_fill(chosen, -1).argmax()
        cover = torch.maximum(cover, likeness[best])
        chosen[best] = True
    better = cover.sum() > _WORTH_LEAVING_THE_ORDER * codebook.likeness(even).amax(0).sum().cpu()
    return candidates[chosen] if better else even


def neighbours(codebook: Codebook, count: int) -> Tensor:
    """About `count` beams to try next from each beam, `[beams, neighbours]`, most alike first.

    Grids and pairs get some along each axis. In an unordered codebook any beam may be next.
    """
    size = len(codebook)
    if size == 1:
        return torch.zeros(1, 1, dtype=torch.long, device="cpu")
    if codebook.kind == "unordered":
        steps = torch.arange(1, min(size, _MOST_UNORDERED_NEIGHBOURS), device="cpu")
        return (torch.arange(size, device="cpu")[:, None] + steps) % size
    if codebook.transmit is not None and codebook.receive is not None:
        return _along_each(codebook.transmit, codebook.receive, count)
    if codebook.kind == "grid":
        rows, columns = codebook.shape
        return _along_each(Codebook(rows), Codebook(columns), count)
    nearest = []
    for beams in torch.arange(size, device="cpu").split(_ROWS_AT_ONCE):
        # Rounded, so that beams which are equally alike come in the same order on any machine.
        likeness = codebook.likeness(beams).cpu().round(decimals=9).scatter(1, beams[:, None], -1)
        nearest.append(
            likeness.argsort(dim=1, descending=True, stable=True)[:, : min(count, size - 1)].clone()
        )
    return torch.cat(nearest)


def _along_each(slow: Codebook, fast: Codebook, count: int) -> Tensor:
    if 1 in (len(slow), len(fast)):
        return neighbours(max(slow, fast, key=len), count)
    beams = torch.arange(len(slow) * len(fast), device="cpu")
    row = beams // len(fast)
    column = beams % len(fast)
    down, across = (neighbours(side, max(2, count // 2) * len(side.shape)) for side in (slow, fast))
    return torch.cat(
        [down[row] * len(fast) + column[:, None], row[:, None] * len(fast) + across[column]], 1
    )
