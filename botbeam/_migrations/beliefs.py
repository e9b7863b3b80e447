"""A tracker's beliefs in earlier formats."""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from botbeam._migrations.models import EARLIER
from botbeam.tracking import rules
from botbeam.tracking.layout import BEAM, USER

# Version 1's variance, in dB², at which a beam is half in doubt, and its mark of an unset floor.
_HALF_DOUBT = 8.0
_UNSET = -1e9


class Outline(NamedTuple):
    """What any model can start from."""

    levels_db: Tensor  # `[users, links, beams]`; NaN for a target that was never heard
    doubt: Tensor  # the same shape: 0 on a beam just read, and 1 on one never read
    limits_db: Tensor  # `[links, victims]`
    duals: Tensor  # the same shape, for `limit="average"`


def as_of_today(
    state: dict[str, Tensor], today: str, cells: int, beams: int, sent: int
) -> dict[str, Tensor] | Outline:
    """Beliefs in the rows of the model `today`, or else the forecast to make them from.

    Args:
        cells: The target's directions. Earlier models had no curved wavefronts, and so fewer.
        beams: The codebook's, of which victims tell `sent` apart.
    """
    if "filter.target.beams" in state:
        return _version_2(state, beams, sent)
    if "pattern.moments" in state:
        return _version_1(state)
    if "version" not in state:
        raise ValueError("it is no state of a ChannelModel")
    model = bytes(state["model"].tolist()).decode()
    if model == today:
        return state
    earlier = EARLIER.get(model)
    if earlier is None or not earlier.has_rows or state["target.paths"].shape[-1] < cells:
        return Outline(*(state[name] for name in Outline._fields))
    state = dict(state)
    for side in ("target", "victims"):
        scalars = state[f"{side}.scalars"]
        rows = state[f"{side}.beams"]
        state[f"{side}.scalars"] = pad(scalars, (0, len(USER) - scalars.shape[-1]))
        state[f"{side}.beams"] = pad(rows, (0, 0, 0, len(BEAM) - rows.shape[-2]))
    if earlier.always_bounded:
        state["victims.scalars"][..., USER.breach].clamp_(min=rules.LEAST_BREACH)
    if earlier.stale_ceilings:
        state["victims.beams"][:, :, BEAM.ceiling] = rules.UNSEEN_CEILING
    return state


def _version_1(state: dict[str, Tensor]) -> Outline:
    """Its GP held `20·log10(1 + amplitude / floor)` for each of some regimes, whose chances
    came last among its hypotheses."""
    moments = state["pattern.moments"].double()
    floors_db = state["scale.floors_db"]
    chances = state["hypotheses.chances"][..., -moments.shape[2] :, None, None].double()
    mean, variance = ((chances * moments).sum(2) / chances.sum(2)).permute(2, 1, 0, 3)
    floors_db = floors_db.masked_fill(floors_db == _UNSET, math.nan).T[..., None]
    # Beams that were never read stood at a hopeful prior, so the target's go down by their doubt.
    sigma = variance[0].clamp_min(0).sqrt()
    mean[0] -= sigma - sigma.amin(-1, keepdim=True)
    levels_db = floors_db + 20 * (10 ** (mean.clamp_min(0.1) / 20) - 1).log10()
    limits_db = state["scale.limits_db"][:, 1:]
    variance = variance.clamp_min(0)
    duals = state.get("dual", torch.zeros_like(limits_db))
    return Outline(levels_db, variance / (variance + _HALF_DOUBT), limits_db, duals)


def _version_2(state: dict[str, Tensor], beams: int, sent: int) -> Outline:
    """Its rows were padded. The mean was the first and the doubt the sixth, and the scalars began
    with the anchor and the limit."""
    rows, scalars = (
        [state[f"filter.{side}.{part}"] for side in ("target", "victims")]
        for part in ("beams", "scalars")
    )
    if rows[0].shape[-1] != beams + -beams % 8:
        raise ValueError("it is of another codebook")
    rows = [rows[0][..., :beams], rows[1][..., :sent].repeat_interleave(beams // sent, -1)]
    mean, doubt = torch.cat(rows, 1)[:, :, [0, 5]].double().permute(2, 1, 0, 3)
    levels_db = torch.cat(scalars, 1)[..., 0].T[..., None] + rules.DB_PER_Y * mean.log()
    return Outline(levels_db, doubt.clamp(0, 1), scalars[1][..., 1], state["filter.dual"])
