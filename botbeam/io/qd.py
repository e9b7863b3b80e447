"""Ray-traced paths from NIST's Q-D realization software, as channels."""

import json
import math
import re
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from botbeam._checks import check_size
from botbeam.io.options import ReadOptions
from botbeam.io.rows import text_lines

_DEFAULT_CARRIER_HZ = 60e9
_TEXT_LINES = 7
_FIELDS = ("Delay", "Gain", "Phase", "AODEL", "AODAZ")
# For each step, the five fields above, each with one value for each path.
_Steps = list[list[list[float]]]


def is_qd(path: Path) -> bool:
    if path.suffix.lower() in (".json", ".jsonl") or re.fullmatch(
        r"Tx\d+Rx\d+\.txt", path.name, re.IGNORECASE
    ):
        return True
    if path.suffix.lower() != ".txt":
        return False
    lines = (line.strip() for line in text_lines(path) if line.strip() not in ("", "0"))
    count, delays = next(lines, ""), next(lines, "").split(",")
    return count == str(len(delays)) and all(
        re.fullmatch(r"[\d.]+e-\d+", delay.strip(), re.IGNORECASE) for delay in delays
    )


def read_qd(path: Path, options: ReadOptions) -> tuple[Tensor, list[str]]:
    """The narrowband channel `[steps, links, antennas]` at the transmitter's array, and notes."""
    links = [_text_steps(path)] if path.suffix.lower() == ".txt" else _json_links(path, options)
    if options.array is None:
        raise ValueError(
            f"{path} holds paths, not antennas; give the array with --array, such as 16 or 8x8"
        )
    if len({len(steps) for steps in links}) > 1 or not links[0]:
        raise ValueError(
            f"{path}: the links have {[len(steps) for steps in links]} steps, which must be "
            "equal and not 0"
        )
    check_size(
        f"the channel of {path}",
        2 * len(links) * len(links[0]) * len(options.array),
        "use a smaller --array",
    )
    carrier, origin = _carrier(path, options)
    channel = torch.zeros(len(links[0]), len(links), len(options.array), dtype=torch.complex128)
    for link, steps in enumerate(links):
        for step, fields in enumerate(steps):
            delay, gain_db, phase, zenith, azimuth = torch.tensor(fields, dtype=torch.float64).view(
                len(_FIELDS), len(fields[0])
            )
            # The phase field holds only what reflections add; the delay gives the rest.
            gains = torch.polar(10 ** (gain_db / 20), phase - 2 * math.pi * carrier * delay)
            channel[step, link] = gains @ options.array.response(
                (azimuth - options.facing_deg).deg2rad(), (90 - zenith).deg2rad()
            )
    silent = sum(not fields[0] for steps in links for fields in steps)
    return channel, [
        f"Q-D paths at {carrier / 1e9:g} GHz ({origin})",
        f"{silent:,} steps with no path",
    ]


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
    text, decoder, position, line = "".join(text_lines(path)), json.JSONDecoder(), 0, 1
    links: dict[tuple[int, ...], tuple[int, Any]] = {}
    while found := re.compile(r"\{").search(text, position):
        line += text.count("\n", position, found.start())
        try:
            link, position = decoder.raw_decode(text, found.start())
            links[
                (
                    int(link["TX"]),
                    int(link["RX"]),
                    int(link.get("PAA_TX", 0)),
                    int(link.get("PAA_RX", 0)),
                )
            ] = (line, link)
        except json.JSONDecodeError as error:
            raise ValueError(
                f"{path}, line {error.lineno}: the JSON is cut short or damaged ({error.msg})"
            ) from None
        except (KeyError, RecursionError, TypeError, ValueError):
            raise ValueError(
                f"{path}, line {line}: this is not a Q-D link, with TX and RX numbers"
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
            f"{path}: choose with --link TX,RX, the target's first, from: {names or 'nothing'}"
        )
    return [_json_steps(links[link][1], f"{path}, line {links[link][0]}") for link in wanted]


def _json_steps(link: dict[str, Any], place: str) -> _Steps:
    columns: list[Any] = [link.get(name) for name in _FIELDS]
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


def _carrier(path: Path, options: ReadOptions) -> tuple[float, str]:
    if options.carrier_hz is not None:
        return options.carrier_hz, "as given"
    # The software keeps its settings in Input, and its traces in Output/Ns3/QdFiles.
    for folder in (path.parent, path.resolve().parent.parent.parent.parent / "Input"):
        settings = folder / "paraCfgCurrent.txt"
        if settings.is_file() and (
            found := re.search(
                r"carrierFrequency\s+(\d[\d.]*(e\+?\d+)?)",
                "".join(text_lines(settings)),
                re.IGNORECASE,
            )
        ):
            return float(found[1]), f"from {settings.name}"
    return _DEFAULT_CARRIER_HZ, "the software's default; see --carrier-hz"
