"""The exact GP posterior on a codebook, at a cost that does not grow with the data."""

import math

import torch
from torch import Tensor

from botbeam._core.checks import check_size
from botbeam._core.locks import atomic
from botbeam.models.memory import Memory, planned_restart
from botbeam.policies.paper.paper_gp import PaperGP, in_range
from botbeam.policies.paper.rules import PeriodByLink, periods_of


class IncrementalGP(PaperGP):
    """Keeps a Gaussian over the coefficients of each kernel's basis.

    A reading is a rank-one update, O(r² + N·r) for rank r and N beams. Fading readings cannot be
    taken out that way without rounding errors piling up, so for those rules the posterior is
    solved afresh in each slot from each beam's total weight and sum, O(N·r²).

    This is the plain statement, for any device. `compiled_gp.py` does the same to
    the same tensors, so they are only ever changed in place.

    Args:
        basis: `[outputs, beams, rank]`, with `ΦΦᵀ` each output's Gram matrix.
        noise_variance: λ, or one for each link.
        memory: Which readings count.
        batch_size: The number of links, or None for one.
        self_scaling: See `PaperGP`.
    """

    _state_names = (
        "basis",
        "gaussian",
        "beam_moments",
        "clock",
        "restart_slots",
        "evidence",
        "totals",
        "expiring",
    )
    _host_names = ("clock",)
    _bound_names = ("_noise_variances", "_periods")

    def __init__(
        self,
        basis: Tensor,
        noise_variance: float | tuple[float, ...],
        memory: Memory,
        batch_size: int | None = None,
        self_scaling: bool = False,
    ) -> None:
        super().__init__(basis, len(basis), batch_size, self_scaling)
        (outputs, beams, rank) = basis.shape
        links = batch_size or 1
        self._discount, window = memory.fading()
        self.fades = self._discount < 1 or window < math.inf
        kept = 0 if window == math.inf else int(window) + 1
        each = max(rank * (beams if self.fades else rank), 2 * beams * kept, 2 * beams)
        check_size(
            "the posterior", outputs * links * each, "use fewer links, beams or window slots"
        )
        self.basis = basis.contiguous()
        self.noise_variance = noise_variance
        self.memory = memory
        #: The coefficients' covariance, with their mean as one more row.
        self.gaussian = basis.new_empty(outputs, links, rank + 1, rank)
        self.beam_moments = basis.new_empty(2, outputs, links, beams)
        self.clock = torch.zeros((), dtype=torch.long, device="cpu")
        self.restart_slots = basis.new_zeros(links, dtype=torch.long)
        self.evidence = basis.new_zeros(links, outputs)
        #: Each beam's weight and weighted sum, over what is kept and over each slot of a window.
        self.totals = basis.new_zeros(2, outputs, links, beams if self.fades else 0)
        self.expiring = basis.new_zeros(kept, *self.totals.shape)
        self._restart(0)
        self._bind()

    def _bind(self) -> None:
        super()._bind()
        self._array("clock")
        links = len(self.restart_slots)
        noise = self.basis.new_tensor(self.noise_variance, dtype=torch.float64)
        self._noise_variances = noise.expand(links)
        self._periods = self.restart_slots.new_tensor(periods_of(self.memory, links))

    @property
    def ages(self) -> Tensor:
        """The slots since each link's last restart."""
        return self._slot() - self.restart_slots

    @atomic
    def moments(self) -> tuple[Tensor, Tensor]:
        mean, variance = self.beam_moments.clone()
        return mean, variance

    def prior_variance(self) -> Tensor:
        """`k(x, x)`, `[outputs, beams]`."""
        return self.basis.square().sum(-1)

    def _observe(self, beams: Tensor, values: Tensor) -> None:
        values = values.to(self.basis.dtype)
        if self.memory.detects:
            self._detect(beams, values)
        self._update(beams, values)
        if self.fades:
            self._accumulate(beams, values)

    def advance(self, slots: int = 1) -> None:
        """Let slots pass, forgetting what the rule says to. A broken link starts afresh."""
        first = self._slot()
        by_link = isinstance(self.memory, PeriodByLink)
        restart = None if by_link else planned_restart(self.memory, first, first + slots)
        self._array("clock")[()] = first + slots
        if by_link:
            last = (first + slots) // self._periods * self._periods
            self._restart(last, last > first)
            self._forget_older_peaks(last > first)
        elif restart is not None:
            self._restart(restart)
            self._forget_older_peaks(torch.ones_like(self._periods, dtype=torch.bool))
        elif self.fades and slots:
            self._fade(first, slots)
            self._solve()
        self._restart(first + slots, ~self._sound())

    def _slot(self) -> int:
        return int(self.clock)

    def _sound(self) -> Tensor:
        """`[links]`. The variances bound the covariances, which therefore need no look."""
        coefficients = self.gaussian[..., -1, :], self.gaussian.diagonal(dim1=-2, dim2=-1)
        numbers = torch.cat([*self.beam_moments, *coefficients], -1)
        return in_range(numbers, numbers.dtype).all(-1).all(0)

    def _scale_readings(self, factors: Tensor) -> None:
        for linear in (
            self.gaussian[..., -1, :],
            self.beam_moments[0],
            self.totals[1],
            self.expiring[:, 1],
        ):
            linear *= factors[..., None]

    def _update(self, beams: Tensor, values: Tensor) -> None:
        features = self.basis[:, beams]
        products = (self.gaussian @ features[..., None])[..., 0]
        # The reading's covariance with each coefficient, and its predicted value.
        gain = products[..., :-1]
        predicted = products[..., -1]
        variance = (gain * features).sum(-1).clamp_min(0) + self._noise()
        precision = (~values.isnan() / variance)[..., None]
        error = (values - predicted).nan_to_num(0.0)[..., None]
        rows = precision * torch.cat([-gain, error], -1)
        self.gaussian.addcmul_(rows[..., None], gain[..., None, :])
        shared = gain @ self.basis.mT
        self.beam_moments += precision * shared * torch.stack([error.expand_as(shared), -shared])

    def _detect(self, beams: Tensor, values: Tensor) -> None:
        mean, variance = self.beam_moments.take_along_dim(beams.view(1, 1, -1, 1), -1)[..., 0]
        surprise = (values - mean) * (variance + self._noise()).rsqrt()
        evidence, changed = self.memory.detect(self.evidence, surprise.T)
        self.evidence.copy_(evidence)
        self._restart(self._slot(), changed)

    def _restart(self, slot: int | Tensor, links: Tensor | None = None) -> None:
        """Forget everything, on the links of a mask or on all."""
        if links is None:
            links = torch.ones_like(self.restart_slots, dtype=torch.bool)
        rank = self.basis.shape[2]
        variance = self.prior_variance()[:, None]
        prior = torch.eye(rank + 1, rank, dtype=self.basis.dtype, device=self.basis.device)
        prior_moments = torch.stack([torch.zeros_like(variance), variance])
        self.gaussian.copy_(prior.where(links[:, None, None], self.gaussian))
        self.beam_moments.copy_(prior_moments.where(links[:, None], self.beam_moments))
        self.restart_slots.copy_(torch.where(links, slot, self.restart_slots))
        self.totals.masked_fill_(links[:, None], 0)
        self.expiring.masked_fill_(links[:, None], 0)

    def _accumulate(self, beams: Tensor, values: Tensor) -> None:
        reading = torch.stack([~values.isnan(), values.nan_to_num(0.0)])[..., None]
        kept = len(self.expiring)
        totals = self.expiring[self._slot() % kept] if kept else self.totals
        # `_fade` discounts once before this slot's readings are used.
        totals.scatter_add_(-1, beams[:, None].expand_as(reading), reading / self._discount)

    def _fade(self, first: int, slots: int) -> None:
        if kept := len(self.expiring):
            for slot in range(first + 1, first + 1 + min(slots, kept)):
                self.expiring[slot % kept].zero_()
            self.expiring *= self._discount**slots
            self.totals.copy_(self.expiring.sum(0))
        else:
            self.totals *= self._discount**slots

    def _solve(self) -> None:
        weights, sums = self.totals.double() / self._noise_variances[:, None]
        basis = self.basis[:, None].double()
        identity = torch.eye(basis.shape[-1], dtype=basis.dtype, device=basis.device)
        root, _ = torch.linalg.cholesky_ex(identity + (basis.mT * weights[..., None, :]) @ basis)
        inverse_root = torch.linalg.solve_triangular(root, identity, upper=False)
        covariance = inverse_root.mT @ inverse_root
        coefficients = sums[..., None, :] @ basis @ covariance
        self.gaussian.copy_(torch.cat([covariance, coefficients], -2))
        self.beam_moments[0] = (coefficients @ basis.mT)[..., 0, :]
        self.beam_moments[1] = (basis @ inverse_root.mT).square().sum(-1)

    def _restore(self, state: dict[str, Tensor]) -> None:
        # Eigenvectors, and even their number, differ between machines, so the saved ones rule.
        rank = state["basis"].shape[-1]
        shapes = {name: tensor.shape for name, tensor in self._live_state().items()} | {
            "basis": (*self.basis.shape[:2], rank),
            "gaussian": (*self.gaussian.shape[:2], rank + 1, rank),
        }
        for name, shape in shapes.items():
            if state[name].shape != shape:
                raise ValueError(f"{name} has shape {list(state[name].shape)}, not {list(shape)}")
            if (
                name != "peaks"
                and not state[name].is_meta
                and not in_range(state[name], self.basis.dtype).all()
            ):
                raise ValueError(f"{name} is not finite, or is too large to work with")
        basis = state["basis"]
        if not basis.is_meta and not in_range(basis.square().sum(-1), self.basis.dtype).all():
            raise ValueError("basis is too large to work with")
        self._check_peaks(state)
        restarts = state["restart_slots"]
        slot = state["clock"].item()
        if not restarts.is_meta and not 0 <= restarts.min() <= restarts.max() <= slot <= 2**62:
            raise ValueError("restart_slots must lie between 0 and the clock")
        self.basis, self.gaussian = (self.basis.new_empty(shapes[n]) for n in ("basis", "gaussian"))
        super()._restore(state)

    def _covariance(self, links: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
        left, right = (self.basis[:, beams].movedim(0, -3) for beams in (rows, columns))
        return left @ self.gaussian[:, links, :-1].squeeze(-3).movedim(0, -3) @ right.mT

    def _noise(self) -> Tensor:
        return self._noise_variances.to(self.basis).expand(len(self.basis), -1)
