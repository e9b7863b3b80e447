"""A comparison of policies on one link, as a table, JSON and pictures."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes

from botbeam.experiments.plots.curves import plot_curves
from botbeam.experiments.plots.heat_map import plot_tracking
from botbeam.experiments.plots.style import new_figure, save_figure, shared_legend
from botbeam.experiments.scoring.metrics import Run
from botbeam.io.atomic import FilePath, write_atomically
from botbeam.radio.environment import Environment

_COLUMNS = {
    "useful": ("useful", ".3f"),
    "violations": ("violations", ".1%"),
    "loss_db": ("loss dB", ".2f"),
    "loss_95_db": ("95th", ".1f"),
    "top_1": ("top-1", ".0%"),
    "within_1db": ("in 1 dB", ".0%"),
    "overhead": ("overhead", ".1%"),
    "switches": ("switches", ".1f"),
    "silent": ("silent", ".1%"),
    "overdraft": ("overdraft", ".1f"),
    "regret": ("R(T)", ".3g"),
    "net_violation": ("V(T)", ".3g"),
    "total_excess": ("sum [g]+", ".3g"),
}
_OF_VICTIMS = {"violations", "overdraft", "net_violation", "total_excess"}
_OF_THE_PAPER = {"regret", "net_violation", "total_excess"}
_OF_ALIGNMENT = {"loss_db", "loss_95_db", "top_1", "within_1db", "overhead"}
_UNLESS_ZERO = {"silent", "overhead"}


def figures_of(run: Run) -> dict[str, float | None]:
    """A single link's summary and alignment as JSON values."""
    (figures,) = figures_by_link(run)
    return figures


def figures_by_link(run: Run) -> list[dict[str, float | None]]:
    figures = run.summary() | run.alignment()
    columns = {name: values.reshape(-1).tolist() for name, values in figures.items()}
    return [
        {name: None if math.isnan(x) else x for name, x in zip(columns, row, strict=True)}
        for row in zip(*columns.values(), strict=True)
    ]


class Report:
    """How some policies did on one link.

    Args:
        environment: The link that was played.
        runs: By policy name, as `compare` returns them.
        preamble: Text to print above the table.
        facts: More entries for the summary, such as where the data came from.

    Attributes:
        environment: The link.
        runs: Each policy's `Run`.
        summary: The facts and each policy's figures, as JSON values.

    Example:
        >>> report = Report(radio, compare(radio, ["sweep"]))
        >>> print(report)
    """

    _prints_alignment = False

    def __init__(
        self, environment: Environment, runs: Mapping[str, Run], preamble: str = "", **facts: Any
    ) -> None:
        if environment.batch_size is not None or not runs:
            raise ValueError("a report needs a single link and at least one run")
        self.environment = environment
        self.runs = dict(runs)
        self._preamble = preamble
        self.summary: dict[str, Any] = {
            "slots": environment.num_slots,
            "beams": len(environment.codebook),
            "victims": len(environment.thresholds),
            **facts,
            "policies": {name: figures_of(run) for name, run in runs.items()},
        }

    def __str__(self) -> str:
        rows = {(name,): figures for name, figures in self.summary["policies"].items()}
        has_victims = bool(self.summary["victims"])
        text = figures_table(["policy"], rows, has_victims, with_alignment=self._prints_alignment)
        infeasible = next(iter(self.summary["policies"].values()))["infeasible_slots"]
        if infeasible:
            text += (
                f"\nNo beam complies in {infeasible:,} slots; "
                "useful, violations and R(T) skip them."
            )
        return f"{self._preamble}\n\n{text}".lstrip()

    def write(self, folder: FilePath) -> None:
        """Write `summary.json`, `curves.png` and a `tracking-POLICY.png` for each policy.

        Args:
            folder: Where to write them. It is made if need be.

        Example:
            >>> report.write("report")
        """
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        write_json(folder / "summary.json", self.summary)
        for name, run in self.runs.items():
            figure = new_figure(9, 4)
            ax = self._plot_tracking(run, figure.add_subplot())
            ax.set_title(name, parse_math=False)
            stem = "".join(c if c.isalnum() else "-" for c in name)
            save_figure(figure, folder / f"tracking-{stem}.png")
        metrics = ["regret", *("violation", "total_excess") * bool(self.summary["victims"])]
        figure = new_figure(6 + 2 * len(metrics), 4)
        for ax, metric in zip(
            figure.subplots(1, len(metrics), squeeze=False)[0], metrics, strict=True
        ):
            plot_curves(self.runs, metric, ax, legend=False)
        shared_legend(figure, ax)
        save_figure(figure, folder / "curves.png")

    def _plot_tracking(self, run: Run, ax: Axes) -> Axes:
        return plot_tracking(self.environment, run, ax)


def figures_table(
    names: Sequence[str],
    rows: Mapping[Any, Mapping[str, Any]],
    has_victims: bool = True,
    *,
    with_alignment: bool = True,
    with_regret: bool = True,
) -> str:
    """Figures under their names. A column that could say nothing is left out."""
    groups = (
        (_OF_VICTIMS, has_victims),
        (_OF_ALIGNMENT, with_alignment),
        (_OF_THE_PAPER, with_regret),
    )
    hidden = {key for keys, is_shown in groups if not is_shown for key in keys}
    columns = {
        key: column
        for key, column in _COLUMNS.items()
        if key not in hidden
        and any(row.get(key) if key in _UNLESS_ZERO else key in row for row in rows.values())
    }
    cells = [
        [*name, *(format_figure(row.get(key), spec) for key, (_, spec) in columns.items())]
        for name, row in rows.items()
    ]
    return format_table([*names, *(title for title, _ in columns.values())], cells, len(names))


def format_figure(value: float | None, spec: str) -> str:
    return "-" if value is None else format(value, spec)


def format_table(
    header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int = 1
) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if index < text_columns else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in (header, *rows)
    )


def write_json(path: Path, content: Any) -> None:
    write_atomically(path, (json.dumps(content, indent=2, allow_nan=False) + "\n").encode())
