"""The plain reference for `IncrementalGP`: ExactGPs built anew on the kept data in each slot."""

from collections.abc import Sequence
from typing import cast

import numpy as np
import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from botbeam._core.inference import outside_inference
from botbeam._core.locks import atomic
from botbeam.models.data_manager import DataManager
from botbeam.models.memory import Memory, planned_restart
from botbeam.models.rule_store import RuleStore
from botbeam.policies.paper.paper_gp import PaperGP, in_range
from botbeam.policies.paper.rules import rule_of_link

# The saved names of a store's tensors.
_TENSORS = {"train_X": "X", "train_Y": "Y", "train_slots": "slots", "evidence": "evidence"}


class RebuiltGP(PaperGP):
    """One `DataManager` for each link, on the codebook's `points [beams, d]`."""

    _table_names = ("points",)
    _bound_names = ("_posterior",)

    def __init__(
        self,
        points: Tensor,
        kernels: Sequence[Kernel],
        noise_variance: float | tuple[float, ...],
        memory: Memory,
        batch_size: int | None = None,
        self_scaling: bool = False,
    ) -> None:
        super().__init__(points, len(kernels), batch_size, self_scaling)
        self.points = points
        self.noise_variance = noise_variance
        self.data = [
            DataManager(
                rule_of_link(memory, link),
                dim=points.shape[1],
                noise_variance=float(noise),
                kernels=kernels,
                device=points.device,
                dtype=points.dtype,
            )
            for link, noise in enumerate(np.broadcast_to(noise_variance, batch_size or 1))
        ]
        for store in self._stores:
            # The policy has its own checks of the readings' scale.
            store.warns_of_scale = False
        self._bind()

    @property
    def _stores(self) -> list[RuleStore]:
        return [cast(RuleStore, data.store) for data in self.data]

    def _bind(self) -> None:
        self._posterior: tuple[Tensor, Tensor] | None = None

    @property
    def restart_slots(self) -> Tensor:
        return torch.tensor([data.restart_slot for data in self.data], device=self.points.device)

    @property
    def ages(self) -> Tensor:
        """The slots since each link's last restart."""
        return self.data[0].slot - self.restart_slots

    def _observe(self, beams: Tensor, values: Tensor) -> None:
        for data, beam, row in zip(self.data, beams, values.T, strict=True):
            data.add(self.points[beam][None], row[None])
        self._bind()

    def advance(self, slots: int = 1) -> None:
        planned = []
        for data in self.data:
            assert data.memory is not None
            planned.append(planned_restart(data.memory, data.slot, data.slot + slots) is not None)
            data.advance(slots)
        self._forget_older_peaks(self.peaks.new_tensor(planned, dtype=torch.bool))
        self._bind()

    def _scale_readings(self, factors: Tensor) -> None:
        for store, row in zip(self._stores, factors.T, strict=True):
            store.Y = (store.Y * row).to(store.Y)

    @atomic
    def moments(self) -> tuple[Tensor, Tensor]:
        mean, covariance = self._solve()
        return mean.clone(), covariance.diagonal(dim1=-2, dim2=-1).clone()

    def _live_state(self) -> dict[str, Tensor]:
        state = super()._live_state()
        for link, store in enumerate(self._stores):
            state |= {f"{link}.{saved}": getattr(store, name) for saved, name in _TENSORS.items()}
            state[f"{link}.slots"] = torch.tensor([store.slot, store.restart_slot], device="cpu")
        return state

    def _restore(self, state: dict[str, Tensor]) -> None:
        for link in range(len(self.data)):
            self._check_data(*(state[f"{link}.{name}"] for name in (*_TENSORS, "slots")))
        self._check_peaks(state)
        for link, store in enumerate(self._stores):
            for saved, name in _TENSORS.items():
                setattr(store, name, state[f"{link}.{saved}"].to(getattr(store, name), copy=True))
            store.Yvar = torch.full_like(store.Y, torch.nan)
            store.slot, store.restart_slot = state[f"{link}.slots"].tolist()
        super()._restore(state)

    def _check_data(
        self, X: Tensor, Y: Tensor, when: Tensor, evidence: Tensor, slots: Tensor
    ) -> None:
        rows = when.numel()
        outputs = self.peaks.shape[1]
        shapes = (rows, self.points.shape[1]), (rows, outputs), (rows,), (outputs,), (2,)
        if tuple(part.shape for part in (X, Y, when, evidence, slots)) != shapes:
            raise ValueError("its readings do not fit its codebook")
        numbers = X, Y[~Y.isnan()], evidence
        if not all(in_range(part, self.points.dtype).all() for part in numbers):
            raise ValueError("its readings are not finite, or are too large to work with")
        if not 0 <= slots[1] <= slots[0] <= 2**62:
            raise ValueError("its last restart must lie between 0 and the clock")

    def _move(self, device: torch.device, dtype: torch.dtype, but: object = None) -> None:
        if device.type == "meta":
            raise ValueError('engine="exact" reads its data, so it cannot move to "meta"')
        for data in self.data:
            data.to(device, dtype)
        super()._move(device, dtype)

    @outside_inference
    @torch.no_grad()
    def _solve(self) -> tuple[Tensor, Tensor]:
        if self._posterior is None:
            by_output = zip(*(data.model().models for data in self.data), strict=True)
            normals = [[gp.posterior(self.points).distribution for gp in gps] for gps in by_output]
            self._posterior = (
                torch.stack([torch.stack([n.mean for n in row]) for row in normals]),
                torch.stack([torch.stack([n.covariance_matrix for n in row]) for row in normals]),
            )
        return self._posterior

    def _covariance(self, links: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
        covariance = self._solve()[1]
        return covariance[:, links[..., None], rows[..., None], columns[..., None, :]].movedim(
            0, -3
        )

    def _noise(self) -> Tensor:
        return self.points.new_tensor(self.noise_variance).expand(self.peaks.shape[1:])
