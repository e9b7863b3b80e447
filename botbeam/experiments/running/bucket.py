"""A budget for a policy that knows of none."""

import math
from typing import Any

import torch

from botbeam._core.bucket import TokenBucket
from botbeam.radio.budget import Budget
from botbeam.radio.environment import Environment

_MARGIN_DB = 1.0
_EMPTY_MARGIN_DB = 10.0


class Bucket:
    """The tracker's bucket of tokens, and a plain rule for the power.

    A beam gets the least back-off at which its last reading would have been 1 dB under every
    limit, or else the largest. That margin grows by up to 10 dB as the bucket empties, and a beam
    not yet read gets that growth alone. With under one token, the radio is silent.
    """

    def __init__(self, budget: Budget, environment: Environment) -> None:
        self._bucket = TokenBucket(budget.rate, budget.burst)
        self._single = environment.batch_size is None
        links = environment.batch_size or 1
        device = environment.device
        self._limits = environment.thresholds.reshape(links, -1).double()
        self._steps_db = torch.tensor(budget.backoffs_db, dtype=torch.float64, device=device)
        self._tokens = self._steps_db.new_full((links,), budget.burst)
        self._needed_db = self._steps_db.new_zeros(links, len(environment.codebook))
        self._links = torch.arange(links, device=device)

    def backoff_db(self, beam: Any) -> Any:
        """A float, or `[batch]`; inf for silence."""
        care_db = _EMPTY_MARGIN_DB * (1 - self._tokens / self._bucket.burst)
        step = torch.bucketize(self._needed_db[self._links, beam] + care_db, self._steps_db[:-1])
        backoff_db = self._steps_db[step].where(self._bucket.grants(self._tokens) > 0, math.inf)
        return backoff_db.item() if self._single else backoff_db

    def end_slot(self, beam: Any, backoff_db: Any, amplitudes: torch.Tensor) -> None:
        """Take in the data beam's readings `[users]` or `[batch, users]`, NaN if it was silent."""
        if not self._limits.shape[1]:
            return
        worst = (amplitudes[..., 1:] / self._limits).amax(-1)
        self._tokens = self._bucket.after(self._tokens, (worst > 1).double(), 1)
        needed_db = 20 * worst.clamp_min(0).log10() + (backoff_db + _MARGIN_DB)
        where = self._links, beam
        self._needed_db[where] = torch.where(worst.isnan(), self._needed_db[where], needed_db)
