"""From a call's arguments, in any form, to the arrays that are checked and taken in."""

import math
import struct
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from botbeam._core import faults
from botbeam._core.checks import real_tensor, tensor_of
from botbeam._core.faults import Fault
from botbeam.radio.budget import MOST_BACKOFF_DB
from botbeam.radio.reports import check_codes

_SEQUENCES = frozenset({list, tuple})
_WHOLE = frozenset({int, np.int64})
_NUMBERS = _WHOLE | {float, np.float64, np.float32}
_KEPT_BUFFERS = 8

#: Beams `[links, count]` and their float64 levels `[links, count, users]`. They are NumPy arrays
#: where the policy is on a CPU, valid until its next call, and otherwise tensors on its device.
Told = tuple[Any, Any]


class Strongest(NamedTuple):
    """One user's strongest beams on each link, in the order in which they were told."""

    #: `[links, count]`, with no beam twice in a row of it.
    beams: Tensor
    #: `[links, count]`, float64 in the policy's unit. NaN is a level that is missing.
    levels: Tensor
    #: 0 for the target, and from 1 for the victims.
    user: int
    #: How many slots ago the beams were measured.
    age: int
    #: Which beams were measured, `[links, beams]` of bool, or None for all of them.
    among: Tensor | None


class Intake:
    """It checks types and shapes. Values are left to `_faults`, whose codes it puts into words."""

    def __init__(
        self,
        size: int,
        victims: int,
        batch_size: int | None,
        device: torch.device,
        unit: str,
        kind: int,
    ) -> None:
        self._settings = size, victims, batch_size, device, unit, kind
        self.size = size
        self.victims = victims
        self.device = device
        self.unit = unit
        self.kind = kind
        self._batch = () if batch_size is None else (batch_size,)
        self._links = batch_size or 1
        self._each = f" for each of {batch_size} links" * bool(batch_size)
        # A single link's Python values are packed straight into arrays, and need no tensor.
        self._packs = batch_size is None and device.type == "cpu"
        self._packers: dict[tuple[int, int], tuple[Any, ...]] = {}
        self.everything = np.zeros((self._links, 0), bool)
        self._check = faults.batch_check()

    def __reduce__(self) -> tuple[Any, ...]:
        return Intake, self._settings

    def probes(self, beam: Any, rss: Any, interference: Any, check: bool = True) -> Told:
        if self._packs and type(interference) in _SEQUENCES:
            told = None
            if type(beam) in _WHOLE:
                told = self._packed((beam,), (rss, *interference), 1 + self.victims)
            elif self._are_beams(beam, rss):
                rows = interference or [()] * len(rss)
                if len(rows) == len(rss) and all(
                    type(row) in _SEQUENCES and len(row) == self.victims for row in rows
                ):
                    levels = [
                        *chain(*((level, *row) for level, row in zip(rss, rows, strict=True)))
                    ]
                    told = self._packed(beam, levels, 1 + self.victims)
            if told:
                return told
        beams = self._beams("beam", beam, "a beam number or a list of them")
        target = self._levels("rss", rss, beams.shape)
        if target.shape != beams.shape:
            raise ValueError(
                f"rss must hold one reading for each beam, shape {list(beams.shape)}, "
                f"got {list(target.shape)}"
            )
        shape = (*beams.shape, self.victims)
        victims = self._levels("interference", interference, shape)
        if victims.numel() == shape[-1] == 0 or (shape[-1] == 1 and victims.shape == shape[:-1]):
            victims = victims.reshape(shape)
        if victims.shape != shape:
            raise ValueError(
                f"interference must hold one reading for each of {shape[-1]} victims, shape "
                f"{list(shape)}, got {list(victims.shape)}; pass None for a missing reading"
            )
        return self._placed("beam", beams, torch.cat([target[..., None], victims], -1), check)

    def report(self, beams: Any, levels: Any, check: bool = True) -> Told:
        if (
            self._packs
            and self._are_beams(beams, levels)
            and (told := self._packed(beams, levels, 1))
        ):
            return told
        beams = self._beams("beams", beams, "a list of one or more beams")
        levels = real_tensor("levels", levels)
        if levels.shape != beams.shape:
            raise ValueError(
                f"levels must hold one level for each beam, shape {list(beams.shape)}, "
                f"got {list(levels.shape)}"
            )
        return self._placed("beams", beams, levels[..., None], check)

    def codes(self, beams: Any, rsrp: Any, differentials: Any, check: bool) -> Told:
        """A 5G report, with its codes in the place of levels."""
        if self._packs and type(differentials) in _SEQUENCES:
            codes = (rsrp, *differentials)
            if self._are_beams(beams, codes) and (told := self._packed(beams, codes, 1)):
                return told
        beams = self._beams("beams", beams, "a list of one or more beams")
        beams = beams.reshape(*self._batch, -1)
        first = self._levels("rsrp", rsrp, self._batch)
        others = self._levels("differentials", differentials, ())
        wanted = (*self._batch, beams.shape[-1] - 1)
        if others.numel() == wanted[-1] == 0:
            others = others.reshape(wanted)
        if first.shape != self._batch or others.shape != wanted:
            raise ValueError(
                f"pass one rsrp code{self._each}, and a differential for each beam but the first: "
                f"shapes {list(self._batch)} and {list(wanted)}, "
                f"got {list(first.shape)} and {list(others.shape)}"
            )
        levels = torch.cat([first[..., None], others], -1)[..., None]
        return self._placed("beams", beams, levels, check)

    def measured(self, among: Any, check: bool) -> Any:
        """A report's `among` as a mask, which is empty for None."""
        return self.everything if among is None else self.mask("among", among, check)

    def is_single(self, beam: Any) -> bool:
        """Whether `beam` is one beam for each link, and not a list of them."""
        if self._packs and type(beam) in _SEQUENCES:
            return False
        return real_tensor("beam", beam).ndim == len(self._batch)

    def room_for(self, count: int) -> np.ndarray:
        """`[1, count]`, to be filled with beams. It is valid until the next call."""
        key = count, 1 + self.victims
        return (self._packers.get(key) or self._new_buffer(*key))[2][0]

    def mask(self, name: str, beams: Any, check: bool = True) -> Any:
        """`[links, beams]` of bool, from one list of distinct beams, or from one for each link."""
        rows = real_tensor(name, list(beams) if isinstance(beams, set | frozenset) else beams)
        if not rows.ndim or rows.shape[:-1] not in ((), self._batch) or not rows.numel():
            raise ValueError(
                f"{name} must be a list of one or more beams"
                f"{self._each and ', or one' + self._each}, got shape {list(rows.shape)}"
            )
        rows = rows.expand(self._links, -1)
        told = self._placed(name, rows, rows.new_zeros(*rows.shape, 0), check)
        self.check(name, told, check, self.everything)
        mask = torch.zeros(self._links, self.size, dtype=torch.bool, device=self.device)
        return self.there(mask.scatter_(1, tensor_of(told[0]), True))

    def backoffs(self, backoff_db: Any, shape: tuple[int, ...], check: bool) -> Any:
        """`[links, count]`, from one number, from one for each link, or from one for each beam."""
        if self.device.type != "cpu" and _is_backoff(backoff_db):
            return torch.full(shape, backoff_db, dtype=torch.float64, device=self.device)
        if _is_backoff(backoff_db):
            backoffs = np.empty(shape)
            backoffs.fill(backoff_db)
            return backoffs
        is_list = type(backoff_db) in _SEQUENCES and len(backoff_db) == shape[1]
        if self._packs and is_list and all(map(_is_backoff, backoff_db)):
            return np.array([backoff_db], np.float64)
        steps = real_tensor("backoff_db", backoff_db).double()
        if steps.shape not in ((), self._batch, (*self._batch, shape[1])):
            raise ValueError(
                f"backoff_db must be one number{self._each}, or one for each beam, "
                f"got shape {list(steps.shape)}"
            )
        if (check or steps.is_cpu) and not (
            steps.isposinf() | (steps == steps.clamp(0, MOST_BACKOFF_DB))
        ).all():
            raise ValueError(
                f"backoff_db must be dB under full power, from 0 to {MOST_BACKOFF_DB:g}, or inf "
                f"for silence, got {backoff_db!r:.80}"
            )
        return self.there(steps.reshape(self._links if steps.ndim else 1, -1).expand(shape))

    def check(
        self, name: str, told: Told, check: bool, among: Any = None, kind: int | None = None
    ) -> None:
        """Raise for bad values. An `among` makes it a report, and a `kind` replaces the unit's.
        Beams on a CPU are always checked, since compiled code trusts them."""
        if isinstance(told[0], Tensor):
            if not check:
                return
            told = told[0].numpy(force=True), told[1].numpy(force=True)
        mask = among.numpy(force=True) if isinstance(among, Tensor) else among
        fault = self._check(
            told[0],
            told[1],
            self.everything if mask is None else mask,
            self.size,
            (kind or self.kind) if check else faults.UNCHECKED,
            mask is not None,
        )
        if fault:
            raise self.refusal(fault, name, told, mask)

    def refusal(self, fault: int, name: str, told: Told, among: Any = None) -> ValueError:
        """`name` is the argument that holds the beams."""
        beams, levels = told
        if fault == Fault.BEAM:
            return self._no_beam(name, beams[(beams < 0) | (beams >= self.size)][0])
        if fault == Fault.REPEATED:
            rows = np.sort(beams)
            repeated = rows[:, 1:][rows[:, 1:] == rows[:, :-1]][0]
            return ValueError(f"{name} repeats beam {repeated}; list each beam once")
        if fault == Fault.NOT_AMONG:
            return ValueError(
                f"beam {beams[~np.take_along_axis(among, beams, 1)][0]} is reported but is not in "
                "among; among lists every beam that was measured, the reported ones too"
            )
        if fault == Fault.CODE:
            codes = tensor_of(levels[..., 0])
            check_codes(codes[:, 0], codes[:, 1:])
        if fault == Fault.DIFFERENTIALS:
            return ValueError(
                f"levels {levels[0, :8, 0].tolist()} look like one level and then differentials; "
                "pass every beam's own level, or give the codes to the tracker's tell_report"
            )
        wrong = self.impossible(levels)
        which = (
            "one of levels" if name != "beam" else "rss" if wrong[..., 0].any() else "interference"
        )
        if fault == Fault.TOO_HIGH:
            return ValueError(f"{which} is +inf or too large; pass None for a reading that failed")
        return ValueError(
            f'{which} is negative, which no {self.unit} is; for decibels pass unit="dB"'
        )

    def impossible(self, levels: Any) -> Any:
        """Which of these levels `check` would refuse."""
        lowest, highest = faults.RANGES[self.kind]
        return (levels > highest) | (levels < lowest)

    def _are_beams(self, beams: Any, levels: Any) -> bool:
        both = type(beams) in _SEQUENCES and type(levels) in _SEQUENCES
        return both and 0 < len(beams) == len(levels) and _WHOLE.issuperset(map(type, beams))

    def _packed(self, beams: Any, levels: Any, users: int) -> Told | None:
        if not _NUMBERS.issuperset(map(type, levels)):
            return None
        key = len(beams), users
        pack, memory, told = self._packers.get(key) or self._new_buffer(*key)
        try:
            pack(memory, 0, *beams, *levels)
        except struct.error:
            return None
        return told

    def _new_buffer(self, count: int, users: int) -> tuple[Any, ...]:
        if len(self._packers) == _KEPT_BUFFERS:
            self._packers.clear()
        memory = np.zeros(count * (1 + users))
        told = memory[None, :count].view(np.int64), memory[count:].reshape(1, count, users)
        pack = struct.Struct(f"{count}q{count * users}d").pack_into
        self._packers[count, users] = pack, memory.data, told
        return self._packers[count, users]

    def _beams(self, name: str, given: Any, what: str) -> Tensor:
        beams = real_tensor(name, given)
        axes = len(self._batch)
        if beams.shape[:axes] != self._batch or beams.ndim > axes + 1 or not beams.numel():
            raise ValueError(f"{name} must be {what}{self._each}, got shape {list(beams.shape)}")
        return beams

    def _levels(self, name: str, given: Any, shape: tuple[int, ...]) -> Tensor:
        """In float64 on the device. None fills `shape`, and neither it nor nothing is uploaded."""
        levels = real_tensor(name, given)
        if given is None or not levels.numel():
            shape = shape if given is None else levels.shape
            return torch.full(shape, math.nan, dtype=torch.float64, device=self.device)
        return levels.to(self.device, torch.float64)

    def _placed(self, name: str, beams: Tensor, levels: Tensor, check: bool) -> Told:
        whole = beams.long()
        looks = beams.is_cpu or (check and not beams.is_meta)
        if beams.is_floating_point() and looks and not (beams == whole).all():
            raise self._no_beam(name, beams[beams != whole][0])
        whole = whole.reshape(self._links, -1)
        return self.there(whole), self.there(
            levels.double().reshape(*whole.shape, levels.shape[-1])
        )

    def there(self, values: Tensor) -> Any:
        """A copy as `Told` holds it."""
        values = values.to(self.device, copy=True, memory_format=torch.contiguous_format)
        return values.numpy() if values.is_cpu else values

    def _no_beam(self, name: str, beam: Any) -> ValueError:
        what = "be a whole number" if name == "beam" else "hold whole numbers"
        return ValueError(f"{name} must {what} from 0 to {self.size - 1}, got {float(beam):g}")


def _is_backoff(value: Any) -> bool:
    return type(value) in _NUMBERS and (0 <= value <= MOST_BACKOFF_DB or value == math.inf)
