"""What a policy spends: time, measurements, and slots on exploring."""

import math
import time
from collections.abc import Callable
from typing import Any, cast

from botbeam.policies import Policy

_SLOWEST_SHARE = 0.01


class Meter:
    """Stands between a single link's policy and the run loop, and times the policy's calls."""

    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self._seconds = [0.0]
        self._knows_its_best = policy.knows_its_best()
        #: The beams whose readings it was told.
        self.measurements = 0
        self._exploring = 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._policy, name)

    def ask(self) -> int:
        beam = self._timed(self._policy.ask)
        self._exploring += beam != self._policy.best_beam() if self._knows_its_best else 0
        return beam

    def ask_power(self) -> tuple[int, float]:
        # With a budget there is no `best_beam` to hold the choice against.
        self._knows_its_best = False
        return self._timed(cast(Any, self._policy).ask_power)

    def best_beam(self) -> int:
        return self._timed(self._policy.best_beam)

    def ask_sweep(self, count: int) -> list[int]:
        return self._timed(self._policy.ask_sweep, count)

    def tell(self, beam: int | list[int], rss: Any, interference: Any, **power: float) -> None:
        self._timed(self._policy.tell, beam, rss, interference, **power)
        self.measurements += len(beam) if isinstance(beam, list) else not math.isnan(rss)
        self._seconds.append(0.0)

    def tell_strongest(self, *report: Any, user: int, age: int) -> None:
        self._timed(self._policy.tell_strongest, *report, user=user, age=age)
        # Every user's report comes of one sweep of all beams.
        self.measurements += len(self._policy.codebook) * (user == 0)

    def skip(self) -> None:
        self._timed(self._policy.skip)
        self._seconds.append(0.0)

    def figures(self) -> dict[str, float | None]:
        """Means over the slots. The slowest 1% are not timed, since they hold any compiling."""
        seconds = sorted(self._seconds[:-1])
        kept = seconds[: -math.ceil(_SLOWEST_SHARE * len(seconds))] or seconds
        return {
            "measurements": self.measurements / len(seconds),
            "exploring": self._exploring / len(seconds) if self._knows_its_best else None,
            "us_per_slot": 1e6 * sum(kept) / len(kept),
        }

    def _timed(self, call: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        start = time.perf_counter()
        result = call(*arguments, **options)
        self._seconds[-1] += time.perf_counter() - start
        return result
