"""What the policies with a model share: ranked beams, beliefs, and saving."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, ClassVar, Self

import torch
from torch import Tensor

from botbeam._core.checks import Device, check_device, check_integer, check_number
from botbeam._core.locks import atomic
from botbeam._migrations import headers
from botbeam.io import saved_codebook, state_file
from botbeam.io.atomic import FilePath, write_atomically
from botbeam.policies.base import Policy
from botbeam.policies.prediction import Prediction


class BeliefPolicy(Policy):
    """A policy that has beliefs about every beam, and can be saved.

    Methods with a comment in place of a docstring are for the front ends, and are not released.
    """

    #: The policy's name in a saved file.
    saved_as: ClassVar[str]

    @atomic
    def ask_many(self, count: int) -> Any:
        """The `count` most promising beams for this slot: a list, or `[batch_size, count]`.

        The first is `ask()`'s. Each other one is chosen knowing that those before it will be read.

        Args:
            count: How many beams will be read in this slot.

        Example:
            >>> beams = tracker.ask_many(2)
            >>> tracker.tell(beams, [-58.0, -64.0], [[-81.0], [-77.0]])
        """
        beams = self._promising_beams(check_integer("count", count, 1, len(self.codebook)))
        return beams[0].tolist() if self.batch_size is None else beams

    @atomic
    def predict(self, coverage: float = 0.9) -> Prediction:
        """Every beam's level `[users, beams]`, an interval for it, and its chance of complying.

        Args:
            coverage: The chance that the interval holds the true level, between 0 and 1.

        Example:
            >>> tracker.predict(0.9).upper[1]  # the first victim's, for each beam
        """
        check_number("coverage", coverage, above=0, maximum=1 - 1e-12)
        *levels, compliance = self._predict((1 + coverage) / 2)
        level, lower, upper = (self._unbatch(rows.transpose(0, 1)) for rows in levels)
        return Prediction(level, lower, upper, self._unbatch(compliance))

    def save(self, path: FilePath) -> None:
        """Write one file, atomically. The policy that `load` returns picks the same beams.

        Args:
            path: The file. One that exists is replaced.

        Example:
            >>> tracker.save("link.botbeam")
        """
        write_atomically(path, self.to_bytes())

    @classmethod
    def load(cls, path: FilePath, *, device: Device = None) -> Self:
        """Read a file that `save` wrote. Nothing in it is executed.

        Args:
            path: The file, from this release or an earlier one.
            device: Where the state is to live.

        Example:
            >>> tracker = BeamTracker.load("link.botbeam")
        """
        return cls._read(path, device)

    @atomic
    def to_bytes(self) -> bytes:
        settings, arrays = self._saved_settings()
        settings |= {"unit": self.unit, "seed": self.seed, "batch_size": self.batch_size}
        header: dict[str, Any] = {
            "policy": self.saved_as,
            "beams": len(self.codebook),
            "dtype": str(self.dtype).removeprefix("torch."),
            "slot": self.slot,
            "settings": settings,
        }
        arrays["thresholds"] = self.thresholds
        header["codebook"] = saved_codebook.describe(self.codebook, arrays)
        return state_file.pack(
            header, arrays | {f"state/{k}": v for k, v in self._saved_state().items()}
        )

    @classmethod
    def from_bytes(cls, content: bytes, source: str, device: Device = None, **code: Any) -> Self:
        device = check_device(device)
        header, arrays = state_file.unpack(content, source)
        if header.get("policy") != cls.saved_as:
            name = header.get("policy")
            raise ValueError(f"{source} holds a {name}; open it with {name}.load")
        cls._check_code(source, header.get("settings", {}), code)
        try:
            header = headers.policy_header(header, arrays)
            settings = (
                header["settings"]
                | code
                | {
                    "codebook": saved_codebook.rebuild(header["codebook"], arrays),
                    "thresholds": arrays["thresholds"],
                    "dtype": {"float32": torch.float32, "float64": torch.float64}[header["dtype"]],
                    "device": device,
                }
            )
            state = {
                k.removeprefix("state/"): v for k, v in arrays.items() if k.startswith("state/")
            }
            policy = cls._revive(settings, arrays, state, check_integer("slot", header["slot"], 0))
            policy._check_state()
        except (IndexError, KeyError, RuntimeError, TypeError, ValueError) as error:
            raise state_file.damaged(source, error) from error
        return policy

    def beam_beside(self, pending: Sequence[int], avoided: Sequence[int]) -> int:
        # A single link's next beam, given those still to be read. It is an avoided one only if
        # no other is left. It changes nothing.
        unread, others = (
            [torch.tensor([beam], device=self.device) for beam in beams]
            for beams in (pending, avoided)
        )
        return int(self._choose_beside(unread, others))

    @atomic
    def best_at_full_power(self) -> int:
        # A single link's `best_beam`, which a budget would refuse.
        return int(self._best_beams())

    def impossible_levels(self, levels: Tensor) -> Tensor:
        # Which of them `tell` would refuse.
        return self._intake.impossible(levels)

    @abstractmethod
    def follow_limits(self, victims: list[str], limits: dict[str, float]) -> None:
        # Goes from the present victims, who have these names, to those of `limits`.
        ...

    @abstractmethod
    def blank_copy(self) -> Self:
        # The policy as it was made, before it had limits or readings. It goes by the policy's own
        # settings, since a loaded one has no other record of them.
        ...

    @classmethod
    def _read(cls, path: FilePath, device: Device, **code: Any) -> Self:
        return cls.from_bytes(Path(path).read_bytes(), str(path), device, **code)

    @classmethod
    def _check_code(cls, source: str, settings: dict[str, Any], code: dict[str, Any]) -> None:
        """Refuse `code` that the saved policy did not have, and take its notes from `settings`."""

    def _check_state(self) -> None:
        """Refuse a state that was loaded, and that `_revive` has not checked."""

    def _promising_beams(self, count: int) -> Tensor:
        return in_turn(self._choose_beside, count)

    def _sweep_beams(self, count: int) -> Tensor:
        return self._promising_beams(count)

    @abstractmethod
    def _choose_beside(self, pending: list[Tensor], avoided: list[Tensor]) -> Tensor:
        """The next beams `[links]`, given those still to be read, and others than some if
        possible."""

    @abstractmethod
    def _best_beams(self) -> Tensor:
        """Each link's most promising beam that seems to comply or, failing that, least harmful."""

    @abstractmethod
    def _predict(self, quantile: float) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Levels `[users, links, beams]` at ½, 1 − `quantile` and `quantile`, and compliance
        `[links, beams]`."""

    @abstractmethod
    def _saved_settings(self) -> tuple[dict[str, Any], dict[str, Tensor]]:
        """This policy's own settings, as JSON values and as arrays."""

    @abstractmethod
    def _saved_state(self) -> dict[str, Tensor]:
        """All that it has learnt, by name."""

    @classmethod
    @abstractmethod
    def _revive(
        cls,
        settings: dict[str, Any],
        arrays: dict[str, Tensor],
        state: dict[str, Tensor],
        slot: int,
    ) -> Self:
        """The policy that a file describes."""


def in_turn(choose: Callable[[list[Tensor], list[Tensor]], Tensor], count: int) -> Tensor:
    """`[links, count]`. Each beam is chosen with the earlier ones pending, and avoided."""
    chosen: list[Tensor] = []
    for _ in range(count):
        chosen.append(choose(chosen, chosen))
    return torch.stack(chosen, 1)
