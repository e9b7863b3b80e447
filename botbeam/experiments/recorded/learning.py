"""Learning a site from logs, and checking it on their latest passes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from matplotlib.figure import Figure

from botbeam._core.units import convert
from botbeam._runtime.progress import progress_bar
from botbeam.experiments.comparison.rivals.fixed_pilots import FixedPilots
from botbeam.experiments.plots.site import site_figure
from botbeam.experiments.recorded.loading import Recorded, locate
from botbeam.experiments.running.catalogue import WITH_A_SITE, PolicyMaker, build
from botbeam.experiments.running.runner import judged
from botbeam.experiments.scoring.intervals import half_interval
from botbeam.experiments.scoring.report import figures_of, figures_table
from botbeam.policies import BeamTracker, Site
from botbeam.radio import Environment, Sounding

FIXED_PILOTS = "fixed-pilots"
_HELD_OUT_SHARE = 1 / 3
# At least so many passes give an interval. More than the most, or longer ones, would only be slow.
_HELD_OUT = (2, 40)
_MOST_CHECKED_SLOTS = 2_000
_MOST_SWEEPS_FOR_THE_RIVAL = 20_000


class Pass(NamedTuple):
    """One of a log's passes: to play, and as each of its users' levels `[sweeps, beams]`."""

    environment: Environment
    levels_db: list[np.ndarray]


@dataclass
class Learnt:
    """A site of all passes, and each policy's figures on each pass that was held out first."""

    site: Site
    passes: int
    #: How many passes were left out, since an earlier log had them too.
    repeats: int
    beam_ids: list[str]
    figures: dict[str, list[dict[str, Any]]]
    has_victims: bool

    def gains(self) -> dict[str, dict[str, float]]:
        """The site's gain in useful signal over each other policy, with its 95% interval."""
        found = {}
        for name in self.figures.keys() - {WITH_A_SITE}:
            gains = self._column(WITH_A_SITE, "useful") - self._column(name, "useful")
            mean = float(gains.mean())
            reach = float(half_interval(gains))
            found[name] = {"gain": mean, "low": mean - reach, "high": mean + reach}
        return dict(sorted(found.items(), reverse=True))

    def summary(self) -> dict[str, Any]:
        gains = self.gains()
        return {
            "passes": self.passes,
            "repeats": self.repeats,
            "states": self.site.states,
            "origin_deg": self.site.origin_deg,
            "held_out": len(self.figures.get(WITH_A_SITE, ())),
            "policies": {name: self._means(name) for name in self.figures},
            "gains": gains,
            "better": bool(gains) and gains["tracker"]["low"] > 0,
            "worse": bool(gains) and gains["tracker"]["high"] < 0,
        }

    def figure(self) -> Figure:
        losses = {name: self._column(name, "loss_db") for name in self.figures}
        return site_figure(self.site.learnt_states(), self.beam_ids, losses)

    def __str__(self) -> str:
        summary = self.summary()
        lines = [f"Learnt {self.site}."]
        if self.repeats:
            lines.append(f"{self.repeats:,} passes are in more than one log, and count once.")
        if self.site.origin_deg:
            latitude, longitude = self.site.origin_deg
            lines.append(
                f"Its positions are metres east and north of {latitude:.6f}, {longitude:.6f}."
            )
        if not self.figures:
            return "\n".join(
                [*lines, "It takes three passes with a usable beam to check it; see --passes."]
            )
        rows = {(name,): figures for name, figures in summary["policies"].items()}
        lines += [
            f"On the latest {summary['held_out']} passes, with a site of the earlier ones only:",
            figures_table(["policy"], rows, self.has_victims, with_regret=False),
            *(
                f"The gain in useful signal over {name} is {gain['gain']:+.3f} "
                f"(95% interval {gain['low']:+.3f} to {gain['high']:+.3f})."
                for name, gain in summary["gains"].items()
            ),
        ]
        if summary["worse"]:
            lines.append("The site is clearly worse than the blind tracker, so do without it.")
        elif not summary["better"]:
            lines.append("That is no clear gain over the blind tracker. More passes may bring one.")
        return "\n".join(lines)

    def _column(self, policy: str, name: str) -> np.ndarray:
        return np.array([row[name] for row in self.figures[policy]], float)

    def _means(self, policy: str) -> dict[str, float]:
        return {name: float(self._column(policy, name).mean()) for name in self.figures[policy][0]}


def learn(
    logs: Sequence[tuple[Environment, Recorded]],
    unit: str,
    missing_is_weaker: bool,
    *,
    seed: int = 0,
    progress: bool = False,
) -> Learnt:
    """From what `recorded_environment` gives for each log, the earliest first."""
    first = logs[0][1]
    for _, other in logs[1:]:
        _check_alike(first, other)
    origin_deg = _origin(first)
    passes: list[Pass] = []
    repeats = 0
    for environment, recorded in logs:
        locate(environment, recorded, origin_deg)
        levels_db = convert(environment.amplitudes(), "amplitude", "dB").cpu()
        if missing_is_weaker and not recorded.values.is_complex():
            levels_db = levels_db.masked_fill(recorded.absent | recorded.empty, torch.nan)
        # Only the target's position is logged.
        users = levels_db[:, : 1 if recorded.positions is not None else None].numpy().swapaxes(0, 1)
        # A pass that is both learnt and held out would show a gain on pure noise.
        known = {each.levels_db[0].tobytes() for each in passes}
        new = [s for s in environment.pass_slots() if users[0, s].tobytes() not in known]
        repeats += len(environment.pass_starts) - len(new)
        passes += [Pass(environment.during(s), list(users[:, s])) for s in new]

    def site_of(known: list[Pass]) -> Site:
        positions = [each.environment.positions for each in known]
        site = Site(
            [levels_db for each in known for levels_db in each.levels_db],
            unit="dB",
            sweep_seconds=first.slot_seconds,
            positions=None if first.positions is None else positions,
            missing="weaker" if missing_is_weaker else None,
            progress=progress,
        )
        site.origin_deg = origin_deg
        return site

    whole = site_of(passes)
    # So that `add` takes further passes as the log had them.
    whole.expect_unit(unit)
    count = int(np.clip(math.ceil(_HELD_OUT_SHARE * len(passes)), *_HELD_OUT))
    figures = {}
    if max((len(each.levels_db[0]) for each in passes[:-count]), default=0) > 1:
        makers = _makers(site_of(passes[:-count]), passes[:-count])
        figures = _checked(makers, passes[-count:], seed, progress)
    has_victims = bool(len(logs[0][0].thresholds))
    return Learnt(whole, len(passes), repeats, first.beam_ids, figures, has_victims)


def _makers(site: Site, earlier: list[Pass]) -> dict[str, PolicyMaker]:
    makers: dict[str, PolicyMaker] = {
        WITH_A_SITE: partial(build, BeamTracker, site=site),
        "tracker": partial(build, BeamTracker),
    }
    if isinstance(protocol := earlier[0].environment.protocol, Sounding):
        log = [np.nan_to_num(each.levels_db[0], nan=-np.inf, neginf=-np.inf) for each in earlier]
        stride = -(-sum(map(len, log)) // _MOST_SWEEPS_FOR_THE_RIVAL)
        count = min(protocol.probes, site.beams)
        makers[FIXED_PILOTS] = partial(build, FixedPilots, passes_db=log[::stride], count=count)
    return makers


def _checked(
    makers: dict[str, PolicyMaker], passes: list[Pass], seed: int, progress: bool
) -> dict[str, list[dict[str, Any]]]:
    """Nothing, if too few of the passes have a beam that is heard and complies."""
    parts = [each.environment.during(slice(0, _MOST_CHECKED_SLOTS)) for each in passes]
    figures = {}
    with progress_bar(len(makers) * sum(p.num_slots for p in parts), "slot", progress) as bar:
        for name, make in makers.items():
            rows = [figures_of(judged(make(part, seed), part, bar=bar)) for part in parts]
            figures[name] = [row for row in rows if row["useful"] is not None]
    return figures if len(figures[WITH_A_SITE]) >= _HELD_OUT[0] else {}


def _origin(recorded: Recorded) -> tuple[float, ...] | None:
    if recorded.positions is None or not recorded.recordings[0].in_degrees:
        return None
    return tuple(recorded.positions[:, :2].nanmedian(0).values.tolist())


def _check_alike(first: Recorded, other: Recorded) -> None:
    names = f"{first.recordings[0].source} and {other.recordings[0].source}"
    if first.beam_ids != other.beam_ids:
        raise ValueError(f"{names} have other beams; a site needs the same in every log")
    if not math.isclose(first.slot_seconds or 0, other.slot_seconds or 0, rel_tol=0.2):
        raise ValueError(
            f"{names} have other times between sweeps; if that is so, learn each apart"
        )
