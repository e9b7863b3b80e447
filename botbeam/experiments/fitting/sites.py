"""Fitting the few constants of a site, on repeated passes through simulated scenes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from botbeam.experiments.fitting.radios import random_road
from botbeam.experiments.fitting.trials import worth_of
from botbeam.experiments.running.catalogue import build
from botbeam.experiments.running.passes import logged_passes, passes_through
from botbeam.experiments.running.runner import run
from botbeam.experiments.running.workers import Workers
from botbeam.experiments.scoring.intervals import half_interval
from botbeam.policies import BeamTracker, Site
from botbeam.radio import Environment, Probing, ReceiverNoise, Reporting, Sounding
from botbeam.tracking.constants import OF_A_SITE
from botbeam.tracking.tuning import Tuning

_LINKS = 6
# A live reading is shorter than a logged one, and errs as on the fit's other radios.
_LIVE_ERROR_DB = 0.6
_STEP = 1.4
_ROUNDS = 2
# The passes in each site's log in turn. A negative count is of another scene, so the site is wrong.
_LOGS = (16, 16, 3, 16, 8, -8)
# Each protocol, and the slots that a sweep lasts under it.
_PROTOCOLS = ((Probing(), 3), (Sounding(4), 1), (Reporting(3, 1), 1))


def fitted_to_sites(tuning: Tuning, seeds: Sequence[int], workers: Workers) -> Tuning:
    """In each round, the one constant whose step up or down gains most takes it, if that gain is
    clear over the sites."""
    for _ in range(_ROUNDS):
        steps = [{name: tuning[name] * f} for name in OF_A_SITE for f in (_STEP, 1 / _STEP)]
        tunings = [tuning, *(Tuning({**tuning, **step}) for step in steps)]
        done = dict(workers.as_finished(_worths, [(tunings, seed) for seed in seeds]))
        worths = np.array([done[index] for index in range(len(seeds))])
        gains = worths[:, 1:] - worths[:, :1]
        sure = gains.mean(0) - half_interval(gains)
        if not sure.max() > 0:
            break
        tuning = tunings[1 + sure.argmax()]
    return tuning


def site_and_links(seed: int) -> tuple[Site, list[Environment]]:
    """A random site, and later passes under each protocol, with a victim on another pass."""
    scenario = random_road(seed)
    assert scenario.scene is not None
    assert isinstance(scenario.noise, ReceiverNoise)
    seconds = scenario.scene.slot_s
    # Half of the receivers do not average, and are far quieter.
    noise = ReceiverNoise(scenario.noise.floor_db - 20) if seed % 4 < 2 else scenario.noise
    scenario = replace(scenario, noise=noise)
    count = _LOGS[seed % len(_LOGS)]
    log = logged_passes(scenario, seed + (count < 0), abs(count))
    site = Site(
        [x if count > 0 else x.flip(1) for x in log], unit="amplitude", sweep_seconds=seconds
    )

    later = passes_through(scenario, seed, _LINKS, log=1)
    sweeps = min(map(len, later))
    joined = torch.cat(later)
    starts = np.random.default_rng(seed).integers(len(joined) - sweeps, size=_LINKS)
    pairs = [
        (own[:sweeps], joined[at : at + sweeps]) for own, at in zip(later, starts, strict=True)
    ]
    levels = torch.stack([torch.stack(pair, 1) for pair in pairs])
    limit = max(float(joined.quantile(0.8)), 10 ** (noise.floor_db / 20))
    return site, [
        Environment(
            [limit],
            unit="amplitude",
            levels=levels.repeat_interleave(slots, 1),
            codebook=scenario.told or scenario.codebook,
            noise=replace(noise, gain_error_db=_LIVE_ERROR_DB),
            protocol=protocol,
            slot_seconds=seconds / slots,
            seed=seed,
        )
        for protocol, slots in _PROTOCOLS
    ]


def _worths(tunings: Sequence[Tuning], seed: int) -> list[float]:
    site, environments = site_and_links(seed)

    def worth(tuning: Tuning, environment: Environment) -> float:
        tracker = build(BeamTracker, environment, seed, site=site, tuning=tuning)
        figures = run(tracker, environment).summary()
        useful, violations = (float(figures[name].nanmean()) for name in ("useful", "violations"))
        return worth_of(useful, violations, environment.protocol == Probing(), None)

    return [float(np.mean([worth(tuning, each) for each in environments])) for tuning in tunings]
