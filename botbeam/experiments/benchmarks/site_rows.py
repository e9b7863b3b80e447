"""What a site adds to a slot."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import torch

from botbeam.experiments.benchmarks.timing import Link, Result, duel
from botbeam.experiments.running.passes import logged_passes, passes_through
from botbeam.policies import BeamTracker, Site
from botbeam.radio import SCENARIOS, Environment

_SWEEPS = 1_000
_SLOTS_A_SWEEP = 10
_CLOCK = 125e-6


def site_rows(slots: int, place: dict[str, Any], quick: bool) -> Iterator[Result]:
    """Three cars pass, of which two are victims."""
    scenario = SCENARIOS["drive-by"]
    assert scenario.slot_seconds is not None
    log = logged_passes(scenario, 0, 3 if quick else 30)
    kept = (torch.tensor(list(map(len, log)), device="cpu").cumsum(0) <= _SWEEPS).sum()
    site = Site(log[: int(kept)], unit="amplitude", sweep_seconds=scenario.slot_seconds)
    later = torch.cat(passes_through(scenario, 0, 4, log=1))
    levels = torch.stack([later.roll(17 * user, 0) for user in range(3)], 1)
    environment = Environment(
        [float(later.quantile(0.9))] * 2,
        unit="amplitude",
        levels=levels.repeat_interleave(_SLOTS_A_SWEEP, 0),
        codebook=scenario.codebook,
        noise=scenario.noise,
        **place,
    )
    for what, player, seconds, count in (
        (f"a slot with a site of {site.states:,} sweeps", "probes", 0.01, slots),
        ("3 reports and 160 slots, with that site", "periods", _CLOCK, max(slots // 20, 1)),
    ):
        ours, blind = (
            getattr(Link(BeamTracker, environment, slot_seconds=seconds, site=known), player)
            for known in (site, None)
        )
        result = duel(what, ours, blind, "the same with no site", (count, count))
        yield replace(result, note=f"{1 / result.ratio:.1f} times as long")
