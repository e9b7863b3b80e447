"""The table that a radio with no model keeps."""

import math

import torch
from torch import Tensor

from botbeam._core.units import convert
from botbeam.policies.base import Probe
from botbeam.policies.intake import Strongest

DB_LOST_PER_DB_OF_EXCESS = 100.0
#: "Not heard", as a level that sums can take.
UNHEARD_DB = -1e3
# An unreported beam is weaker than the weakest reported one, so it must not tie with it.
_HAIR_DB = 1e-3


class LastReadings:
    """Each user's last reading of each beam: `levels_db [users, links, beams]`, NaN until read.

    The beams that a report leaves out count as unheard, but for the last two arguments.

    Args:
        thresholds: `[links, victims]`, in `unit`.
        margin_db: How far under a limit a beam must have read to count as compliant.
        slack_db: If given, a victim's beam is only cut down to the weakest level of each report
            that leaves it out. One that was never reported is taken to be this far under that.
        fall_back: Whether the target's beams count as its last report's weakest level.
    """

    def __init__(
        self,
        thresholds: Tensor,
        unit: str,
        beams: int,
        margin_db: float = 0.0,
        slack_db: float | None = None,
        fall_back: bool = False,
    ) -> None:
        links, victims = thresholds.shape
        self.levels_db = thresholds.new_full((victims + 1, links, beams), math.nan)
        self._reported = torch.zeros_like(self.levels_db, dtype=torch.bool)
        self._limits_db = convert(thresholds, unit, "dB").T[..., None] - margin_db
        self._unit = unit
        self._slack_db = slack_db
        self._fall_back = fall_back

    def record(self, probe: Probe) -> None:
        """A missing reading leaves the one before it."""
        where = probe.beams[None, :, None].expand(len(self.levels_db), -1, 1)
        new = convert(probe.readings, self._unit, "dB")[..., None]
        self.levels_db.scatter_(2, where, new.where(~new.isnan(), self.levels_db.gather(2, where)))

    def record_strongest(self, report: Strongest) -> None:
        """A beam that is listed with no level keeps the one it had."""
        row = self.levels_db[report.user]
        reported = self._reported[report.user]
        new = convert(report.levels, self._unit, "dB")
        missing = new.isnan()
        weakest = new.masked_fill(missing, math.inf).amin(1, keepdim=True) - _HAIR_DB
        new = torch.where(missing, row.gather(1, report.beams), new)
        left_out = torch.full_like(row, -math.inf)
        if report.user and self._slack_db is not None:
            left_out = row.fmin(weakest - self._slack_db * (~reported).to(row))
        elif not report.user and self._fall_back:
            left_out = weakest
        covered = ~missing.all(1, keepdim=True)
        covered = covered if report.among is None else covered & report.among
        row.copy_(torch.where(covered, left_out, row)).scatter_(1, report.beams, new)
        reported.scatter_(1, report.beams, reported.gather(1, report.beams) | ~missing)

    def merits(self) -> Tensor:
        """`[links, beams]`: the target's level, less a steep price on excess; -inf if unread."""
        excess = (self.levels_db[1:] - self._limits_db).clamp_min(0).nansum(0)
        merits = self.levels_db[0].clamp_min(UNHEARD_DB) - DB_LOST_PER_DB_OF_EXCESS * excess
        return merits.masked_fill(merits.isnan(), -math.inf)
