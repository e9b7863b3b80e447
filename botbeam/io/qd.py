"""Ray-traced paths from NIST's Q-D realization software, as channels."""

import itertools
import json
import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import torch

from botbeam._core.checks import check_size
from botbeam.io.block import Block
from botbeam.io.files import kind_of, text_lines
from botbeam.io.options import ReadOptions

_DEFAULT_CARRIER_HZ = 60e9
_SETTINGS = "paraCfgCurrent.txt"
_TEXT_LINES = 7
_FIELDS = ("Delay", "Gain", "Phase", "AODEL", "AODAZ")
# For each step, the five fields above, each with one value for each path.
_Steps = list[list[list[float]]]


def is_qd(path: Path) -> bool:
    if kind_of(path) != "text":
        return False
    if _is_json(path) or re.fullmatch(r"Tx\d+Rx\d+\.txt", path.name, re.IGNORECASE):
        return True
    lines = (line.strip() for line in text_lines(path) if line.strip() not in ("", "0"))
    count = next(lines, "")
    delays = next(lines, "").rstrip(",").split(",")
    return count == str(len(delays)) and all(
        re.fullmatch(r"[\d.]+e-\d+", delay.strip(), re.IGNORECASE) for delay in delays
    )


def read_qd(path: Path, options: ReadOptions) -> Block:
    """The narrowband channel `[steps, links, antennas]` at the transmitter's array."""
    settings = _settings(path)
    notes = list[str]()
    if _is_json(path):
        links = _json_links(path, options)
    else:
        links = [_one_array_pair(path, _text_steps(path), settings, options, notes)]
    if options.array is None:
        raise ValueError(
            f"{path} holds paths, not antennas; give the array with --array, such as 16 or 8x8"
        )
    if len({len(steps) for steps in links}) > 1 or not links[0]:
        raise ValueError(
            f"{path}: the links have {[len(steps) for steps in links]} steps, which must be "
            "equal and not 0"
        )
    shape = len(links[0]), len(links), len(options.array)
    check_size(f"the channel of {path}", 2 * math.prod(shape), "use a smaller --array")
    carrier = _DEFAULT_CARRIER_HZ
    origin = "the software's default; see --carrier-hz"
    if options.carrier_hz or "carrierfrequency" in settings:
        carrier = options.carrier_hz or settings["carrierfrequency"]
        origin = "as given" if options.carrier_hz else f"from {_SETTINGS}"
    is_whole_phase = _is_whole_phase(links[0], carrier, settings, options, notes)
    channel = torch.zeros(shape, dtype=torch.complex128, device="cpu")
    for link, steps in enumerate(links):
        for step, fields in enumerate(steps):
            delay, gain_db, phase, zenith, azimuth = torch.tensor(
                fields, dtype=torch.float64, device="cpu"
            )
            turn = -phase if is_whole_phase else phase - 2 * math.pi * carrier * delay
            channel[step, link] = torch.polar(10 ** (gain_db / 20), turn) @ options.array.response(
                (azimuth - options.facing_deg).deg2rad(), (90 - zenith).deg2rad()
            )
    silent = sum(not fields[0] for steps in links for fields in steps)
    notes += [f"Q-D paths at {carrier / 1e9:g} GHz ({origin})", f"{silent:,} steps with no path"]
    seconds = settings.get("totaltimeduration", 0) / (
        settings.get("numberoftimedivisions") or math.inf
    )
    times = seconds * np.arange(len(channel))
    return Block(channel.numpy(), notes, "slot,user,antenna", is_keyed=True, times=times)


def _is_json(path: Path) -> bool:
    start = "".join(line.strip() for line in itertools.islice(text_lines(path), 5))
    return path.suffix.lower() in (".json", ".jsonl") or start.lstrip("[ ").startswith("{")


def _settings(path: Path) -> dict[str, float]:
    """The software keeps its settings in Input, and its traces in Output/Ns3/QdFiles."""
    for folder in list(path.resolve().parents)[:4]:
        for file in (folder / _SETTINGS, folder / "Input" / _SETTINGS):
            if file.is_file() and (folder == path.resolve().parent or file.parent != folder):
                text = "".join(text_lines(file)).lower().replace("true", "1").replace("false", "0")
                pairs = re.findall(r"(?m)^(\w+)[ \t,=]+(\d+\.?\d*(?:e\+?\d+)?)\s*$", text)
                return {name: float(value) for name, value in pairs}
    return {}


def _is_whole_phase(
    steps: _Steps,
    carrier: float,
    settings: dict[str, float],
    options: ReadOptions,
    notes: list[str],
) -> bool:
    """Whether the phase field is a lag that holds the delay's part, or only the bounces' π."""
    found = options.phase_output
    origin = "as given"
    if found is None and "enablephaseoutput" in settings:
        found = bool(settings["enablephaseoutput"])
        origin = f"from {_SETTINGS}"
    if found is None:
        # The strongest path is a mirror's or the direct one, and not a diffuse ray.
        strongest = [np.array(fields)[:3, np.argmax(fields[1])] for fields in steps if fields[0]]
        delay, _, phase = np.reshape(strongest or [np.zeros(3)], (-1, 3)).T
        plain, whole = (
            np.mean(abs(np.sin(rest)) < 0.1)
            for rest in (phase, phase - 2 * np.pi * carrier * delay)
        )
        found = bool(whole > max(plain, 0.8))
        origin = "judged by the phases"
        if max(plain, whole) <= 0.8 and not settings:
            origin = "warning: this is a guess; pass --phase-output or --no-phase-output"
    notes.append(f"enablePhaseOutput is {int(found)} ({origin})")
    return found


def _one_array_pair(
    path: Path, blocks: _Steps, settings: dict[str, float], options: ReadOptions, notes: list[str]
) -> _Steps:
    """Each step of a text trace has a block of paths for each pair of the nodes' arrays."""
    count = options.array_pairs
    steps = int(settings.get("numberoftimedivisions", 0))
    if count is None and steps:
        count = math.ceil(len(blocks) / steps)
        if len(blocks) < steps:
            notes.append(f"warning: {_SETTINGS} has {steps:,} steps, which is more than this")
    elif count is None and (period := _period(blocks)) > 1:
        raise ValueError(
            f"{path} has no {_SETTINGS} beside it, and seems to hold {period} pairs of arrays in "
            f"each step; pass --array-pairs {period} --pick array=0, or --array-pairs 1"
        )
    count = count or 1
    if len(blocks) % count or (options.array_pairs is None and count > 1 and len(blocks) % steps):
        raise ValueError(
            f"{path} has {len(blocks):,} blocks of paths, which do not divide among its steps and "
            "pairs of arrays; say how many pairs there are with --array-pairs, or use the JSON form"
        )
    index = options.pick.get("array", 0 if count == 1 else -1)
    if not 0 <= index < count:
        raise ValueError(
            f"{path} holds {count} pairs of arrays in each step; "
            f"choose one with --pick array=0 to {count - 1}"
        )
    notes += [f"pair {index} of the {count} pairs of arrays"] * (count > 1)
    return blocks[index::count]


def _period(blocks: _Steps) -> int:
    """The number of arrays, if the first delay moves in a pattern that no one link's would."""
    delays = np.array([min(fields[0], default=0.0) for fields in blocks])
    for count in range(2, min(len(delays) // 3, 64) + 1):
        if not len(delays) % count:
            steps = delays.reshape(-1, count)
            within, between = (np.median(abs(np.diff(steps, axis=axis))) for axis in (1, 0))
            # The arrays are either far closer together than one step's move, or far further apart.
            together = np.ptp(steps, axis=1).max() < 0.1 * between
            apart = within > 3 * abs(np.diff(steps, axis=0)).max()
            if together or apart:
                return count
    return 1


def _text_steps(path: Path) -> _Steps:
    lines = (
        (number, line.strip().rstrip(","))
        for number, line in enumerate(text_lines(path), 1)
        if line.strip()
    )
    steps = []
    for number, text in lines:
        if not text.isdecimal():
            raise ValueError(
                f"{path}, line {number}: expected a count of paths, found {text[:30]!r}"
            )
        fields = []
        for _ in range(_TEXT_LINES if int(text) else 0):
            number, line = next(lines, (number, ""))
            if not line:
                raise ValueError(f"{path}, line {number}: the file ends in the middle of a step")
            fields.append(_numbers(line.split(","), int(text), f"{path}, line {number}"))
        steps.append(fields[: len(_FIELDS)] or [[]] * len(_FIELDS))
    return steps


def _json_links(path: Path, options: ReadOptions) -> list[_Steps]:
    text = "".join(text_lines(path))
    decoder = json.JSONDecoder()
    position = 0
    line = 1
    links: dict[tuple[int, ...], tuple[int, Any]] = {}
    while found := re.compile(r"\{").search(text, position):
        line += text.count("\n", position, found.start())
        try:
            link, position = decoder.raw_decode(text, found.start())
            # The sensing branch of the software writes paaTx for PAA_TX, and aodEl for AODEL.
            link = {name.lower().replace("_", ""): value for name, value in link.items()}
            ends = link["tx"], link["rx"], link.get("paatx", 0), link.get("paarx", 0)
            links[tuple(map(int, ends))] = line, link
        except json.JSONDecodeError as error:
            raise ValueError(
                f"{path}, line {error.lineno}: the JSON is cut short or damaged ({error.msg})"
            ) from None
        except (KeyError, RecursionError, TypeError, ValueError):
            raise ValueError(
                f"{path}, line {line}: this is not a Q-D link, with TX and RX numbers; "
                "save other logs as CSV"
            ) from None
        line += text.count("\n", found.start(), position)
    wanted = [(*link, 0, 0)[:4] for link in options.link] or list(links)
    if (
        not wanted
        or (not options.link and len(links) > 1)
        or any(link not in links for link in wanted)
    ):
        names = " ".join(",".join(map(str, link if any(link[2:]) else link[:2])) for link in links)
        raise ValueError(
            f"{path}: choose with --link TX,RX, or TX,RX,TX_PAA,RX_PAA for a pair of arrays, "
            f"the target's first, from: {names or 'nothing'}"
        )
    return [_json_steps(links[link][1], f"{path}, line {links[link][0]}") for link in wanted]


def _json_steps(link: dict[str, Any], place: str) -> _Steps:
    columns: list[Any] = [link.get(name.lower()) for name in _FIELDS]
    if not all(isinstance(column, list) and len(column) == len(columns[0]) for column in columns):
        raise ValueError(
            f"{place}: {', '.join(_FIELDS)} must be lists with one entry for each step"
        )
    steps = []
    for step, entries in enumerate(zip(*columns, strict=True)):
        # MATLAB writes a lone path as a bare number, and a missing one as null.
        paths = [
            [x for x in (entry if isinstance(entry, list) else [entry]) if x is not None]
            for entry in entries
        ]
        steps.append([_numbers(values, len(paths[0]), f"{place}, step {step}") for values in paths])
    return steps


def _numbers(items: list[Any], count: int, place: str) -> list[float]:
    try:
        values = [float(item) for item in items]
    except (TypeError, ValueError) as error:
        raise ValueError(f"{place}: {error}") from None
    if len(values) != count or not all(map(math.isfinite, values)):
        raise ValueError(
            f"{place}: expected a finite value for each of {count} paths, got {len(values)}: "
            f"{values!r:.60}"
        )
    return values
