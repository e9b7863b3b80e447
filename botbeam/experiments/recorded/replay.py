"""How would each policy have done on these recordings?"""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import torch
from matplotlib.axes import Axes

from botbeam._core.checks import Device
from botbeam._core.units import check_unit
from botbeam.experiments.plots.levels import label_beams, mark_passes
from botbeam.experiments.recorded.loading import Recorded, locate, recorded_environment
from botbeam.experiments.running.catalogue import FAST_POLICIES, WITH_A_SITE, PolicyMaker, build
from botbeam.experiments.running.makers import Policies, policy_makers
from botbeam.experiments.running.runner import compare
from botbeam.experiments.scoring.metrics import Run
from botbeam.experiments.scoring.report import Report
from botbeam.io import Recording
from botbeam.io.atomic import FilePath, write_atomically
from botbeam.policies import BeamTracker, Site
from botbeam.radio import Environment
from botbeam.radio.budget import BURST, FULL_POWER, Budget
from botbeam.radio.codebook import CodebookLike
from botbeam.radio.protocols import Protocol


def replay(
    target: FilePath | Recording,
    victims: Sequence[FilePath | Recording] = (),
    thresholds: Sequence[float] = (),
    *,
    unit: str,
    codebook: CodebookLike | FilePath | None = None,
    users: Sequence[int] | None = None,
    beam_order: Sequence[int] | None = None,
    noise_floor_db: float | None = None,
    unmeasured: str | None = None,
    protocol: Protocol | str | None = None,
    budget: float | None = None,
    burst: float = BURST,
    backoffs_db: Sequence[float] = FULL_POWER,
    policies: Policies = FAST_POLICIES,
    site: Site | FilePath | None = None,
    seed: int = 0,
    device: Device = None,
    dtype: torch.dtype = torch.float64,
    progress: bool = False,
    **options: Any,
) -> Report:
    """Play policies on recordings, which serve both as the readings and as the truth.

    Each pass of a log is played by a fresh policy. With pilots or reports, a slot's beam is named
    before its readings come, so it is judged on a sweep that the policy has yet to see.

    A run's beams are places in the report's `summary["beam_ids"]`, which holds the log's own IDs.
    The report's pictures use those IDs, as does the `beams.csv` that it writes.

    Args:
        target: A file or folder, or a `Recording`. Any further users in it are the first victims.
        victims: More of the same, with the same slots and beams.
        thresholds: One limit for each victim.
        unit: That of the logs and the limits.
        codebook: Needed for a channel, and a help with a log: a codebook, a file or folder for
            `read_codebook`, "ordered", "unordered", "grid:COLUMNSxROWS", "pairs:TXxRX",
            "pairs:ONE,OTHER", "dft", "dft:OVERSAMPLING", "steering:BEAMS" or
            "steering:AZIMUTHSxELEVATIONS". By default, the kind that the log shows.
        users: Which of the recorded users to keep, counted from 0, the target first.
        beam_order: A log's beams in angular order, counted from 0 or by their IDs.
        noise_floor_db: Adds a `ReceiverNoise` to the readings.
        unmeasured: For beams with no reading: "unheard", "hold" their last reading, or "skip"
            the slots that have any.
        protocol: How beams are measured; by default, `Probing`.
        budget: With `burst` and `backoffs_db`, as in `compare`. A back-off lowers the recorded
            levels whole, so pass `noise_floor_db` for noise that stays.
        policies: As in `compare`, so your own too.
        site: A `Site` or its file. A tracker that has it plays too, as "tracker+site", and is
            told the log's `positions` if there are any.
        options: For reading the files; see `ReadOptions`.

    Example:
        >>> print(replay("sweeps.csv", unit="dBm", protocol=Sounding(4), policies=["tracker"]))
    """
    allowed = Budget.of(budget, burst, backoffs_db)
    environment, recorded = recorded_environment(
        target,
        victims,
        thresholds,
        unit=unit,
        codebook=codebook,
        users=users,
        beam_order=beam_order,
        noise_floor_db=noise_floor_db,
        unmeasured=unmeasured,
        protocol=protocol,
        seed=seed,
        device=device,
        dtype=dtype,
        **options,
    )
    environment = environment.with_budget(allowed)
    makers = with_site(policies, site, environment, recorded)
    runs = compare(environment, makers, seed=seed, progress=progress)
    return _ReplayReport(environment, runs, recorded, check_unit(unit))


def with_site(
    policies: Policies, site: Site | FilePath | None, environment: Environment, recorded: Recorded
) -> dict[str, PolicyMaker]:
    """The policies, after a tracker with the site if there is one."""
    makers = dict(policy_makers(policies))
    if site is None:
        return makers
    site = site if isinstance(site, Site) else Site.load(site)
    locate(environment, recorded, site.origin_deg)
    return {WITH_A_SITE: partial(build, BeamTracker, site=site)} | makers


class _ReplayReport(Report):
    """A report that calls the beams what the user does."""

    _prints_alignment = True

    def __init__(
        self, environment: Environment, runs: Mapping[str, Run], recorded: Recorded, unit: str
    ) -> None:
        budget = environment.budget
        preamble = f"{recorded}\nEvery policy has {budget}." if budget else str(recorded)
        facts = recorded.facts() | (budget.keywords() if budget else {})
        super().__init__(environment, runs, preamble, unit=unit, **facts)
        self._ids = recorded.beam_ids

    def write(self, folder: FilePath) -> None:
        super().write(folder)
        is_pairs = self.environment.codebook.kind == "pairs"
        is_pairs &= all(name.count("/") == 1 for name in self._ids)
        cells = [list(map(_as_text, name.split("/") if is_pairs else [name])) for name in self._ids]
        text = io.StringIO()
        rows = csv.writer(text, lineterminator="\n")
        has_power = self.environment.budget is not None
        beam_columns = ["tx_beam", "rx_beam"] if is_pairs else ["beam"]
        rows.writerow(["policy", "slot", *beam_columns, *["backoff_db"] * has_power])
        for name, run in self.runs.items():
            backoffs_db = 0 * run.beams if run.backoffs_db is None else run.backoffs_db
            sent = zip(run.beams.tolist(), backoffs_db.tolist(), strict=True)
            rows.writerows(
                [_as_text(name), slot, *cells[beam], *[f"{backoff_db:g}"] * has_power]
                for slot, (beam, backoff_db) in enumerate(sent)
            )
        write_atomically(Path(folder) / "beams.csv", text.getvalue().encode())

    def _plot_tracking(self, run: Run, ax: Axes) -> Axes:
        ax = mark_passes(super()._plot_tracking(run, ax), self.environment.pass_starts)
        return label_beams(ax, self._ids, self.environment.codebook)


def _as_text(name: str) -> str:
    """Keep a spreadsheet from taking an ID for a formula or a date."""
    is_number = re.fullmatch(r"-?\d+(\.\d+)?", name)
    return f"'{name}" if not is_number and re.match(r"[=+\-@]|\d+/", name) else name
