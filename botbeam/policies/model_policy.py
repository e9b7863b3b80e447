"""A policy whose state is a live model of the codebook."""

from abc import abstractmethod
from typing import Any

import torch
from torch import Tensor

from botbeam._core.inference import outside_inference
from botbeam._core.locks import atomic
from botbeam._core.stateful import Stateful
from botbeam.policies.belief_policy import BeliefPolicy
from botbeam.policies.codebook_model import CodebookModel


class ModelPolicy(Stateful, BeliefPolicy):
    """A policy that maximises an acquisition function of a `CodebookModel`."""

    #: The model's generation when the policy last went by it, or None before there is a model.
    _followed: int | None = None

    @property
    def model(self) -> CodebookModel:
        """The live BoTorch model. The policy follows it to another device or dtype."""
        return self._model

    @model.setter
    def model(self, model: CodebookModel) -> None:
        self._model = model
        self._lock = model.lock
        self._followed = model.generation

    @property
    def device(self) -> torch.device:
        self._catch_up()
        return self._device

    @device.setter
    def device(self, device: torch.device) -> None:
        self._device = device

    @property
    def dtype(self) -> torch.dtype:
        self._catch_up()
        return self._dtype

    @dtype.setter
    def dtype(self, dtype: torch.dtype) -> None:
        self._dtype = dtype

    def _choose(self) -> Tensor:
        return self._scores().argmax(1)

    @atomic
    def _choose_beside(self, pending: list[Tensor], avoided: list[Tensor]) -> Tensor:
        if not pending and not avoided:
            return self._choose().clone()
        scores = self._scores(torch.stack(pending, 1) if pending else None)
        if avoided:
            others = scores.scatter(1, torch.stack(avoided, 1), -torch.inf)
            scores = torch.where(others.isinf().all(1, keepdim=True), scores, others)
        return scores.argmax(1)

    def _saved_state(self) -> dict[str, Tensor]:
        return self._live_state()

    def _check_state(self) -> None:
        if not self._scores().amax(1).isfinite().all():
            raise ValueError("its state is not finite")

    def _catch_up(self) -> None:
        if self._followed is not None and self._followed != self._model.generation:
            with self._lock:
                self._followed = self._model.generation
                self._follow_model()

    @outside_inference
    def _follow_model(self) -> None:
        """Go where the model is, and bind to its new tensors."""
        mean, _ = self.model.moments()
        self.device = mean.device
        self.dtype = mean.dtype
        self._thresholds = self._thresholds.to(mean.device)
        self._open_intake()
        self._move(self.device, self.dtype, but=self.model)

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            self._catch_up()
            return super().__getstate__()

    @abstractmethod
    def _scores(self, pending: Tensor | None = None) -> Tensor:
        """The acquisition values `[links, beams]`, ties broken, valid until the next call.

        The beams `pending [links, count]` are chosen, and still to be read.
        """
