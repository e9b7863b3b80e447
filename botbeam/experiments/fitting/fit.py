"""The two fits: from round numbers on simulated radios, or from the shipped ones on recordings."""

import functools
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from botbeam._core.checks import check_integer
from botbeam.experiments.fitting.calibrating import calibrated
from botbeam.experiments.fitting.radios import random_radio
from botbeam.experiments.fitting.search import NUDGES_FOR_A_TRIAL, Source, search
from botbeam.experiments.fitting.sites import fitted_to_sites
from botbeam.experiments.fitting.trials import Score, Trial
from botbeam.experiments.running.fingerprint import code_fingerprint, fingerprint
from botbeam.experiments.running.workers import Workers, one_thread
from botbeam.experiments.scoring.intervals import half_interval
from botbeam.experiments.scoring.report import write_json
from botbeam.io.atomic import FilePath, prepare_file
from botbeam.radio import Environment
from botbeam.tracking.tuning import Tuning, bounds, shipped, starting

#: Far from every seed that `study`, `audit` and `compare` use.
FIRST_SEED = 10**9
_CALIBRATION_SEEDS, _HELD_OUT_SEEDS, _SEARCH_SEEDS = (FIRST_SEED + n * 10**6 for n in range(3))
_HELD_OUT_SHARE = 1 / 3
_HELD_OUT_STRETCHES = 4
_LEAST_SLOTS = 90
_SITE_SEEDS = FIRST_SEED + 10**8
_CHECKS_FOR_A_SITE = 25
# Constants that hardly matter would wander, and a few recordings could be learnt by heart. So each
# generation draws them back towards their start.
_TETHER = 0.02


class Effort(NamedTuple):
    generations: int
    #: Channels, or stretches of a recording, in a generation.
    trials: int
    slots: int
    #: Runs for the report. The calibration takes half as many.
    checks: int


SIMULATED = Effort(110, 32, 600, 600)
RECORDED = Effort(60, 8, 600, 8)
QUICK = Effort(2, 2, 100, 6)


def fit_tuning(
    out: FilePath,
    recordings: Sequence[Environment] = (),
    *,
    quick: bool = False,
    naive: bool = False,
    generations: int | None = None,
    command: str = "",
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> dict[str, Any]:
    """Write a tuning file, and return its figures from before and after on runs not fitted on.

    Until it is done, progress is kept beside `out`, and a later call goes on from there.
    """
    effort = QUICK if quick else RECORDED if recordings else SIMULATED
    if generations is not None:
        effort = effort._replace(generations=check_integer("generations", generations, 1, 10**5))
    held_out = _held_out(recordings)
    prepare_file(out)
    checkpoint = Path(f"{out}.progress")
    start = shipped() if recordings else starting(naive)
    if recordings:
        sources = functools.partial(_stretches, recordings, effort)
        checks: list[Source] = [trial for trial in held_out for _ in range(effort.checks)]
    else:
        make = functools.partial(simulated_trial, slots=effort.slots)
        sources = functools.partial(_seeded, [make] * effort.trials)
        checks = [make] * effort.checks
    with Workers(jobs, scheduler) as workers, one_thread():
        tuning = search(
            start,
            sources,
            effort.generations,
            workers=workers,
            checkpoint=checkpoint,
            key=fingerprint(
                effort, dict(start), [Trial.of(each) for each in recordings], code_fingerprint()
            ),
            tether=0 if naive else _TETHER,
            progress=progress,
        )
        if not recordings:
            # The others would hardly be read in so few slots.
            every = itertools.count(_CALIBRATION_SEEDS)
            slotted = (seed for seed in every if random_radio(seed).family == "slotted")
            seeds = list(itertools.islice(slotted, effort.checks // 2))
            tuning = calibrated(tuning, seeds, effort.slots, workers)
            sites = range(_SITE_SEEDS, _SITE_SEEDS + max(effort.checks // _CHECKS_FOR_A_SITE, 2))
            tuning = fitted_to_sites(tuning, sites, workers)
        tuning = Tuning({name: _rounded(name, value) for name, value in tuning.items()})
        tasks = [(source, _HELD_OUT_SEEDS + i, (start, tuning)) for i, source in enumerate(checks)]
        done = dict(workers.as_finished(_scores, tasks))
    scores = np.array([done[index] for index in range(len(tasks))])
    figures = _figures(scores, effort.checks if recordings else 1)
    write_json(
        Path(out), tuning.document(command=command, effort=effort._asdict(), held_out=figures)
    )
    checkpoint.unlink(missing_ok=True)
    return figures


def simulated_trial(seed: int, slots: int) -> Trial:
    radio = random_radio(seed, slots)
    environment = radio.scenario.environment(seed=seed, dtype=torch.float32)
    return Trial.of(environment, radio.terms, unscored=radio.unscored, pilots=radio.pilots)


def _seeded(sources: Sequence[Source], generation: int) -> list[tuple[Source, int]]:
    first = _SEARCH_SEEDS + generation * len(sources) * NUDGES_FOR_A_TRIAL
    return [(source, first + i * NUDGES_FOR_A_TRIAL) for i, source in enumerate(sources)]


def _stretches(
    recordings: Sequence[Environment], effort: Effort, generation: int
) -> list[tuple[Source, int]]:
    generator = np.random.default_rng(generation)
    stretches = []
    for index in generator.integers(len(recordings), size=effort.trials):
        passes = _passes(recordings[index], 0, _cut(recordings[index]))
        lengths = np.array([part.stop - part.start for part in passes])
        which = generator.choice(len(passes), p=lengths / lengths.sum())
        # Stretches shorter than the pass start in different places, and so differ.
        length = min(effort.slots, max(lengths[which] * 3 // 4, 1))
        first = passes[which].start + int(generator.integers(lengths[which] - length + 1))
        stretches.append(Trial.of(recordings[index], slots=slice(first, first + length)))
    return _seeded(stretches, generation)


def _cut(recording: Environment) -> int:
    """The slots before this are fitted on, and the rest are kept for the report."""
    cut = round((1 - _HELD_OUT_SHARE) * recording.num_slots)
    nearest = min(recording.pass_starts, key=lambda start: abs(start - cut))
    return nearest if abs(nearest - cut) < (recording.num_slots - cut) / 2 else cut


def _passes(recording: Environment, first: int, stop: int) -> list[slice]:
    """What lies of each pass between two slots."""
    parts = [slice(max(p.start, first), min(p.stop, stop)) for p in recording.pass_slots()]
    return [part for part in parts if part.start < part.stop]


def _held_out(recordings: Sequence[Environment]) -> list[Trial]:
    """Each pass of a recording's end is played from its beginning. If there are few, they are
    scored a stretch at a time."""
    ends = []
    for number, environment in enumerate(recordings, 1):
        if environment.num_slots < _LEAST_SLOTS:
            raise ValueError(
                f"recording {number} has {environment.num_slots} slots; a fit needs at least "
                f"{_LEAST_SLOTS}, so that some are left to check it on"
            )
        cut = _cut(environment)
        both = [Trial.of(environment, slots=part) for part in (slice(cut), slice(cut, None))]
        if any(np.isnan(trial.signal).all() for trial in both):
            raise ValueError(
                f"no beam is both heard and compliant in the first {cut} slots of recording "
                f"{number}, or in the rest; check --threshold and --unit"
            )
        passes = _passes(environment, cut, environment.num_slots)
        for part in passes:
            count = min(-(-_HELD_OUT_STRETCHES // len(passes)), part.stop - part.start)
            edges = np.linspace(part.start, part.stop, count + 1).astype(int).tolist()
            ends += [
                Trial.of(environment, slots=slice(part.start, stop), unscored=first - part.start)
                for first, stop in itertools.pairwise(edges)
            ]
    return ends


def _scores(source: Source, seed: int, tunings: Sequence[Tuning]) -> list[Score]:
    trial = source if isinstance(source, Trial) else source(seed)
    return [trial.score(tuning, seed) for tuning in tunings]


def _figures(scores: np.ndarray, repeats: int) -> dict[str, Any]:
    """From `Score`s `[runs, before and after]`. The gain is in worth, with its 95% interval.

    Each channel was played `repeats` times in a row. Those runs share its luck, so count as one.
    """
    figures: dict[str, Any] = {
        when: {"useful": useful, "violations": violations}
        for when, (useful, violations, *_) in zip(
            ("before", "after"), scores.mean(0).round(4).tolist(), strict=True
        )
    }
    gains = (scores[:, 1, -1] - scores[:, 0, -1]).reshape(-1, repeats).mean(1)
    reach = float(half_interval(gains))
    low, gain, high = (round(float(gains.mean() + side * reach), 4) for side in (-1, 0, 1))
    return figures | {"runs": len(scores), "gain": gain, "interval": [low, high], "better": low > 0}


def _rounded(name: str, value: float) -> float:
    """To four digits, and within its bound."""
    return min(float(f"{value:.4g}"), bounds(name)[1])
