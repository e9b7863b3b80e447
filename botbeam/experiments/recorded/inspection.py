"""What a recording holds, with no policy played."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from botbeam._core.units import check_unit, convert
from botbeam.experiments.plots.levels import plot_levels
from botbeam.experiments.plots.style import save_figure
from botbeam.experiments.recorded import gaps
from botbeam.experiments.recorded.loading import Recorded, Source, load
from botbeam.experiments.scoring.report import format_figure, format_table, write_json

_MOST_SLOTS = 2_000
_MOST_USERS = 6


@dataclass
class Inspection:
    """`levels_db [slots, users, beams]` are those of every `stride`-th slot; NaN is unmeasured."""

    recorded: Recorded
    unit: str
    levels_db: Tensor
    stride: int

    def users(self) -> list[dict[str, Any]]:
        """For each user, figures that the measured beams alone can give."""
        rows = []
        for user, levels in enumerate(self.levels_db.unbind(1)):
            top, beams = levels.nan_to_num(-torch.inf, neginf=-torch.inf).max(1)
            top, beams = top[top.isfinite()], beams[top.isfinite()]
            usual = self.recorded.beam_ids[int(beams.mode().values)] if len(beams) else None
            rows.append(
                {
                    "user": user,
                    "measured_beams": float((~levels.isnan()).sum(1).double().mean()),
                    "strongest_db": float(top.median()) if len(top) else None,
                    "usual_beam": usual,
                    **_floor_of(levels),
                }
            )
        return rows

    def summary(self) -> dict[str, Any]:
        return {"unit": self.unit, **self.recorded.facts(), "users": self.users()}

    def __str__(self) -> str:
        rows = [
            [
                str(row["user"]),
                f"{row['measured_beams']:.1f}",
                format_figure(row["strongest_db"], ".1f"),
                row["usual_beam"] or "-",
                format_figure(row["floor_db"], ".1f"),
                format_figure(row["floor_scatter_db"], ".2f"),
            ]
            for row in self.users()
        ]
        header = ["user", "beams read a slot", "median strongest (dB)", "most often strongest"]
        table = format_table([*header, "floor (dB)", "its scatter (dB)"], rows)
        lengths = np.diff([*self.recorded.pass_starts, len(self.recorded.values)])
        passes = f"passes: {len(lengths):,}, of {lengths.min():,} to {lengths.max():,} slots\n"
        return f"{self.recorded}\n{passes * (len(lengths) > 1)}\n{table}"

    def write(self, folder: Path) -> None:
        """Write `levels.png` and `inspection.json`."""
        folder.mkdir(parents=True, exist_ok=True)
        write_json(folder / "inspection.json", self.summary())
        recorded = self.recorded
        shown = self.levels_db[:, :_MOST_USERS]
        figure = plot_levels(
            shown, len(recorded.values), recorded.beam_ids, recorded.codebook, recorded.pass_starts
        )
        figure.suptitle(Path(recorded.recordings[0].source).name, parse_math=False)
        save_figure(figure, folder / "levels.png")


def _floor_of(levels_db: Tensor) -> dict[str, float | None]:
    """The level of each slot's weakest quarter of beams, and how it scatters from slot to slot.

    A log that lacks half of its levels `[slots, beams]` is likely to lack just those.
    """
    levels_db = levels_db.masked_fill(levels_db.isinf(), torch.nan)
    if (
        len(levels_db) < 2
        or levels_db.shape[1] < 4
        or 2 * levels_db.isnan().sum() >= levels_db.numel()
    ):
        return {"floor_db": None, "floor_scatter_db": None}
    is_weak = levels_db <= levels_db.nanquantile(0.25, 1, keepdim=True)
    steps = levels_db.diff(dim=0)[is_weak[1:]].abs().nanmedian()
    # The median size of a difference of two Gaussians is 0.954 of their σ.
    scatter = None if steps.isnan() else float(steps) / 0.954
    return {"floor_db": float(levels_db[is_weak].median()), "floor_scatter_db": scatter}


def inspect(
    target: Source, victims: Sequence[Source] = (), *, unit: str | None = None, **options: Any
) -> Inspection:
    """Read as `replay` would. With no unit, levels are in dB unless they hardly can be."""
    if unit is None:
        unit, recorded = _load_in_any_unit(target, victims, options)
        if not recorded.values.is_complex():
            recorded.notes.append(f"no --unit was given, so the levels are taken as {unit}")
    else:
        recorded = load(target, victims, unit=check_unit(unit), channel_beams="dft", **options)
    unit = check_unit(unit)
    stride = -(-len(recorded.values) // _MOST_SLOTS)
    values = recorded.values[::stride]
    if values.is_complex():
        weights = recorded.codebook.require_weights("a channel")
        levels = convert((values.to(weights.dtype) @ weights.T).abs(), "amplitude", "dB")
    else:
        unmeasured = recorded.absent[::stride] | recorded.empty[::stride]
        levels = convert(values, unit, "dB").masked_fill(unmeasured, torch.nan)
    if said := gaps.describe(recorded.absent | recorded.empty):
        recorded.notes.append(f"{said}; see replay's --unmeasured")
    if stride > 1:
        recorded.notes.append(f"the table and the picture use one slot in {stride}")
    if values.shape[1] > _MOST_USERS:
        recorded.notes.append(f"the picture shows {_MOST_USERS} users; choose others with --users")
    return Inspection(recorded, unit, levels, stride)


def _load_in_any_unit(
    target: Source, victims: Sequence[Source], options: dict[str, Any]
) -> tuple[str, Recorded]:
    def read(unit: str) -> tuple[str, Recorded]:
        return unit, load(target, victims, unit=unit, channel_beams="dft", **options)

    try:
        found = read("dB")
    except ValueError as error:
        if "--unit power" not in str(error):
            raise
        try:
            return read("power")
        except ValueError:
            raise error from None
    values = found[1].values
    if values.is_complex():
        return found
    heard = values[values.isfinite()]
    return read("power") if len(heard) and heard.min() >= 0 and heard.max() < 1 else found
