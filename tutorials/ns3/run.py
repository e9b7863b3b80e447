"""Exports two trackers, builds and runs `closed_loop.cc`, and scores and draws the result."""

import argparse
import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from botbeam import BeamTracker, Codebook
from botbeam.radio import AntennaArray

HERE = Path(__file__).resolve().parent
CODEBOOK = Codebook.dft(AntennaArray(16), oversampling=2)
#: What the trackers and the C++ must agree on. It becomes `settings.h`.
SETTINGS = {
    "BEAMS": len(CODEBOOK),
    "COLUMNS": CODEBOOK.weights.shape[1],
    "USERS": 3,
    "LIMIT_DBM": -58.0,
    "NOISE_DBM": -95.0,
    "PROBE_SECONDS": 5e-3,
    "BUDGET": 0.02,
    "BURST": 10.0,
    "SLOT_SECONDS": 125e-6,
    "REPORT_EVERY": 160,
    "REPORT_DELAY": 32,
    "STRONGEST": 4,
}
BACKOFFS_DB = [0, 3, 6, 10, 15, 20]
RULES = {"probes": "sweep on failure", "reports": "strongest reported"}
SIGHTS = {"in sight": True, "out of sight": False}
LIBRARIES = ["spectrum", "propagation", "antenna", "mobility", "network", "core"]
COMPILER = shlex.split(os.environ.get("CXX") or "c++")


def has_ns3():
    try:
        source = b"#include <ns3/three-gpp-channel-model.h>"
        found = subprocess.run([*COMPILER, "-M", "-xc++", "-"], input=source, capture_output=True)
    except FileNotFoundError:
        return False
    return not found.returncode


def build(folder):
    s = SETTINGS
    limits = [s["LIMIT_DBM"]] * (s["USERS"] - 1)
    radio = {"unit": "dBm", "noise_floor": s["NOISE_DBM"]}
    budget = {"budget": s["BUDGET"], "burst": s["BURST"], "backoffs_db": BACKOFFS_DB}
    budget["reads_data_beam"] = True
    probing = BeamTracker(CODEBOOK, limits, slot_seconds=s["PROBE_SECONDS"], **radio, **budget)
    probing.export(folder, prefix="probing")
    reporting = BeamTracker(
        CODEBOOK, limits, slot_seconds=s["SLOT_SECONDS"], reads_data_beam=False, **radio
    )
    reporting.export(folder, prefix="reporting")

    weights = np.stack([CODEBOOK.weights.real, CODEBOOK.weights.imag], -1).tolist()
    arrays = {"BACKOFFS_DB[]": BACKOFFS_DB, "WEIGHTS[BEAMS][COLUMNS][2]": weights}
    braces = str.maketrans("[]", "{}")
    lines = [f"constexpr auto {name} = {value};" for name, value in s.items()]
    lines += [
        f"constexpr double {name} = {str(v).translate(braces)};" for name, v in arrays.items()
    ]
    (folder / "settings.h").write_text("\n".join(["#pragma once", *lines, ""]))
    inputs = [
        HERE / "closed_loop.cc",
        "probing.o",
        "reporting.o",
        *(f"-lns3-{n}" for n in LIBRARIES),
    ]
    subprocess.run(
        [*COMPILER, "-std=c++17", "-O1", "-I.", *inputs, "-o", "loop"], cwd=folder, check=True
    )


class Drive:
    """One run. `beams`, `backoffs_db` and `read_over` are `[tracker and rule, rows]`."""

    def __init__(self, folder, protocol, sight, seed, seconds):
        flags = {"reports": int(protocol == "reports"), "inSight": int(SIGHTS[sight])}
        flags |= {"RngRun": seed, "seconds": seconds}
        command = [folder / "loop", *(f"--{name}={value}" for name, value in flags.items())]
        rows = np.loadtxt(subprocess.check_output(command, text=True).splitlines(), delimiter=",")
        self.seconds, self.beams = rows[:, 0], rows[:, 1:7:3].T.astype(int)
        self.backoffs_db, self.read_over = rows[:, 2:7:3].T, rows[:, 3:7:3].T
        levels = rows[:, 7:].reshape(len(rows), len(CODEBOOK), -1)
        self.target_dbm = levels[..., 0]
        self.excess_db = levels[..., 1:].max(-1) - SETTINGS["LIMIT_DBM"]
        rows = np.arange(len(rows))
        self.got_dbm = self.target_dbm[rows, self.beams] - self.backoffs_db
        self.broke = self.excess_db[rows, self.beams] > self.backoffs_db
        # The best that could be had, with the same power steps.
        steps = np.array(BACKOFFS_DB if protocol == "probes" else [0])[:, None, None]
        self.best_dbm = np.where(self.excess_db <= steps, self.target_dbm - steps, -np.inf).max(
            (0, 2)
        )

    def figures(self):
        """Useful signal, violations and silence, each for the tracker and the rule."""
        feasible = np.isfinite(self.best_dbm)
        broke = self.broke[:, feasible]
        useful = 10 ** ((self.got_dbm[:, feasible] - self.best_dbm[feasible]) / 20) * ~broke
        return np.array([useful.mean(1), broke.mean(1), np.isinf(self.backoffs_db).mean(1)])

    def overdraft(self):
        """The most violations read in any stretch of slots, beyond the budget for that stretch."""
        spent = np.pad((self.read_over - SETTINGS["BUDGET"]).cumsum(1), ((0, 0), (1, 0)))
        return (spent - np.minimum.accumulate(spent, 1)).max(1)


def table(drives):
    lines = [
        "| Measured by | Channel | Tracker | Plain rule | Gain in useful signal | Runs won |",
        "|---|---|---|---|---|---|",
    ]
    for (protocol, sight), runs in drives.items():
        figures = np.array([drive.figures() for drive in runs])
        cells = [
            f"{useful:.2f} / {broke:.1%}" + f" / {silent:.1%}" * (protocol == "probes")
            for useful, broke, silent in figures.mean(0).T
        ]
        gains = figures[:, 0, 0] - figures[:, 0, 1]
        error = gains.std(ddof=1) / len(gains) ** 0.5 if len(gains) > 1 else np.nan
        cells += [f"{gains.mean():+.3f} ± {error:.3f}", f"{(gains > 0).sum()} of {len(gains)}"]
        lines.append(f"| {' | '.join([protocol, sight, *cells])} |")
    probed = [
        drive.overdraft() for (p, _), runs in drives.items() if p == "probes" for drive in runs
    ]
    ours, theirs = np.max(probed, 0)
    note = (
        f"In any stretch of slots, the tracker was read over a limit at most {ours:.1f} times "
        f"beyond its budget,\nand the rule {theirs:.1f}. The burst allows {SETTINGS['BURST']:g}."
    )
    return "\n".join([*lines, "", note, ""])


def picture(drives):
    """The first run in sight, for each protocol."""
    figure = Figure(figsize=(11, 6), dpi=100, layout="constrained")
    axes = figure.subplots(2, 2, sharex=True, sharey=True)
    for row, (protocol, rule) in zip(axes, RULES.items(), strict=True):
        drive = drives[protocol, "in sight"][0]
        where = drive.seconds, np.arange(len(CODEBOOK))
        for who, (ax, name) in enumerate(zip(row, ["tracker", rule], strict=True)):
            levels = ax.pcolormesh(*where, drive.target_dbm.T, cmap="Greys", vmin=-80, vmax=-40)
            barred = np.where(drive.excess_db.T > 0, 1.0, np.nan)
            ax.pcolormesh(*where, barred, cmap="Wistia", vmin=0, vmax=2, alpha=0.3)
            sent, broke, lowered = (
                np.isfinite(drive.backoffs_db[who]),
                drive.broke[who],
                drive.backoffs_db[who] > 0,
            )
            for shown, colour, label in (
                (~lowered & ~broke, "#0072B2", "full power"),
                (sent & lowered & ~broke, "#56E9C4", "lowered power"),
                (broke, "#D50000", "broke a limit"),
            ):
                ax.plot(
                    drive.seconds[shown], drive.beams[who, shown], ".", ms=3, c=colour, label=label
                )
            useful, violations, _ = drive.figures()[:, who]
            ax.set_title(
                f"{protocol}, {name}: {useful:.2f} useful, {violations:.1%} violations", size=10
            )
        row[0].set_ylabel("beam")
    for ax in axes[1]:
        ax.set_xlabel("seconds")
    axes[0, 0].fill([], [], c="#FFBD00", alpha=0.3, label="over a limit at full power")
    figure.colorbar(levels, ax=axes, label="the target's level (dBm)")
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=4,
        markerscale=3,
        frameon=False,
    )
    return figure


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/ns3"))
    parser.add_argument("--runs", type=int, default=10, help="for each row of the table")
    parser.add_argument("--seconds", type=float, default=5, help="the length of a run")
    parser.add_argument(
        "--docs", type=Path, help="also put the table and the picture in these docs"
    )
    options = parser.parse_args(arguments)
    if options.runs < 1 or not options.seconds >= 0.05:
        parser.error("--runs must be 1 or more, and --seconds 0.05 or more")
    if not has_ns3():
        sys.exit("This needs a C++ compiler and ns-3. On Debian: apt-get install g++ libns3-dev")
    folder = options.out.resolve()
    build(folder)
    drives = {
        (protocol, sight): [
            Drive(folder, protocol, sight, 1 + run, options.seconds) for run in range(options.runs)
        ]
        for protocol in RULES
        for sight in SIGHTS
    }
    text, figure = table(drives), picture(drives)
    (folder / "ns3.md").write_text(text, encoding="utf-8")
    figure.savefig(folder / "ns3.png")
    if options.docs:
        figure.savefig(options.docs / "images/ns3.png")
        page, mark = options.docs / "c.md", "<!-- make ns3 -->\n"
        before, _, after = page.read_text(encoding="utf-8").split(mark)
        page.write_text(mark.join([before, f"\n{text}\n", after]), encoding="utf-8")
    print(text, f"Results are in {options.out}", sep="\n")
    return drives


if __name__ == "__main__":
    main()
