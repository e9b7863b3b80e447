"""What Algorithm 1's two posteriors share: a scale from the readings, and a versioned state."""

from abc import abstractmethod

import torch
from torch import Tensor

from botbeam._migrations import headers
from botbeam.policies.codebook_model import CodebookModel

# The first releases wrote this layout with no number.
STATE_VERSION = 1
#: Stands in for a scale of 0, and still has a finite reciprocal.
LEAST_SCALE = 1e-300


class PaperGP(CodebookModel):
    """GPs of the reward and the cost, which forget by a memory rule.

    If `self_scaling`, each link's outputs are in units of their largest magnitude since the
    restart before last. A GP's mean is linear in its readings, so a new scale is an exact step.
    """

    _float64_names = ("peaks",)

    def __init__(
        self, like: Tensor, outputs: int, batch_size: int | None, self_scaling: bool
    ) -> None:
        super().__init__(batch_size)
        self.self_scaling = self_scaling
        #: The scales, and the largest magnitudes since the last restart: `[2, outputs, links]`.
        self.peaks = like.new_zeros(2, outputs, batch_size or 1, dtype=torch.float64)
        # With a fixed scale they are never used, and never saved.
        if self_scaling:
            self._state_names = (*self._state_names, "peaks")
        else:
            self._table_names = (*self._table_names, "peaks")

    def observe(self, beams: Tensor, values: Tensor) -> None:
        """Take in `values [outputs, links]` at `beams [links]`. NaN marks a missing one."""
        if self.self_scaling:
            peaks = self.peaks.fmax(values.abs())
            before, after = (each[0].clamp_min(LEAST_SCALE) for each in (self.peaks, peaks))
            self._scale_readings(before / after)
            self.peaks.copy_(peaks)
            values = values / after
        self._observe(beams, values)

    def get_extra_state(self) -> dict[str, Tensor]:
        return super().get_extra_state() | {"version": torch.tensor(STATE_VERSION, device="cpu")}

    def set_extra_state(self, state: dict[str, Tensor]) -> None:
        if (version := int(headers.paper_model(state)["version"])) > STATE_VERSION:
            raise ValueError(f"the state_dict has version {version}; upgrade botbeam to open it")
        if other := (set(state) - {"version"}) ^ set(self._live_state()):
            raise ValueError(
                f"the state_dict and this model differ in {', '.join(sorted(other))}; "
                "load it into a policy with the settings of the one that it came from"
            )
        self.restore(state)

    def _forget_older_peaks(self, links: Tensor) -> None:
        """For each planned restart, on the links of a mask."""
        shifted = torch.stack([self.peaks[1], torch.zeros_like(self.peaks[1])])
        self.peaks.copy_(shifted.where(links, self.peaks))

    def _check_peaks(self, state: dict[str, Tensor]) -> None:
        peaks = state["peaks"] if self.self_scaling else self.peaks
        if peaks.shape != self.peaks.shape:
            raise ValueError(f"peaks has shape {list(peaks.shape)}, not {list(self.peaks.shape)}")
        if not peaks.is_meta and not (peaks.isfinite() & (peaks >= 0)).all():
            raise ValueError("peaks must be finite and at least 0")

    @abstractmethod
    def _observe(self, beams: Tensor, values: Tensor) -> None:
        """`observe`, for values in the model's units."""

    @abstractmethod
    def _scale_readings(self, factors: Tensor) -> None:
        """Act as if the readings so far had been multiplied by `factors [outputs, links]`."""


def range_limit(dtype: torch.dtype) -> float:
    """The size past which a number cannot be squared. No sound state comes near it."""
    return torch.finfo(dtype).max ** 0.5


def in_range(values: Tensor, dtype: torch.dtype) -> Tensor:
    return values.abs() < range_limit(dtype)
