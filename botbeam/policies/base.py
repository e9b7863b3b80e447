"""The ask/tell interface that every policy shares."""

import copy
import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from botbeam._core import faults
from botbeam._core.checks import (
    Device,
    check_device,
    check_dtype,
    check_integer,
    check_links,
    check_seed,
    check_size,
    check_thresholds,
    tensor_of,
)
from botbeam._core.inference import OutlivesInference
from botbeam._core.locks import Lock, atomic
from botbeam._core.units import check_unit
from botbeam.policies.intake import Intake, Strongest, Told
from botbeam.radio.codebook import Codebook, CodebookLike

MOST_SKIPPED = 10**15
_MOST_STEPPED = 10**6


class Probe(NamedTuple):
    """One beam for each link `[links]`, and its readings `[users, links]` in the policy's unit."""

    beams: Tensor
    readings: Tensor
    #: Whether it is known, without a look at the device, that no reading is missing.
    complete: bool = False


class Policy(OutlivesInference, ABC):
    """Chooses one beam a slot, for one link or for a batch of independent links.

    A subclass works on a link axis, of length 1 for a single link. Limits and readings reach it
    as float64, so that a level of 1e-30 W survives whatever the `dtype`. Each call is atomic, so
    threads may share a policy.

    Args:
        codebook: A `Codebook`, complex weights `[beams, antennas]`, or a number of beams.
        thresholds: Each victim's limit, `[victims]` or `[batch_size, victims]`. May be empty.
        unit: The unit of limits and readings: "dB" (or "dBm"), "power" or "amplitude".
        seed: Link `i` of a batch behaves as a single link with `seed + i`.
        batch_size: The number of links, or None for one link with plain Python values.
        device: Where the state lives. By default, where the weights or the thresholds are if
            they are tensors, and otherwise torch's default device.
        dtype: `torch.float64` or `torch.float32`.

    Attributes:
        slot: The number of the present slot, from 0: how many have been told or skipped.
        codebook: The beams, as a `Codebook`.
        unit: "dB", "power" or "amplitude".
        batch_size: As given.

    Example:
        >>> policy: Policy = PeriodicSweep(64, [-70], unit="dBm")
    """

    # The paper adds Gaussian noise to an amplitude, which can then fall below zero.
    accepts_negative_amplitude = False
    _thresholds: Tensor
    #: Where compiled code keeps a single link's `_choose` and `_best_beams`, if it does. A tensor
    #: would cost a sixth of a slot. A subclass that has its own hooks must leave them None.
    _live_choice: memoryview | None = None
    _live_best: memoryview | None = None

    def __init__(
        self,
        codebook: CodebookLike,
        thresholds: Any = (),
        *,
        unit: str,
        seed: int = 0,
        batch_size: int | None = None,
        device: Device = None,
        dtype: torch.dtype = torch.float64,
    ) -> None:
        self._lock = Lock()
        self.codebook = Codebook(codebook)
        self.unit = check_unit(unit)
        self.seed = check_seed(seed)
        self._links = check_links(batch_size)
        self.batch_size = None if batch_size is None else self._links
        check_size("the batch", 4 * self._links * len(self.codebook), "use a smaller batch_size")
        self.device = check_device(
            device, codebook, thresholds, *self.codebook.weights_off_the_cpu()
        )
        self.dtype = check_dtype(dtype)
        self.slot = 0
        self._thresholds = self._check_thresholds(thresholds)
        self._open_intake()

    @property
    @atomic
    def thresholds(self) -> Tensor:
        """A copy of the limits, `[victims]` or `[batch_size, victims]`."""
        return self._unbatch(self._thresholds).clone()

    def ask(self) -> Any:
        """The beam for this slot: an int, or a tensor `[batch_size]`. It changes nothing.

        Example:
            >>> beam = policy.ask()
        """
        with self._lock:
            self._catch_up()
            live = self._live_choice
            return live[0] if live else self._handed_out("ask", self._choose())

    def best_beam(self) -> Any:
        """The beam to send data on now: an int, or `[batch_size]`. It changes nothing.

        A policy that tells exploring from sending data leaves exploration out here.

        Example:
            >>> data_beam = policy.best_beam()
        """
        with self._lock:
            self._catch_up()
            live = self._live_best
            return live[0] if live else self._handed_out("best_beam", self._best_beams())

    @atomic
    def ask_sweep(self, count: int) -> Any:
        """`count` different beams to measure only, while data go out on `best_beam()`.

        They come as a list, or `[batch_size, count]`, and their readings go back through one
        `tell`. Asking changes nothing.

        Args:
            count: How many, from 1 to the number of beams.

        Example:
            >>> pilots = policy.ask_sweep(2)
        """
        beams = self._sweep_beams(check_integer("count", count, 1, len(self.codebook)))
        return beams[0].tolist() if self.batch_size is None else beams.clone()

    def tell(self, beam: Any, rss: Any, interference: Any = (), *, check: bool = True) -> None:
        """Report one slot's readings, and move on to the next slot.

        A missing reading is None, NaN or masked; "not heard" is -inf dB or zero. In a batch each
        argument has a leading `batch_size` axis.

        Args:
            beam: The beam used, asked for or not, or a list of the beams probed in this slot.
            rss: The target's level, one for each beam.
            interference: One level for each victim, and a row of them for each beam of a list.
            check: Pass False to check only the shapes of tensors, which spares a round trip
                from their device.

        Raises:
            ValueError: For a bad beam, count or level. The policy is left as it was.

        Example:
            >>> policy.tell(beam, -58.0, [-81.0])
            >>> policy.tell(pilots, [-58.0, None], [[-81.0], [-77.0]])
        """
        with self._lock:
            self._catch_up()
            told = self._intake.probes(beam, rss, interference, check)
            if check and self._single_beams:
                self._step_single(told)
            else:
                self._intake.check("beam", told, check)
                self._step(self._probes(told))
            self.slot += 1

    @atomic
    def tell_strongest(
        self,
        beams: Any,
        levels: Any,
        *,
        user: int = 0,
        age: int = 0,
        among: Any = None,
        check: bool = True,
    ) -> None:
        """Report one user's strongest beams, and so that all others were weaker. It ends no slot.

        In a batch `beams` and `levels` have a leading `batch_size` axis.

        Args:
            beams: The strongest beams, each once and in any order. Of equal levels, put the
                stronger beam first.
            levels: Their levels, in the policy's unit. A missing one is None or NaN.
            user: 0 for the target, or 1 for the first victim, and so on.
            age: How many slots ago the beams were measured.
            among: The beams that were measured, if not all were. A batch takes one list, or one
                for each link.
            check: As in `tell`.

        Raises:
            ValueError: For a bad or repeated beam, a bad level or an unknown user. The policy is
                left as it was.

        Example:
            >>> policy.tell_strongest([12, 13], [-58.0, -60.0], age=1)
        """
        user = check_integer("user", user, 0, self._intake.victims)
        age = check_integer("age", age, 0, faults.MOST_AGE)
        told = self._intake.report(beams, levels, check)
        self._take_report(told, user, age, self._intake.measured(among, check), check)

    @atomic
    def skip(self, slots: int = 1) -> None:
        """Let slots pass with no readings.

        Args:
            slots: How many.

        Example:
            >>> policy.skip(159)
        """
        slots = check_integer("slots", slots, 0, MOST_SKIPPED)
        self._skip(slots)
        self.slot += slots

    @classmethod
    def knows_its_best(cls) -> bool:
        # Whether `best_beam` is more than `ask` by another name.
        return (cls.best_beam, cls._best_beams) != (Policy.best_beam, Policy._best_beams)

    @abstractmethod
    def _choose(self) -> Tensor:
        """This slot's beams `[links]`."""

    @abstractmethod
    def _learn(self, probe: Probe) -> None:
        """Take in one probe."""

    def _best_beams(self) -> Tensor:
        """The beams `[links]` for data only. By default, those that `ask` gives."""
        return self._choose()

    def _sweep_beams(self, count: int) -> Tensor:
        """The beams `[links, count]` to measure only. By default, all beams in turn."""
        first = self.slot * count % len(self.codebook)
        beams = torch.arange(first, first + count, device=self.device) % len(self.codebook)
        return beams.expand(self._links, -1)

    def _learn_strongest(self, report: Strongest) -> None:
        """Take in a report. By default each of its beams is a probe that one user alone read."""
        for probe in self._probes_in(report):
            self._learn(probe)

    def _probes_in(self, report: Strongest) -> list[Probe]:
        probes = []
        for beams, levels in zip(report.beams.unbind(1), report.levels.unbind(1), strict=True):
            readings = levels.new_full((self._thresholds.shape[1] + 1, self._links), math.nan)
            readings[report.user] = levels
            probes.append(Probe(beams, readings))
        return probes

    def _skip(self, slots: int) -> None:
        """End `slots` slots from `self.slot` on, which the caller then moves."""
        if type(self)._step is Policy._step:
            return
        first = self.slot
        for slot in range(first, first + check_integer("slots", slots, 0, _MOST_STEPPED)):
            self.slot = slot
            self._step([])
        self.slot = first

    def _step(self, probes: list[Probe]) -> None:
        """Take in the probes of slot number `self.slot`, and end it."""
        for probe in probes:
            self._learn(probe)

    def _step_single(self, told: Told) -> None:
        """Check the arrays of a single link on a CPU, and `_step` with as few tensors as can be."""
        self._intake.check("beam", told, True)
        beams, levels = told
        if levels.shape[1] == 1 and not math.isnan(sum(levels[0, 0].tolist())):
            readings = torch.from_numpy(levels[0].T.copy())
            self._step([Probe(self._single_beams[beams.item()], readings, complete=True)])
        else:
            self._step(self._probes(told))

    def _handed_out(self, call: str, beams: Tensor) -> Any:
        """What the public `call` returns for these beams `[links]`."""
        return beams.item() if self.batch_size is None else beams.clone()

    def _unbatch(self, values: Tensor) -> Tensor:
        return values[0] if self.batch_size is None else values

    def _check_thresholds(self, thresholds: Any) -> Tensor:
        return check_thresholds(thresholds, self.unit, self.batch_size).to(self.device)

    def _open_intake(self) -> None:
        """To be run again when the device or the number of victims changes."""
        signed = self.unit == "amplitude" and self.accepts_negative_amplitude
        kind = faults.DECIBELS if self.unit == "dB" else faults.SIGNED if signed else faults.LINEAR
        size = len(self.codebook)
        victims = self._thresholds.shape[1]
        self._intake = Intake(size, victims, self.batch_size, self.device, self.unit, kind)
        # Making a tensor costs as much as an operation on one, so a single link's are made once.
        plain = self.batch_size is None and self.device.type == "cpu"
        self._single_beams = _SingleBeams(size * plain)

    def _catch_up(self) -> None:
        """Runs before each public call."""

    def _tensors(self, told: Told) -> tuple[Tensor, Tensor]:
        """Copies to keep. A level too high to be one gets here under `check=False`, as missing."""
        beams, levels = (tensor_of(part) for part in told)
        too_high = levels > faults.RANGES[self._intake.kind][1]
        return beams.clone(), levels.masked_fill(too_high, math.nan)

    def _probes(self, told: Told) -> list[Probe]:
        beams, levels = self._tensors(told)
        return list(map(Probe, beams.unbind(1), levels.permute(1, 2, 0)))

    def _take_report(self, told: Told, user: int, age: int, among: Any, check: bool) -> None:
        self._intake.check("beams", told, check, among)
        beams, levels = self._tensors(told)
        mask = tensor_of(among) if among.shape[1] else None
        self._learn_strongest(Strongest(beams, levels[..., 0], user, age, mask))

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        with self._lock:
            twin = memo[id(self)] = type(self).__new__(type(self))
            twin.__setstate__(copy.deepcopy(self.__getstate__(), memo))  # type: ignore[arg-type]
        return twin


class _SingleBeams(list[Tensor]):
    """Each beam as a tensor. A pickle holds only their number, and so none to be shared."""

    def __init__(self, count: int) -> None:
        super().__init__(torch.tensor([beam], device="cpu") for beam in range(count))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (len(self),)
