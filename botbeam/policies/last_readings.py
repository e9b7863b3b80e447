"""The table that a radio with no model keeps."""

import math

import torch
from torch import Tensor

from botbeam._units import convert
from botbeam.policies.base import Probe
from botbeam.policies.intake import Strongest

_DB_LOST_PER_DB_OF_EXCESS = 100.0
_UNHEARD_DB = -1e3


class LastReadings:
    """Each user's last reading of each beam: `levels_db [users, links, beams]`, NaN until read.

    Args:
        thresholds: `[links, victims]`, in `unit`.
        margin_db: How far under a limit a beam must have read to count as compliant.
    """

    def __init__(self, thresholds: Tensor, unit: str, beams: int, margin_db: float = 0.0) -> None:
        links, victims = thresholds.shape
        self.levels_db = thresholds.new_full((victims + 1, links, beams), math.nan)
        self._limits_db = convert(thresholds, unit, "dB").T[..., None] - margin_db
        self._unit = unit

    def record(self, probe: Probe) -> None:
        """A missing reading leaves the one before it."""
        where = probe.beams[None, :, None].expand(len(self.levels_db), -1, 1)
        new = convert(probe.readings, self._unit, "dB")[..., None]
        self.levels_db.scatter_(2, where, new.where(~new.isnan(), self.levels_db.gather(2, where)))

    def record_strongest(self, report: Strongest) -> None:
        """The beams that a report leaves out count as unheard."""
        row = self.levels_db[report.user]
        new = convert(report.levels, self._unit, "dB")
        missing = new.isnan()
        new = torch.where(missing, row.gather(1, report.beams), new)
        covered = ~missing.all(1, keepdim=True)
        row.masked_fill_(covered if report.among is None else covered & report.among, -math.inf)
        row.scatter_(1, report.beams, new)

    def merits(self) -> Tensor:
        """`[links, beams]`: the target's level, less a steep price on excess; -inf if unread."""
        excess = (self.levels_db[1:] - self._limits_db).clamp_min(0).nansum(0)
        merits = self.levels_db[0].clamp_min(_UNHEARD_DB) - _DB_LOST_PER_DB_OF_EXCESS * excess
        return merits.masked_fill(merits.isnan(), -math.inf)
