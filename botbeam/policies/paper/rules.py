"""The memory rules that Algorithm 1 can save and compile, and each link's own in a batch."""

from dataclasses import dataclass

from botbeam._core.checks import check_integer
from botbeam.models.memory import (
    ExponentialWeights,
    Memory,
    NeverRestart,
    PeriodicRestart,
    RestartOnChange,
    SlidingWindow,
)


@dataclass(frozen=True)
class PeriodByLink(Memory):
    """A `PeriodicRestart` for each link of a batch of `RestartGPUCB`."""

    restart_every: tuple[int, ...]

    def __post_init__(self) -> None:
        periods = tuple(check_integer("restart_every", each) for each in self.restart_every)
        vars(self).update(restart_every=periods)

    def restarts(self, slot: int) -> bool:
        raise ValueError("this rule has a period for each link; use PeriodicRestart here")


RULES: dict[str, type[Memory]] = {
    rule.__name__: rule
    for rule in (
        NeverRestart,
        PeriodicRestart,
        PeriodByLink,
        SlidingWindow,
        ExponentialWeights,
        RestartOnChange,
    )
}


def rule_of_link(memory: Memory, link: int) -> Memory:
    if isinstance(memory, PeriodByLink):
        return PeriodicRestart(memory.restart_every[link])
    return memory


def periods_of(memory: Memory, links: int) -> list[int]:
    """Each link's restart period, or 0 where it has none."""
    rules = (rule_of_link(memory, link) for link in range(links))
    return [min(r.restart_every, 2**62) if isinstance(r, PeriodicRestart) else 0 for r in rules]
