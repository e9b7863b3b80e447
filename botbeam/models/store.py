"""What a `DataManager` asks of the store that holds its readings."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import torch
from botorch.models.model import Model
from torch import Tensor

from botbeam.models.units import Ruler


class Readings(NamedTuple):
    """Checked, in float64 and on one device. In a batch, all lead with the trials."""

    #: `[n, d]`.
    X: Tensor
    #: `[n, outputs]`, with NaN for a missing one.
    Y: Tensor
    #: Their variances, with NaN for one that is not known.
    Yvar: Tensor
    #: `[n]`, or None for the present.
    times: Tensor | None


class Store(ABC):
    """It replaces its tensors and never changes one, so a shallow copy is a snapshot."""

    ruler: Ruler
    slot: int = 0

    @property
    @abstractmethod
    def kept(self) -> tuple[Tensor, Tensor]:
        """The points `[n, d]` and the readings `[n, outputs]` that still count."""

    @property
    @abstractmethod
    def weights(self) -> Tensor:
        """How much each of them counts, `[n]`."""

    @property
    @abstractmethod
    def now(self) -> float:
        """The time of the coming reading."""

    @abstractmethod
    def add(self, readings: Readings) -> None: ...

    @abstractmethod
    def advance(self, slots: int) -> None: ...

    @abstractmethod
    def model(self, time: float | None = None) -> Model:
        """A model that is the caller's own."""

    @abstractmethod
    def set_thresholds(self, thresholds: Tensor) -> None:
        """`[outputs]`, with 0 for the reward."""

    @abstractmethod
    def move(self, device: torch.device, dtype: torch.dtype) -> None: ...
