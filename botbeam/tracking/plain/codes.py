"""From a 5G report's codes, which are ranges, to levels."""

import math

import torch
from torch import Tensor

from botbeam._core.units import CODE_ZERO_DBM, DIFFERENTIAL_CODES, RSRP_CODES, STEP_DB
from botbeam.tracking import rules


def decode(codes: Tensor, limit_db: Tensor | None) -> tuple[Tensor, Tensor]:
    """The levels `[links, count]`, and a level `[links, 1]` that all other beams are under.

    A level is the middle of its range. But a still channel repeats its rounding for ever, so a
    victim's range that reaches over the limit counts as its upper end. The top code has none, so
    it clears no beam that is listed with it. The last differential is only a bound: its beam has
    NaN, and is one of the others.

    Args:
        codes: `[links, count]`: the RSRP, and then the differentials.
        limit_db: `[links, 1]` for a victim, or None for the target.
    """
    rsrp = codes[:, :1]
    gaps_db = torch.nn.functional.pad(STEP_DB * codes[:, 1:], (1, 0))
    widest_db = STEP_DB * DIFFERENTIAL_CODES[1]
    bounded = gaps_db == widest_db
    top = rsrp + CODE_ZERO_DBM + 1
    if limit_db is not None:
        clearing = limit_db + gaps_db.masked_fill(bounded, 0).amax(1, keepdim=True) + STEP_DB
        top = clearing.clamp_min(rules.LOUDEST_DBM).where(rsrp == RSRP_CODES[1], top)
    upper = top - gaps_db
    middle = upper - 0.5 - STEP_DB / 2 * (torch.arange(codes.shape[1], device=codes.device) > 0)
    levels_db = middle if limit_db is None else upper.where(upper > limit_db, middle)
    under_db = (top - widest_db).masked_fill(~bounded.any(1, keepdim=True), math.inf)
    return levels_db.masked_fill(bounded, math.nan), under_db
