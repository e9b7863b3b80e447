"""Doubting a wild reading, until another bears it out."""

import torch
from torch import Tensor

from botbeam._core.masks import may_hold
from botbeam.models.drift.rows import Rows
from botbeam.models.units import Ruler

# Until it is borne out, a reading is believed this many deviations from its forecast.
_BELIEVED = 5.0
# The rows before the new ones that a later round can bear out, and those that their own round can.
_DOUBTED_ROWS = 3
_ROWS_OF_A_ROUND = 16


def doubted(new: Rows, forecast: Tensor, sigma: Tensor, ruler: Ruler) -> Rows:
    """New rows, each drawn in to what its forecast makes believable."""
    plausible = ruler.plausible(new.raw)
    surprises = ((plausible - forecast) / sigma).nan_to_num() * ruler.settled[..., None]
    withheld = (surprises - surprises.clamp(-_BELIEVED, _BELIEVED)) * sigma
    # To doubt a broken limit is the dearer mistake, unless the reading's size is implausible.
    breaks_limit = (new.raw > ruler.thresholds[..., None]) & (plausible == new.raw)
    withheld[..., 1:, :].masked_fill_(breaks_limit[..., 1:, :], 0.0)
    return new._replace(Y=plausible - withheld.nan_to_num(), surprises=surprises)


def borne_out(rows: Rows, new: int, ruler: Ruler) -> Rows:
    """Two recent doubted readings on the same side are believed, as far as they are plausible.

    Within one round they are believed in full, since a round may lift all its readings alike.
    """
    withheld = (rows.raw - rows.Y).nan_to_num_()[..., -_ROWS_OF_A_ROUND - new :]
    if not may_hold(withheld):
        return rows
    recent = rows.between(-withheld.shape[-1], rows.size)
    sides = withheld.sign()
    others = ~torch.eye(recent.size, dtype=torch.bool, device=sides.device)
    agree = (sides[..., None] == sides[..., None, :]) & others
    latest = torch.arange(recent.size, device=sides.device) >= recent.size - _DOUBTED_ROWS - new
    seconded = latest & (agree & latest).any(-1) & (sides != 0)
    seconded &= sides[..., -new:].any(-1, keepdim=True)
    Y = ruler.plausible(recent.raw).where(seconded, recent.Y)
    close = (recent.raw[..., None] - recent.raw[..., None, :]).abs() < withheld.abs()[..., None] / 2
    mates = (recent.times[..., None] == recent.times[..., None, :]) & others
    Y = recent.raw.where((mates & (agree | close)).any(-1) & (sides != 0), Y)
    return rows._replace(Y=torch.cat([rows.Y[..., : -recent.size], Y], -1))
