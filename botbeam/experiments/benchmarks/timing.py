"""Timing one link's slots through the public calls, and comparing two in turns."""

import math
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from botbeam._core.units import convert
from botbeam.policies import Policy
from botbeam.radio import Environment, Reporting

_ROUNDS = 10
_WARM_UP = 51
_PROBES = 4
_PERIOD = 160
_LATE = 12

#: Plays some slots, and returns the seconds that each took.
Player = Callable[[int], list[float]]


@dataclass(frozen=True)
class Result:
    """Median, mean and 99th-percentile times in µs, and the other side's median over ours."""

    what: str
    times_us: tuple[float, float, float]
    against: str
    against_times_us: tuple[float, float, float]
    ratio: float
    note: str = ""
    #: What is timed: "tracker", "site", "c", "optimizer", "ax", "paper" or "batch".
    part: str = "tracker"
    #: What the note says, for programs.
    facts: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls, what: str, against: str, seconds: Any, rival_seconds: Any, note: str = ""
    ) -> "Result":
        ours, theirs = (
            (float(np.median(us)), float(us.mean()), float(np.percentile(us, 99)))
            for us in (1e6 * np.asarray(seconds), 1e6 * np.asarray(rival_seconds))
        )
        return cls(what, ours, against, theirs, theirs[0] / ours[0], note)

    def __str__(self) -> str:
        sides = ((self.what, self.times_us), (f"against {self.against}", self.against_times_us))
        form = "{:<46} median {:>8,.1f}   mean {:>8,.1f}   p99 {:>9,.1f} us"
        lines = [form.format(name, *times) for name, times in sides]
        return f"{lines[0]}\n{lines[1]}\n  ratio {self.ratio:.2f}   {self.note}".rstrip() + "\n"


class Link:
    """One policy on one channel. Its methods are `Player`s."""

    def __init__(
        self, kind: type[Policy], environment: Environment, unit: str = "dB", **settings: Any
    ) -> None:
        limits = convert(environment.thresholds, "amplitude", unit)
        place: dict[str, Any] = {"device": environment.device, "dtype": environment.dtype}
        self.policy: Any = kind(environment.codebook, limits, unit=unit, **place | settings)
        # Readings are made beforehand, so that the simulator's work does not cool the caches.
        self.readings = convert(environment.readings().mT, "amplitude", unit).contiguous()
        self._tables = self.readings.numpy(force=True)

    def probes(self, slots: int) -> list[float]:
        """`ask` and `tell`."""
        policy = self.policy
        seconds = []
        for _ in range(slots):
            table = self._table()
            start = time.perf_counter()
            beam = policy.ask()
            rss, *interference = table[beam].tolist()
            policy.tell(beam, rss, interference)
            seconds.append(time.perf_counter() - start)
        return seconds

    def soundings(self, slots: int) -> list[float]:
        """`best_beam`, `ask_sweep(4)` and `tell`."""
        policy = self.policy
        seconds = []
        for _ in range(slots):
            table = self._table()
            start = time.perf_counter()
            policy.best_beam()
            beams = policy.ask_sweep(_PROBES)
            rows = table[beams]
            policy.tell(beams, rows[:, 0].tolist(), rows[:, 1:].tolist())
            seconds.append(time.perf_counter() - start)
        return seconds

    def sweeps(self, slots: int) -> list[float]:
        """Every beam in one `tell`."""
        seconds = []
        for _ in range(slots):
            table = self._table()
            sweep = list(range(len(table))), table[:, 0].tolist(), table[:, 1:].tolist()
            start = time.perf_counter()
            self.policy.tell(*sweep)
            seconds.append(time.perf_counter() - start)
        return seconds

    def reports(self, count: int) -> list[float]:
        """The target's `tell_strongest`, which is the dearest. The slots between are not timed."""
        protocol = Reporting()
        seconds = []
        for _ in range(count):
            levels = self.readings[self.policy.slot % len(self.readings), :, 0]
            report = [part.tolist() for part in protocol.report(levels)]
            self.policy.skip(protocol.every)
            start = time.perf_counter()
            self.policy.tell_strongest(*report, age=protocol.delay)
            seconds.append(time.perf_counter() - start)
        return seconds

    def transmissions(self, slots: int) -> list[float]:
        """`ask_power` and `tell`. Slots of silence are not counted."""
        policy = self.policy
        seconds: list[float] = []
        while len(seconds) < slots:
            table = self._table()
            start = time.perf_counter()
            beam, backoff_db = policy.ask_power()
            if backoff_db == math.inf:
                policy.skip()
                continue
            rss, *interference = (table[beam] - backoff_db).tolist()
            policy.tell(beam, rss, interference, backoff_db=backoff_db)
            seconds.append(time.perf_counter() - start)
        return seconds

    def periods(self, count: int) -> list[float]:
        """Each user's report, and then `best_beam` and `skip` until the next."""
        policy = self.policy
        protocol = Reporting()
        seconds = []
        for _ in range(count):
            levels = self.readings[policy.slot // _PERIOD % len(self.readings)].T
            reports = list(zip(*(part.tolist() for part in protocol.report(levels)), strict=True))
            start = time.perf_counter()
            for user, report in enumerate(reports):
                policy.tell_strongest(*report, user=user, age=_LATE)
            for _ in range(_PERIOD):
                policy.best_beam()
                policy.skip()
            seconds.append(time.perf_counter() - start)
        return seconds

    def _table(self) -> np.ndarray:
        return self._tables[self.policy.slot % len(self._tables)]


def duel(what: str, ours: Player, theirs: Player, against: str, slots: tuple[int, int]) -> Result:
    """`slots` is how many each side plays in its turn."""
    ours(_WARM_UP), theirs(_WARM_UP)
    rounds = [(ours(slots[0]), theirs(slots[1])) for _ in range(_ROUNDS)]
    seconds, rival_seconds = (np.concatenate(side) for side in zip(*rounds, strict=True))
    return Result.of(what, against, seconds, rival_seconds)


def peak_memory() -> str:
    if sys.platform == "win32":
        return "not measured"
    import resource

    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_per_unit / 1e6:,.0f} MB"
