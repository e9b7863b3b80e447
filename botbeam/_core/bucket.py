"""The bucket of tokens that keeps a promise on the rate of violations.

It holds at most `burst` tokens, gains `budget` a round, and loses one for each violation. An action
needs a whole spare token, and holds it until its outcome is known. So in any n rounds in a row,
at most `burst + budget·n` actions are violations.
"""

from typing import NamedTuple

from torch import Tensor


class TokenBucket(NamedTuple):
    """The terms. Their owner keeps the `tokens`, of any shape, and counts those that are `held`."""

    budget: Tensor | float
    burst: Tensor | float

    def after(
        self, tokens: Tensor, violations: Tensor | float = 0, rounds: Tensor | float = 0
    ) -> Tensor:
        """`min(tokens − violations + budget·rounds, burst)`."""
        return (tokens - violations + self.budget * rounds).clamp_max(self.burst)

    def after_charges(self, ages: list[float]) -> float:
        """What a bucket that began full holds now, if it lost a token each of `ages` rounds ago."""
        newest_first = enumerate(sorted(ages), 1)
        lacking = (count - float(self.budget) * age for count, age in newest_first)
        return float(self.burst) - max([0.0, *lacking])

    def grants(self, tokens: Tensor, held: Tensor | float = 0) -> Tensor:
        """How many actions may go out now."""
        return (tokens - held).floor().clamp_min(0)

    def is_full(self, tokens: Tensor, held: Tensor | float = 0) -> Tensor:
        """Whether a token that is not spent now would be lost."""
        return tokens - held >= self.burst
