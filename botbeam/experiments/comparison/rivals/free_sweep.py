"""A ceiling that no radio has."""

from collections.abc import Callable
from typing import Any

import numpy as np
from torch import Tensor

from botbeam._core.checks import check_number
from botbeam.experiments.comparison.rivals.base import Rival
from botbeam.policies.intake import Strongest
from botbeam.policies.last_readings import UNHEARD_DB
from botbeam.radio.codebook import CodebookLike


class FreeSweep(Rival):
    """The best compliant beam of the previous slot, all of whose beams it reads at no cost.

    Args:
        read: A slot's noisy amplitudes, `[beams, users]`. Slot 0 goes by its own.
        margin_db: How far under a limit a beam must have read to count as compliant.
    """

    def __init__(
        self,
        codebook: CodebookLike,
        thresholds: Any = (),
        *,
        read: Callable[[int], Tensor],
        margin_db: float = 1.0,
        **options: Any,
    ) -> None:
        super().__init__(codebook, thresholds, **options)
        self._read_slot = read
        self._margin_db = check_number("margin_db", margin_db)

    def _favourite(self) -> int:
        amplitudes = self._read_slot(max(self.slot - 1, 0)).double().numpy(force=True)
        levels_db = 20 * np.log10(np.maximum(amplitudes, 10 ** (UNHEARD_DB / 20)))
        excess_db = (levels_db[:, 1:] - self._limits_db).max(1, initial=UNHEARD_DB)
        compliant = excess_db + self._margin_db <= 0
        if not compliant.any():
            return int(excess_db.argmin())
        return int(np.where(compliant, levels_db[:, 0], -np.inf).argmax())

    _probe = _favourite

    def _hear(self, beam: int, level_db: float, excess_db: float) -> None:
        """It has read this already."""

    def _learn_strongest(self, report: Strongest) -> None:
        """It has read this already."""
