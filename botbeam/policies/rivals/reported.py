"""What a radio with no model knows from reports of the strongest beams."""

import math

import numpy as np

from botbeam._units import convert
from botbeam.policies.intake import Strongest
from botbeam.policies.rivals.base import UNHEARD_DB

# An unreported beam is weaker than the weakest reported one, so it must not tie with it.
_HAIR_DB = 1e-3


class ReportedLevels:
    """Each beam's last reported level, cut down to the weakest of each report that left it out.

    Args:
        slack_db: A beam that a victim has never reported is taken to be this far under that bound.
        fall_back: Whether the target's unreported beams count at its last report's bound, or as
            unheard.
    """

    def __init__(self, users: int, beams: int, unit: str, slack_db: float, fall_back: bool) -> None:
        self._bounds_db = np.full((users, beams), math.inf)
        self._slacks_db = np.full((users, beams), slack_db)
        self._slacks_db[0] = 0
        self._unit = unit
        self._fall_back = fall_back

    def record(self, report: Strongest) -> None:
        """A beam that is listed with no level keeps the one it had."""
        beams = report.beams[0].numpy(force=True)
        levels_db = convert(report.levels[0], self._unit, "dB").numpy(force=True)
        known = ~np.isnan(levels_db)
        if not known.any():
            return
        row = self._bounds_db[report.user]
        left_out = np.ones(len(row), bool)
        if report.among is not None:
            left_out &= report.among[0].numpy(force=True)
        left_out[beams] = False
        bound_db = levels_db[known].min() - _HAIR_DB
        if report.user:
            row[left_out] = np.minimum(row[left_out], bound_db)
        else:
            row[left_out] = bound_db if self._fall_back else -math.inf
        row[beams[known]] = levels_db[known]
        self._slacks_db[report.user, beams[known]] = 0

    def levels_db(self) -> np.ndarray:
        """`[users, beams]`; unheard where no report has said anything."""
        levels_db = np.maximum(self._bounds_db - self._slacks_db, UNHEARD_DB)
        return np.where(np.isinf(levels_db), UNHEARD_DB, levels_db)
