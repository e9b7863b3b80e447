"""What a base station remembers of its street."""

import copy
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from botbeam._core.checks import check_number, check_size, real_tensor
from botbeam._core.units import check_unit, convert
from botbeam._runtime.progress import progress_bar
from botbeam.io import state_file
from botbeam.io.atomic import FilePath, write_atomically
from botbeam.tracking.site import rules
from botbeam.tracking.site.states import States, learn_states

# No level is this far from 0 dB, and no position this many metres from 0.
_MOST_DB = 1e4
_MOST_METRES = 1e9


class Site:
    """Earlier passes through one place, from which a `BeamTracker` knows what comes next.

    A pass is one user's way through the site, as a sweep of all beams at regular times. The log
    serves for the target and for the victims alike. Alike sweeps are merged, down to 1,024 states.

    Args:
        passes: A list of levels `[sweeps, beams]`. NaN is missing.
        unit: That of the levels: "dB" (or "dBm"), "power" or "amplitude".
        sweep_seconds: The time from one sweep to the next. Without it, or without the tracker's
            `slot_seconds`, a sweep is taken to last one slot.
        positions: A list of `[sweeps, 2 or 3]` in metres, for `tell_position`. NaN is missing.
        missing: "weaker" says that a missing level was under its sweep's weakest, as in reports.
        progress: Whether to show a progress bar.

    Attributes:
        sweep_seconds: As given.
        missing: As given.
        origin_deg: For a site that `botbeam learn` made from degrees, the latitude and longitude
            from which positions are metres east and north. Otherwise None.

    Example:
        >>> site = Site([sweeps_dbm], unit="dBm", sweep_seconds=0.1)
        >>> tracker = BeamTracker(64, [-70], unit="dBm", slot_seconds=0.01, site=site)
    """

    def __init__(
        self,
        passes: Any,
        *,
        unit: str,
        sweep_seconds: float | None = None,
        positions: Any = None,
        missing: str | None = None,
        progress: bool = False,
    ) -> None:
        self._describe(unit, sweep_seconds, missing, None)
        self._passes: list[np.ndarray] = []
        self._positions: list[np.ndarray] | None = None
        self._learn(passes, positions, progress)

    @property
    def beams(self) -> int:
        """How many beams a sweep has."""
        return self._states.levels.shape[1]

    @property
    def states(self) -> int:
        """How many states the sweeps have become."""
        return len(self._states.levels)

    def add(self, passes: Any, positions: Any = None, *, progress: bool = False) -> None:
        """Learn anew, with these passes too. Trackers that were made earlier keep the old site.

        Args:
            passes: A list of levels `[sweeps, beams]`, in the site's unit.
            positions: A list of `[sweeps, 2 or 3]`, if the site has positions.
            progress: Whether to show a progress bar.

        Example:
            >>> site.add([sweeps_dbm.flip(0)])
        """
        self._require_passes("grown")
        if (positions is None) != (self._positions is None):
            has = "no positions, so leave them out" if positions is not None else "positions"
            raise ValueError(f"the site has {has}" + ", so pass these too" * (positions is None))
        self._learn(passes, positions, progress)

    def save(self, path: FilePath) -> None:
        """Write one file, atomically. It holds the passes too, so that the site can still grow.

        Args:
            path: The file. One that exists is replaced.

        Example:
            >>> site.save("street.botbeam")
        """
        self._require_passes("saved")
        header, arrays = self._saved()
        arrays["log"] = torch.from_numpy(np.concatenate(self._passes))
        arrays["lengths"] = torch.tensor(list(map(len, self._passes)), device="cpu")
        if self._positions is not None:
            arrays["positions"] = torch.from_numpy(np.concatenate(self._positions))
        write_atomically(path, state_file.pack(header, arrays, state_file.SITE))

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """Read a file that `save` or `botbeam learn` wrote. Nothing in it is executed.

        Args:
            path: The file.

        Example:
            >>> site = Site.load("street.botbeam")
        """
        header, arrays = state_file.unpack(Path(path).read_bytes(), str(path), state_file.SITE)
        try:
            site = cls._revive(header, arrays)
            lengths = arrays["lengths"].tolist()
            site._passes = _checked_passes(arrays["log"].split(lengths), "dB", site.beams)
            if "positions" in arrays:
                site._positions = _checked_positions(arrays["positions"].split(lengths), lengths)
        except (KeyError, RuntimeError, TypeError, ValueError) as error:
            raise state_file.damaged(str(path), error, state_file.SITE) from error
        return site

    def learnt_states(self) -> States:
        return self._states

    def expect_unit(self, unit: str) -> None:
        # That of the passes which `add` is given from now on. Those that it holds are in dB.
        self._unit = check_unit(unit)

    def __repr__(self) -> str:
        log = f", from {len(self._passes):,} passes" * bool(self._passes)
        placed = ", with positions" * bool(self._states.places.shape[1])
        return f"Site({self.states:,} states of {self.beams:,} beams{log}{placed})"

    def _describe(self, unit: str, seconds: Any, missing: Any, origin_deg: Any) -> None:
        if missing is not None and not (isinstance(missing, str) and missing == "weaker"):
            raise ValueError(f'missing must be None or "weaker", got {missing!r:.80}')
        self._unit = check_unit(unit)
        self.sweep_seconds = (
            None if seconds is None else check_number("sweep_seconds", seconds, above=0)
        )
        self.missing = missing
        self.origin_deg: tuple[float, ...] | None = None
        if origin_deg is not None:
            latitude, longitude = (check_number("origin_deg", angle) for angle in origin_deg)
            self.origin_deg = latitude, longitude

    def _learn(self, passes: Any, positions: Any, progress: bool) -> None:
        new = _checked_passes(passes, self._unit, self.beams if self._passes else None)
        log = [*self._passes, *new]
        places = None
        if positions is not None:
            places = [*(self._positions or []), *_checked_positions(positions, list(map(len, new)))]
            if len({part.shape[1] for part in places}) > 1:
                raise ValueError("positions must all have 2 coordinates, or all 3")
        sweeps = sum(map(len, log))
        check_size("the site's log", 8 * sweeps * log[0].shape[1], "use fewer passes")
        if max(map(len, log)) < 2:
            raise ValueError(
                "a site needs a pass of two sweeps or more, to learn what follows what"
            )
        if not any((levels_db > -np.inf).any() for levels_db in log):
            raise ValueError("no level of the passes was heard; check their unit")
        with progress_bar(sweeps, "sweep", progress) as bar:
            self._states = learn_states(log, places, self.missing == "weaker", bar)
        self._passes = log
        self._positions = places

    def _require_passes(self, done: str) -> None:
        if not self._passes:
            raise ValueError(
                f"a tracker keeps a site's states but no passes, so this one cannot be {done}; "
                "use the site that the tracker was made with, or its file"
            )

    def _without_passes(self) -> "Site":
        site = copy.copy(self)
        site._passes = []
        site._positions = None
        return site

    def _saved(self) -> tuple[dict[str, Any], dict[str, Tensor]]:
        """All but the passes."""
        header = {
            "unit": self._unit,
            "sweep_seconds": self.sweep_seconds,
            "missing": self.missing,
            "origin_deg": self.origin_deg,
        }
        return header, {
            name: torch.from_numpy(part) for name, part in self._states._asdict().items()
        }

    @classmethod
    def _revive(cls, header: dict[str, Any], arrays: dict[str, Tensor]) -> Self:
        site = cls.__new__(cls)
        site._describe(
            *(header[name] for name in ("unit", "sweep_seconds", "missing", "origin_deg"))
        )
        site._passes = []
        site._positions = None
        site._states = _checked_states(States(*(arrays[name].numpy() for name in States._fields)))
        return site


def _as_list(name: str, given: Any) -> list[Tensor]:
    """One array `[sweeps, n]` is one pass."""
    if isinstance(given, str | bytes | dict) or not hasattr(given, "__len__"):
        raise ValueError(f"{name} must be a list with an array for each pass, got {given!r:.80}")
    parts = [given] if getattr(given, "ndim", 0) == 2 else given
    return [
        real_tensor(f"{name}[{n}]", part).detach().cpu().double() for n, part in enumerate(parts)
    ]


def _checked_passes(passes: Any, unit: str, beams: int | None) -> list[np.ndarray]:
    """Copies in dB."""
    log = []
    for number, levels in enumerate(_as_list("passes", passes)):
        if levels.ndim != 2 or not levels.numel():
            raise ValueError(
                f"passes[{number}] must be [sweeps, beams], with one of each or more, got shape "
                f"{list(levels.shape)}; pass a list with an array for each pass"
            )
        beams = beams or levels.shape[1]
        if levels.shape[1] != beams:
            raise ValueError(
                f"passes[{number}] has {levels.shape[1]} beams, but the others have {beams}; "
                "give each pass the same beams, with NaN for those that are missing"
            )
        if unit != "dB" and (levels < 0).any():
            raise ValueError(
                f'passes[{number}] is negative, which no {unit} is; for decibels pass unit="dB"'
            )
        levels_db = convert(levels, unit, "dB").masked_fill(levels.isnan(), torch.nan)
        if (levels_db > _MOST_DB).any():
            raise ValueError(
                f"passes[{number}] has +inf or too large a level; use NaN for a failed one"
            )
        log.append(levels_db.masked_fill(levels_db < -_MOST_DB, -torch.inf).float().numpy())
    if not log:
        raise ValueError("passes is empty; pass a list with an array [sweeps, beams] for each pass")
    return log


def _checked_positions(positions: Any, lengths: list[int]) -> list[np.ndarray]:
    """Copies, with each gap filled in along its pass."""
    given = _as_list("positions", positions)
    if len(given) != len(lengths):
        raise ValueError(f"there are {len(lengths)} passes, but positions for {len(given)}")
    filled = []
    for number, (part, sweeps) in enumerate(zip(given, lengths, strict=True)):
        if part.shape not in ((sweeps, 2), (sweeps, 3)):
            raise ValueError(
                f"positions[{number}] must be [{sweeps}, 2] or [{sweeps}, 3], with a row for each "
                f"sweep of its pass, got shape {list(part.shape)}"
            )
        known = (~part.isnan().any(1)).nonzero()[:, 0]
        if not len(known) or (part.abs() > _MOST_METRES).any():
            raise ValueError(f"positions[{number}] must be finite metres, of which not all are NaN")
        columns = [np.interp(np.arange(sweeps), known.numpy(), x) for x in part[known].numpy().T]
        filled.append(np.stack(columns, 1))
    return filled


def _checked_states(states: States) -> States:
    """Compiled code checks no index, so a file's must be in range."""
    count, beams = states.levels.shape
    shapes = [
        *[(count, beams)] * 2,
        *[(count,)] * 3,
        *[(count, rules.AHEAD)] * 2,
        (count, rules.ALIKE),
        (count, states.places.shape[-1]),
        *[()] * 3,
    ]
    for name, part, shape in zip(States._fields, states, shapes, strict=True):
        is_index = name in ("ahead", "hops")
        fits = part.dtype == np.int64 if is_index else part.dtype.kind == "f"
        if part.shape != shape or not fits or not np.isfinite(part).all():
            raise ValueError(f"its {name} do not fit")
        if is_index and not (0 <= part.min() <= part.max() < count):
            raise ValueError(f"its {name} are out of range")
    shares = (states.shares, states.starts, states.ends, states.ahead_chances)
    positive = states.levels.min() > 0 and states.scatter > 0 and states.floor > 0
    if not positive or states.places.shape[1] > 3 or any(((x < 0) | (x > 1)).any() for x in shares):
        raise ValueError("its states are out of range")
    return states
