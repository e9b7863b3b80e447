"""How often a radio may be read over a limit, and the powers that it has."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from botbeam._core.checks import check_number, real_tensor

BURST = 10
FULL_POWER = (0,)
MOST_BACKOFF_DB = 100.0
_MOST_STEPS = 64


@dataclass(frozen=True)
class Budget:
    """At most `burst + rate·n` violations in any n slots. `backoffs_db` rise."""

    rate: float
    burst: float
    backoffs_db: tuple[float, ...]

    @classmethod
    def of(cls, budget: Any, burst: Any = BURST, backoffs_db: Any = FULL_POWER) -> "Budget | None":
        """From the public calls' three arguments, checked. None without a budget."""
        burst = check_number("burst", burst, minimum=1)
        listed = real_tensor("backoffs_db", backoffs_db).double()
        if listed.ndim != 1 or not 0 < len(listed) <= _MOST_STEPS:
            raise ValueError(
                f"backoffs_db must be a list such as [0, 3, 6], of at most {_MOST_STEPS} steps, "
                f"got {backoffs_db!r:.80}"
            )
        steps = sorted(
            check_number("each of backoffs_db", x, minimum=0, maximum=MOST_BACKOFF_DB)
            for x in listed.tolist()
        )
        if len(set(steps)) < len(steps):
            raise ValueError(f"backoffs_db must list each step once, got {steps}")
        if budget is None:
            if (burst, tuple(steps)) != (BURST, FULL_POWER):
                raise ValueError("burst and backoffs_db need a budget, such as 0.02")
            return None
        if not 0 < check_number("budget", budget) < 1:
            raise ValueError(
                f"budget must be a share of slots between 0 and 1, such as 0.02, got {budget!r}"
            )
        return cls(float(budget), burst, tuple(steps))

    def keywords(self) -> dict[str, Any]:
        """The arguments that `of` took."""
        return {"budget": self.rate, "burst": self.burst, "backoffs_db": self.backoffs_db}

    def overdraft(self, violated: Tensor) -> Tensor:
        """The most by which any stretch of `violated [..., slots]` exceeds the rate."""
        spent = torch.nn.functional.pad((violated.double() - self.rate).cumsum(-1), (1, 0))
        return (spent - spent.cummin(-1).values).amax(-1)

    def __str__(self) -> str:
        steps = ", ".join(f"{step:g}" for step in self.backoffs_db)
        power = "full power" if self.backoffs_db == FULL_POWER else f"back-offs of {steps} dB"
        return f"a budget of {100 * self.rate:g}%, a burst of {self.burst:g}, and {power}"


#: The budget of the demo and of the comparison's suite.
TWO_PERCENT = Budget(0.02, BURST, (0, 1, 2, 3, 4, 6, 8, 10, 13, 16, 20))
