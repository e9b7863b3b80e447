"""The ways in which a radio measures its beams."""

import dataclasses
from dataclasses import dataclass

from torch import Tensor

from botbeam._core.checks import check_integer
from botbeam.radio.reports import binned


@dataclass(frozen=True)
class Probing:
    """One beam a slot both carries the data and is measured: `ask()`, then `tell`.

    Example:
        >>> SCENARIOS["5g"].environment(slots=10).with_protocol(Probing())
    """


@dataclass(frozen=True)
class Sounding:
    """Data go out on `best_beam()`, while `ask_sweep(probes)` is measured for one `tell`.

    The probes are short pilots, so neither their signal nor their interference is scored.

    Args:
        probes: The beams measured in each slot; all of them, in a codebook with fewer.

    Example:
        >>> SCENARIOS["driving"].environment(slots=10).with_protocol(Sounding(8))
    """

    probes: int = 4

    def __post_init__(self) -> None:
        check_integer("probes", self.probes)


@dataclass(frozen=True)
class Reporting:
    """No probes: each user reports its strongest beams, as in 5G's L1-RSRP reports.

    A slot is `tell_strongest` for any reports that arrive, then `best_beam()`, then `skip()`.

    Args:
        every: Slots from one report to the next. The first is made in slot 0.
        delay: Slots from a report's making to its arrival.
        strongest: The beams in a report; all of them, in a codebook with fewer.

    Example:
        >>> protocol = Reporting(every=160, delay=12, strongest=2)
    """

    every: int = 8
    delay: int = 3
    strongest: int = 4

    def __post_init__(self) -> None:
        check_integer("every", self.every)
        check_integer("delay", self.delay, 0)
        check_integer("strongest", self.strongest)

    def arrives(self, slot: int) -> bool:
        """Whether the reports made in `slot - delay` arrive in `slot`.

        Args:
            slot: Counted from 0.

        Example:
            >>> protocol.arrives(172)  # True
        """
        return slot >= self.delay and (slot - self.delay) % self.every == 0

    def report(self, readings_db: Tensor) -> tuple[Tensor, Tensor]:
        """The strongest beams of `readings_db [..., beams]`, strongest first, and their levels.

        The levels are as 5G reports them: the first is cut down to a whole dB, and each
        other's gap to it to a multiple of 2 dB, at most 30. The first has no lowest or highest
        value, since a simulated level has no set scale.

        Args:
            readings_db: Every beam's reading.

        Example:
            >>> beams, levels_db = protocol.report(torch.tensor([-80.0, -61.4, -66.0]))
        """
        levels, beams = readings_db.sort(dim=-1, descending=True, stable=True)
        return beams[..., : self.strongest], binned(levels[..., : self.strongest])


Protocol = Probing | Sounding | Reporting
_BY_NAME: dict[str, type[Protocol]] = {
    "probing": Probing,
    "sounding": Sounding,
    "reporting": Reporting,
}


def get_protocol(protocol: Protocol | str) -> Protocol:
    """A protocol as it is, or from text such as "sounding", "sounding:8" or "reporting:4,3,2"."""
    if isinstance(protocol, Protocol):
        return protocol
    if isinstance(protocol, str):
        name, _, rest = protocol.lower().partition(":")
        numbers = rest.split(",") if rest else []
        kind = _BY_NAME.get(name)
        whole = all(number.strip().isdecimal() for number in numbers)
        if kind and whole and len(numbers) <= len(dataclasses.fields(kind)):
            return kind(*map(int, numbers))
    raise ValueError(
        "protocol must be Probing(), Sounding() or Reporting(), or as text probing, "
        f"sounding[:PROBES] or reporting[:EVERY,DELAY,STRONGEST], got {protocol!r:.80}"
    )
