"""How many pilots does a recording need?"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from botbeam._core.checks import check_integer
from botbeam.experiments.comparison.rivals.strongest_pilot import StrongestPilot
from botbeam.experiments.plots.style import new_figure, plot_band, save_figure
from botbeam.experiments.recorded.loading import Recorded
from botbeam.experiments.running.catalogue import build
from botbeam.experiments.running.makers import Policies, policy_makers
from botbeam.experiments.running.runner import compare
from botbeam.experiments.scoring.report import figures_of, figures_table, write_json
from botbeam.radio import Environment, Sounding

PLAIN_RULE = "strongest-pilot"
# More pilots are not worth having once they gain less than this.
_ENOUGH_DB = 0.2


@dataclass
class PilotCurve:
    """`figures[count][policy]` are those of a replay with so many pilots in each slot."""

    recorded: Recorded
    figures: dict[int, dict[str, dict[str, Any]]]
    has_victims: bool

    def enough(self) -> dict[str, int | None]:
        """For each policy, the fewest pilots that lose at most 0.2 dB more than its best count."""
        found = {}
        for policy in self._policies():
            losses = {n: x for n, x in self._losses(policy, "loss_db").items() if x is not None}
            least = min(losses.values(), default=0.0)
            found[policy] = min(
                (n for n, x in losses.items() if x <= least + _ENOUGH_DB), default=None
            )
        return found

    def summary(self) -> dict[str, Any]:
        by_count = {str(count): figures for count, figures in self.figures.items()}
        return {**self.recorded.facts(), "pilots": by_count, "enough": self.enough()}

    def __str__(self) -> str:
        rows = {
            (policy, str(count)): self.figures[count][policy]
            for policy in self._policies()
            for count in self.figures
        }
        table = figures_table(["policy", "pilots"], rows, self.has_victims, with_regret=False)
        return f"{self.recorded}\n\n{table}\n\n{self._answer()}"

    def write(self, folder: Path) -> None:
        """Write `pilots.json` and `pilots.png`."""
        folder.mkdir(parents=True, exist_ok=True)
        write_json(folder / "pilots.json", self.summary())
        figure = new_figure(10, 4)
        counts = np.array(list(self.figures))
        panels = {"loss_db": "Mean loss (dB)", "loss_95_db": "95th percentile of the loss (dB)"}
        for ax, (name, label) in zip(figure.subplots(1, 2), panels.items(), strict=True):
            for policy in self._policies():
                losses = np.array([list(self._losses(policy, name).values())], float)
                plot_band(ax, counts, losses, policy)
                ax.lines[-1].set_marker("o")
            ax.set(xscale="log", xlabel="Pilots in each slot", ylabel=label, ylim=(0, None))
            ax.set_xticks(counts, list(map(str, counts)))
            ax.minorticks_off()
        ax.legend(frameon=False)
        save_figure(figure, folder / "pilots.png")

    def _policies(self) -> list[str]:
        return list(next(iter(self.figures.values())))

    def _losses(self, policy: str, name: str) -> dict[int, float | None]:
        return {count: figures[policy][name] for count, figures in self.figures.items()}

    def _answer(self) -> str:
        policy = self._policies()[0]
        count = self.enough()[policy]
        if count is None:
            return "No slot has a beam that is heard and complies, so there is no loss to give."
        said = (
            f"With {count} pilots, {policy} loses {self.figures[count][policy]['loss_db']:.2f} dB."
        )
        if count == max(self.figures):
            return f"{said} That is the most that were tried, and more may gain more."
        return f"{said} More gain under {_ENOUGH_DB:g} dB."


def pilot_curve(
    environment: Environment,
    recorded: Recorded,
    counts: Sequence[int],
    policies: Policies = ("tracker",),
    **options: Any,
) -> PilotCurve:
    """Replay with each count, beside the plain rule. The `options` are `compare`'s."""
    beams = len(environment.codebook)
    counts = sorted({check_integer("each of --pilots", count, 1, beams) for count in counts})
    makers: dict[str, Callable[..., Any]] = dict(policy_makers(policies))
    makers.setdefault(PLAIN_RULE, partial(build, StrongestPilot))
    figures = {}
    for count in counts:
        runs = compare(environment, makers, protocol=Sounding(count), **options)
        figures[count] = {name: figures_of(run) for name, run in runs.items()}
    return PilotCurve(recorded, figures, bool(len(environment.thresholds)))
