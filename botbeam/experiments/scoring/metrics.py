"""How a sequence of beams did, judged on the true levels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from botbeam.experiments.scoring.oracle import Oracle, reward_and_excess
from botbeam.radio.environment import Environment
from botbeam.radio.protocols import Reporting, Sounding

_LARGEST_LOSS_DB = 40.0
# A loss under this is rounding.
_NO_LOSS_DB = 1e-4


@dataclass(frozen=True)
class Run:
    """One policy's run. Tensors are `[slots]`, after a batch axis if there is one.

    A slot in which no beam complies adds nothing to the regret, the useful signal or the violation
    share. It does count in V(T) and Σ[g]₊, since the victims suffered it.

    Attributes:
        beams: The beams in use.
        reward: Their true amplitude at the target, f.
        excess: Their worst true excess over a victim's limit, g.
        oracle: The optima to compare with, at full power.
        backoffs_db: How far under full power each slot was sent, and inf where it was silent or
            lost to a switch. None stands for full power throughout.
        overdraft: The most by which the violations that were read, in any stretch of slots,
            exceeded the budget's share of it. None without a budget, or if the data were not read.
        overhead: The beams that were measured apart from the data, as a share of a whole sweep in
            every slot.

    Example:
        >>> result = run(PeriodicSweep(radio.codebook, radio.thresholds, unit="amplitude"), radio)
    """

    beams: Tensor
    reward: Tensor
    excess: Tensor
    oracle: Oracle
    backoffs_db: Tensor | None = None
    overdraft: Tensor | None = None
    overhead: float = 0.0

    @classmethod
    def of(
        cls,
        environment: Environment,
        beams: Tensor,
        oracle: Oracle | None = None,
        *,
        backoffs_db: Tensor | None = None,
    ) -> "Run":
        """Judge beams that were chosen by any means.

        Args:
            environment: The link or the batch that they were used on.
            beams: The beam in use in each slot, `[slots]` or `[batch, slots]`.
            oracle: The environment's, to spare working it out again.
            backoffs_db: Of the same shape as `beams`. By default full power.

        Example:
            >>> Run.of(radio, torch.full((radio.num_slots,), 12))
        """
        amplitudes = environment.along(beams)
        if backoffs_db is not None:
            backoffs_db = backoffs_db.to(amplitudes)
            amplitudes = amplitudes * 10 ** (-backoffs_db[..., None] / 20)
        f, g = reward_and_excess(amplitudes[..., None], environment.thresholds)
        oracle = Oracle.of(environment) if oracle is None else oracle
        return cls(beams, f[..., 0], g[..., 0], oracle, backoffs_db, None, _overhead(environment))

    @classmethod
    def _joined(cls, runs: Sequence["Run"], oracle: Oracle) -> "Run":
        """Runs of one policy, one after another. The overdraft is the worst."""
        parts = {
            name: torch.cat([getattr(run, name) for run in runs], -1)
            for name in ("beams", "reward", "excess", "backoffs_db")
            if getattr(runs[0], name) is not None
        }
        if overdrafts := [run.overdraft for run in runs if run.overdraft is not None]:
            parts["overdraft"] = torch.stack(overdrafts).amax(0)
        return cls(**parts, oracle=oracle, overhead=runs[0].overhead)

    @property
    def regret(self) -> Tensor:
        """R(t) for every t, against the best mixture. Breaking the limit can make it negative."""
        return ((self.oracle.mixed - self.reward) * self.oracle.feasible).cumsum(-1)

    @property
    def violation(self) -> Tensor:
        """V(t) = [Σg]₊ for every t, in which quiet slots cancel loud ones."""
        return self.excess.cumsum(-1).clamp_min(0)

    @property
    def total_excess(self) -> Tensor:
        """Σ[g]₊ for every t."""
        return self.excess.clamp_min(0).cumsum(-1)

    def summary(self) -> dict[str, Tensor]:
        """Figures for the whole run: scalars, or `[batch]`. A share of no slots is NaN.

        `useful` is the mean of the chosen amplitude over the best compliant beam's, with 0 for a
        slot that breaks a limit. `violations` is the share of such slots. `switches` counts the
        changes of beam in 1,000 slots, and `silent` is the share of slots with nothing sent.
        `overdraft` is there if the run has one.

        Example:
            >>> float(result.summary()["useful"])
        """
        feasible = self.oracle.feasible
        heard = self.oracle.single > 0
        broke = self.excess > 0
        useful = torch.where(heard & ~broke, self.reward / self.oracle.single, 0)
        changes = (self.beams.diff() != 0).sum(-1).to(useful)
        backoffs_db = torch.zeros_like(useful) if self.backoffs_db is None else self.backoffs_db
        return {
            "useful": useful.sum(-1) / heard.sum(-1),
            "violations": (broke & feasible).sum(-1, dtype=useful.dtype) / feasible.sum(-1),
            "regret": self.regret[..., -1],
            "net_violation": self.violation[..., -1],
            "total_excess": self.total_excess[..., -1],
            "infeasible_slots": (~feasible).sum(-1),
            "switches": 1000 * changes / self.beams.shape[-1],
            "silent": backoffs_db.isinf().to(useful).mean(-1),
        } | ({} if self.overdraft is None else {"overdraft": self.overdraft})

    def alignment(self) -> dict[str, Tensor]:
        """How near the beams came to the best compliant one, over the slots that `useful` counts.

        `loss_db` is the mean shortfall, from 0 to 40 dB a slot, whether or not a limit was broken.
        `loss_95_db` is its 95th percentile. `top_1` is the share of slots on the best beam, and
        `within_1db` and `within_3db` those that came that near; none counts a slot that broke a
        limit. `overhead` is the run's own.

        Example:
            >>> float(result.alignment()["loss_db"])
        """
        heard = self.oracle.single > 0
        loss_db = (20 * (self.oracle.single / self.reward).log10()).clamp(0, _LARGEST_LOSS_DB)
        loss_db = loss_db.masked_fill(~heard, math.nan)
        near = {"top_1": _NO_LOSS_DB, "within_1db": 1, "within_3db": 3}
        shares = {
            name: ((loss_db <= most) & (self.excess <= 0)).to(loss_db).sum(-1) / heard.sum(-1)
            for name, most in near.items()
        }
        mean = loss_db.nanmean(-1)
        rank = (0.95 * heard.sum(-1, keepdim=True).double()).ceil().long().clamp_min(1) - 1
        return {
            "loss_db": mean,
            "loss_95_db": loss_db.sort(-1).values.gather(-1, rank)[..., 0],
            **shares,
            "overhead": torch.full_like(mean, self.overhead),
        }


def _overhead(environment: Environment) -> float:
    """A report counts as the whole sweep that it came from."""
    protocol = environment.protocol
    if isinstance(protocol, Sounding):
        return min(protocol.probes / len(environment.codebook), 1.0)
    return 1 / protocol.every if isinstance(protocol, Reporting) else 0.0
