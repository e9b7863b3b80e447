"""The time that an exported tracker takes, where there is a C compiler."""

import ctypes
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from botbeam.experiments.benchmarks.timing import Link, Result, duel
from botbeam.policies import BeamTracker
from botbeam.radio import Environment, Reporting
from botbeam.tracking.blocks import aligned_bytes

# 5G at 120 kHz, with a report every 20 ms that comes 4 ms late.
_SLOT_SECONDS = 125e-6
_EVERY = 160
_AGE = 32
_LINKS = 200


def c_rows(environment: Environment, quick: bool = False) -> Iterator[Result]:
    """Nothing without Linux and a C compiler, which is `$CC` or else `cc`."""
    compiler = shlex.split(os.environ.get("CC") or "cc")
    if sys.platform != "linux" or not shutil.which(compiler[0]):
        return
    slots, links = (10, 2) if quick else (1_000, _LINKS)
    python = Link(BeamTracker, environment)
    native, portable = (_Exported(python, cpu, compiler) for cpu in ("native", "portable"))
    what = f"C, {len(environment.codebook)} beams, cpu native"
    yield duel(what, native.probes, python.probes, "the same through Python", (slots, slots))
    result = duel("C, cpu portable", portable.probes, native.probes, "cpu native", (slots, slots))
    yield replace(result, note=f"{1 / result.ratio:.2f} times as long")

    reported = Link(BeamTracker, environment, slot_seconds=_SLOT_SECONDS)
    native, portable = (_Exported(reported, cpu, compiler, links) for cpu in ("native", "portable"))
    what = f"C, 20 ms of one of {links} links, cpu native"
    result = duel(what, native.periods, portable.periods, "cpu portable", (5, 5))
    fast, slow = (
        1e6 * _SLOT_SECONDS * _EVERY / mean
        for _, mean, _ in (result.times_us, result.against_times_us)
    )
    note = f"one core carries {fast:,.0f} links, or {slow:,.0f} if portable"
    yield replace(result, note=f"{note}; {_EVERY} slots and each user's report")


class _Exported:
    """Links that start as `link`'s tracker is now. Its methods are `Player`s."""

    def __init__(self, link: Link, cpu: str, compiler: list[str], links: int = 1) -> None:
        players = resources.files(__package__).joinpath("c_players.c").read_bytes()
        with tempfile.TemporaryDirectory() as folder:
            link.policy.export(folder, cpu=cpu)
            Path(folder, "players.c").write_bytes(players)
            build = ["-O2", "-shared", "-fPIC", "players.c", "botbeam.o", "-lm", "-o", "players.so"]
            built = subprocess.run([*compiler, *build], cwd=folder, capture_output=True, text=True)
            if built.returncode:
                raise OSError(f"{compiler[0]} failed; set CC to another compiler\n{built.stderr}")
            self._library = ctypes.CDLL(str(Path(folder, "players.so")))
        self._library.botbeam_size.restype = ctypes.c_size_t
        size = self._library.botbeam_size()
        self._memory = aligned_bytes(links, size)
        self._played = 0
        for block in self._memory:
            self._library.botbeam_init(block.ctypes, ctypes.c_size_t(size))
        readings = link.readings.cpu().double()
        self._levels_db = readings.numpy()
        beams, levels_db = Reporting().report(readings.mT)
        self._reports = beams.int().numpy(), levels_db.numpy()

    def probes(self, slots: int) -> list[float]:
        """`botbeam_ask` and `botbeam_tell`."""
        seconds = np.zeros(slots)
        levels_db = self._levels_db
        self._play("probes", levels_db.ctypes, len(levels_db), self._played, slots, seconds.ctypes)
        self._played += slots
        return seconds.tolist()

    def periods(self, count: int) -> list[float]:
        """For each link, which has the channel at a time of its own."""
        seconds = np.zeros((count, 1))
        links = len(self._memory)
        for taken in seconds:
            now = (self._played + np.arange(links)) % len(self._levels_db)
            beams, levels_db = (np.ascontiguousarray(part[now]) for part in self._reports)
            report = beams.ctypes, levels_db.ctypes, beams.shape[-1]
            self._play("period", links, _EVERY, _AGE, *report, taken.ctypes)
            self._played += 1
        return (seconds[:, 0] / links).tolist()

    def _play(self, name: str, *arguments: Any) -> None:
        if getattr(self._library, name)(self._memory.ctypes, *arguments):
            raise RuntimeError("the exported tracker refused a call")
