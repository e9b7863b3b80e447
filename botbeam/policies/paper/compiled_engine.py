"""Runs the compiled slot on the memory of a policy's state."""

import numpy as np
from torch import Tensor

from botbeam._core.faults import UNCHECKED
from botbeam._core.units import convert
from botbeam._runtime.compiled import over_links, prepare
from botbeam.models.memory import RestartOnChange
from botbeam.policies.base import Probe
from botbeam.policies.intake import Told
from botbeam.policies.paper.compiled_gp import GP
from botbeam.policies.paper.compiled_slot import UNITS, Chooser, play_slot
from botbeam.policies.paper.incremental_gp import IncrementalGP
from botbeam.policies.paper.paper_gp import range_limit
from botbeam.policies.paper.rules import RULES
from botbeam.policies.ties import PERIOD, TieBreaker

# Past this rank, LAPACK solves a fading posterior sooner than our loops do.
_MOST_FADING_RANK = 128
_PRODUCTS_PER_MICROSECOND = 4_000


def can_compile(model: IncrementalGP) -> bool:
    """A memory rule of the user's own is Python code, so it needs the torch engine."""
    small = not model.fades or model.basis.shape[2] <= _MOST_FADING_RANK
    return model.basis.is_cpu and type(model.memory) in RULES.values() and small


class CompiledEngine:
    """Works on the memory of `model` and `dual`, and keeps its choice up to date.

    Args:
        widths: `(β, −β̃)` for each age, `[ages, 2, 1 or links, 1]`.
        dual: φ, `[links, 1]`.
        thresholds: `[links, victims]`, in `unit`.
        settings: `[links, fields]`, of `LinkSettings`.
        slot: The policy's slot, which breaks ties.
        kind: What levels are, as `_faults` numbers it.
    """

    def __init__(
        self,
        model: IncrementalGP,
        ties: TieBreaker,
        *,
        widths: Tensor,
        dual: np.ndarray,
        thresholds: Tensor,
        unit: str,
        settings: Tensor,
        slot: int,
        kind: int,
    ) -> None:
        (_, self._beams, rank) = model.basis.shape
        (self._links, victims) = thresholds.shape
        self._clock = model._array("clock").reshape(1).data
        self._gp = _gp_of(model)
        #: Each link's beam for the coming slot.
        self.chosen = np.zeros(self._links, np.int64)
        self._kind = kind
        self._chooser = Chooser(
            _copy(widths[..., 0].permute(2, 0, 1)),
            dual.reshape(-1),
            _copy(convert(thresholds, unit, "amplitude")),
            ties._array("starts"),
            ties._array("strides"),
            self.chosen,
            _copy(settings),
            UNITS.index(unit),
        )
        self._scratch = np.empty((2 * rank + 1 if model.fades else 1, rank + self._beams))
        self._no_probes = (
            np.zeros((self._links, 0), np.int64),
            np.zeros((self._links, 0, victims + 1)),
        )
        self._update_microseconds = 2 * rank * (2 * rank + self._beams) / _PRODUCTS_PER_MICROSECOND
        # Past the arrays, these stand only for their types.
        examples = (self._gp, self._chooser, *self._no_probes, 0, 0, 0, 0, False, False)
        self._play = prepare(play_slot, 0, 0, *examples, self._scratch)
        self.step([], slot, 0, False, False)

    def step(
        self, probes: list[Probe], slot: int, slots: int, moves_dual: bool, reset: bool
    ) -> None:
        """Take in the probes of `slot`, and let `slots` pass."""
        beams, readings = self._checked(probes) if probes else self._no_probes
        clock = self._clock[0]
        solves = self._gp.fades * self._gp.basis.shape[2] // 2
        over_links(
            self._play,
            self._links,
            *(self._gp, self._chooser, beams, readings, UNCHECKED),
            *(clock, slots, (slot + slots) % PERIOD, moves_dual, reset),
            microseconds=0.5 + (len(probes) + solves) * self._update_microseconds,
            scratch=self._scratch,
        )
        self._clock[0] = clock + slots

    def step_single(self, told: Told, slot: int, reset: bool) -> int:
        """`step` for a single link's arrays, which it checks itself. Returns a `Fault`."""
        clock = self._clock[0]
        (beams, readings) = told
        # fmt: off
        fault = self._play(
            0, 1, self._gp, self._chooser, beams, readings, self._kind,
            clock, 1, (slot + 1) % PERIOD, True, reset, self._scratch,
        )
        # fmt: on
        self._clock[0] = clock + (not fault)
        return fault

    def _checked(self, probes: list[Probe]) -> tuple[np.ndarray, np.ndarray]:
        """Even under `check=False`, a bad beam on any link must leave all links as they were."""
        beams = np.stack([probe.beams.numpy() for probe in probes], 1)
        if beams.min() < 0 or beams.max() >= self._beams:
            raise ValueError(f"beam must be a whole number from 0 to {self._beams - 1}")
        readings = np.stack([probe.readings.numpy().T for probe in probes], 1)
        return np.ascontiguousarray(beams, np.int64), np.ascontiguousarray(readings, np.float64)


def _gp_of(model: IncrementalGP) -> GP:
    memory = model.memory
    detector = memory if isinstance(memory, RestartOnChange) else RestartOnChange()
    return GP(
        model._array("basis"),
        model._array("gaussian"),
        model._array("beam_moments"),
        model._array("restart_slots"),
        model._array("evidence"),
        model._array("totals"),
        model._array("expiring"),
        model._array("peaks"),
        _copy(model.prior_variance()),
        model.self_scaling,
        range_limit(model.basis.dtype),
        _copy(model._noise_variances),
        model.fades,
        memory.fading()[0],
        _copy(model._periods),
        memory.detects,
        detector.threshold,
        detector.allowance,
    )


def _copy(tensor: Tensor) -> np.ndarray:
    return tensor.numpy().copy()
