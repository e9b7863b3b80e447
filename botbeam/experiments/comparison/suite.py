"""The cases that `botbeam compare` plays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from botbeam._core.checks import check_integer
from botbeam.experiments.running.catalogue import DRIFT
from botbeam.radio import SCENARIOS, Environment, Scenario
from botbeam.radio.budget import TWO_PERCENT, Budget
from botbeam.radio.protocols import Probing, Protocol, Reporting, Sounding

#: Figures compare only within one name, so any change to the cases needs a new one.
SUITE = "suite-3"
#: The suite's seeds stay under the search's, and those far under the fit's.
SEARCH_SEED = 500_000
_MOST_SEEDS = 10_000
_SEEDS = 6
_FEW_SEEDS = 2
# One case alone needs more seeds for as narrow an interval.
_5G_SEEDS = 24

_PROBED = (
    *("abrupt", "slow", "canyon", "still", "victim-leaves", "street", "fast", "low-snr"),
    *("planar", "testbed", "grid", "pairs", "sectors", "unordered"),
)
_ALSO_SOUNDED_AND_REPORTED = ("testbed", "pairs", "sectors")


@dataclass(frozen=True)
class Group:
    """Cases whose figures are averaged into one table.

    Attributes:
        cases: Scenarios or, for recordings, environments, by name.
        slots: The length of a run, if not each case's own.
        slow: The slow policies that play here. A group with any has short runs.
        budget: What every policy is held to, if anything.
    """

    name: str
    protocol: Protocol
    cases: dict[str, Scenario | Environment]
    seeds: int
    slots: int | None = None
    slow: tuple[str, ...] = ()
    budget: Budget | None = None

    @property
    def protocol_name(self) -> str:
        return type(self.protocol).__name__.lower()

    @property
    def kinds(self) -> tuple[str, ...]:
        """The names under which a rival may have settings for this group, the closest first."""
        if self.budget and isinstance(self.protocol, Probing):
            return "budget", self.protocol_name
        return self.name, self.protocol_name

    @property
    def has_victims(self) -> bool:
        return any(
            len(case.thresholds)
            if isinstance(case, Environment)
            else not case.scene or case.scene.victims
            for case in self.cases.values()
        )

    def only(self, cases: Sequence[str]) -> "Group":
        return replace(self, cases={k: case for k, case in self.cases.items() if k in cases})

    def environment(self, case: str, seed: int, **placement: Any) -> Environment:
        source = self.cases[case]
        if isinstance(source, Scenario):
            source = source.environment(slots=self.slots, seed=seed, **placement)
        return source.with_protocol(self.protocol).with_budget(self.budget)


def suite(*, quick: bool = False, search: bool = False, seeds: int | None = None) -> list[Group]:
    """Each protocol, a budget, real clocks, and then the short runs. `quick` cuts all short."""
    seeds_5g = (_FEW_SEEDS if quick else _5G_SEEDS) if seeds is None else seeds
    seeds = (_FEW_SEEDS if quick or search else _SEEDS) if seeds is None else seeds
    check_integer("seeds", seeds, 1, _MOST_SEEDS)
    slots = 60 if quick else None
    groups = [
        Group("probing", Probing(), _named(*_PROBED), seeds, slots),
        Group(
            "sounding", Sounding(), _named("sounding", *_ALSO_SOUNDED_AND_REPORTED), seeds, slots
        ),
        Group(
            "reporting", Reporting(), _named("reports", *_ALSO_SOUNDED_AND_REPORTED), seeds, slots
        ),
        Group("budget", Probing(), _named(*_PROBED), seeds, slots, budget=TWO_PERCENT),
        Group("5g", SCENARIOS["5g"].protocol, _named("5g"), seeds_5g, 400 if quick else None),
        Group("drive-by", Sounding(), _named("drive-by"), seeds, slots),
    ]
    if quick:
        return [
            *groups,
            Group("short", Probing(), _named("street"), min(seeds, 2), 24, (DRIFT, "botorch")),
        ]
    short = _named("slow", "street", "testbed")
    shortest = _named("street")
    return [
        *groups,
        Group("short", Probing(), short, min(seeds, 4), 150, (DRIFT, "botorch")),
        Group("shortest", Probing(), shortest, min(seeds, 4), 40, (DRIFT, "botorch", "xopt")),
    ]


def _named(*names: str) -> dict[str, Scenario | Environment]:
    return {name: SCENARIOS[name] for name in names}
