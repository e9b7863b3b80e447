"""From the names of recordings to an `Environment`, with no policy played."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from botbeam._core.checks import Device, check_device, check_integer, real_tensor
from botbeam._core.units import check_unit, convert
from botbeam.experiments.recorded import codebooks, gaps
from botbeam.experiments.recorded.joining import join
from botbeam.io import ReadOptions, Recording, read_recording
from botbeam.io.atomic import FilePath
from botbeam.io.codebook_file import CodebookFile
from botbeam.io.names import listed
from botbeam.io.positions import in_metres
from botbeam.radio import AntennaArray, Codebook, Environment, ReceiverNoise
from botbeam.radio.protocols import Protocol, get_protocol

_SAMPLES_AT_ONCE = 2**22
Source = FilePath | Recording


@dataclass
class Recorded:
    """Recordings joined into one, with their codebook.

    Attributes:
        values: Levels in the unit, or a channel, `[slots, users, beams or antennas]`.
        absent, empty: As in `Recording`, and of the shape that was read.
        beam_ids: The user's name for each of the codebook's beams, or else its number.
        notes: What was assumed, beyond each recording's own notes.
        slot_seconds: The time from one slot to the next, or None if it is not known.
        pass_starts: The first slot of each pass.
        positions: The target's `[slots, 2 or 3]`, as the log has them, or None.
    """

    recordings: list[Recording]
    values: Tensor
    absent: Tensor
    empty: Tensor
    codebook: Codebook
    beam_ids: list[str]
    notes: list[str]
    slot_seconds: float | None
    pass_starts: tuple[int, ...]
    positions: Tensor | None

    def __str__(self) -> str:
        beams = f"beams: {self.codebook}, with IDs {listed(self.beam_ids, 8)}"
        seconds = self.slot_seconds
        time = f"{seconds:g} s" if seconds else "not known; give it with --slot-seconds"
        return "\n".join(
            [*map(str, self.recordings), beams, f"time between slots: {time}", *self.notes]
        )

    def facts(self) -> dict[str, Any]:
        """The same as JSON values."""
        return {
            "recordings": [recording.facts() for recording in self.recordings],
            "codebook": self.codebook.kind,
            "beam_ids": self.beam_ids,
            "slot_seconds": self.slot_seconds,
            "pass_starts": list(self.pass_starts),
            "notes": self.notes,
        }


def recorded_environment(
    target: Source,
    victims: Sequence[Source] = (),
    thresholds: Sequence[float] = (),
    *,
    unit: str,
    users: Sequence[int] | None = None,
    unmeasured: str | None = None,
    noise_floor_db: float | None = None,
    protocol: Protocol | str | None = None,
    seed: int = 0,
    device: Device = None,
    dtype: torch.dtype = torch.float64,
    **options: Any,
) -> tuple[Environment, Recorded]:
    """What `replay` plays on, and what was read and assumed. It takes `replay`'s arguments."""
    unit = check_unit(unit)
    device = check_device(device)
    protocol = None if protocol is None else get_protocol(protocol)
    if unmeasured not in (None, *gaps.CHOICES):
        raise ValueError(f"unmeasured must be one of {', '.join(gaps.CHOICES)}, got {unmeasured!r}")
    limits = real_tensor("thresholds", thresholds).numel()
    found = load(target, victims, unit=unit, users=users, **options)
    count = found.values.shape[1]
    if count > 1 and users is None and not limits and not victims:
        found.notes.append(
            f"no --threshold was given, so only the first of the {count} users is played"
        )
        found.values, found.absent, found.empty = (
            part[:, :1] for part in (found.values, found.absent, found.empty)
        )
    elif count != limits + 1:
        raise ValueError(
            f"there are {count - 1} victims but {limits} thresholds; "
            "give one --threshold for each, or choose --users"
        )
    found.values, found.pass_starts = gaps.fill(
        found.values,
        found.absent | found.empty,
        found.absent,
        found.pass_starts,
        unmeasured,
        found.notes,
    )
    if found.positions is not None and unmeasured == "skip":
        found.positions = found.positions[~(found.absent | found.empty).flatten(1).any(1)]
    if found.slot_seconds:
        # The slots that are skipped took time too.
        found.slot_seconds *= len(found.absent) / len(found.values)
    data: dict[str, Any] = {"channel" if found.values.is_complex() else "levels": found.values}
    environment = Environment(
        thresholds,
        unit=unit,
        codebook=found.codebook,
        noise=None if noise_floor_db is None else ReceiverNoise(noise_floor_db),
        slot_seconds=found.slot_seconds,
        seed=seed,
        device=device,
        dtype=dtype,
        **data,
    )
    return environment.with_passes(found.pass_starts).with_protocol(protocol), found


def locate(environment: Environment, found: Recorded, origin_deg: tuple[float, ...] | None) -> None:
    """Give the environment the log's positions, in the metres of a site with this origin."""
    if found.positions is None:
        return
    if found.recordings[0].in_degrees != (origin_deg is not None):
        kinds = ("metres", "degrees")[:: 1 if origin_deg is None else -1]
        raise ValueError(
            "the site was learnt from positions in {}, but these are in {}".format(*kinds)
        )
    positions = found.positions.numpy()
    environment.positions = positions if origin_deg is None else in_metres(positions, origin_deg)


def load(
    target: Source,
    victims: Sequence[Source] = (),
    *,
    unit: str,
    codebook: Any = None,
    users: Sequence[int] | None = None,
    beam_order: Sequence[int] | None = None,
    key: str | Sequence[str] | None = None,
    channel_beams: str | None = None,
    **options: Any,
) -> Recorded:
    """Read and join the recordings, and find their codebook.

    Args:
        key: One for all recordings, or one for each.
        channel_beams: The codebook for a channel, if none is given.
    """
    if isinstance(victims, str | os.PathLike | Recording):
        raise ValueError("victims must be a list of recordings")
    sources = [target, *victims]
    spec = codebooks.parse(codebook)
    keys = [key] if key is None or isinstance(key, str) else list(key)
    if len(keys) not in (1, len(sources)):
        raise ValueError(f"give --key once, or once for each of the {len(sources)} recordings")
    if isinstance(spec, CodebookFile) and spec.codebook.weights is not None:
        options["array"] = options.get("array") or AntennaArray(spec.codebook.weights.shape[1])
    # The positions are the target's.
    of_victims = [options | {"positions": None}] * len(victims)
    recordings = [
        source
        if isinstance(source, Recording)
        else read_recording(source, unit=unit, width=codebooks.known_size(spec), key=key, **own)
        for source, key, own in zip(
            sources, keys * len(sources), [options, *of_victims], strict=False
        )
    ]
    log = join(recordings, unit, codebooks.pair_shape(spec, recordings[0]))
    assert log.absent is not None
    assert log.empty is not None
    parts = [log.values, log.absent, log.empty]
    notes = log.notes
    if users is not None:
        last = log.values.shape[1] - 1
        chosen = [check_integer("each of --users", user, 0, last) for user in users]
        parts = [part[:, chosen] for part in parts]
    if spec is None and channel_beams and log.values.is_complex():
        spec = codebooks.parse(channel_beams)
        notes.append(
            f"no --codebook was given, so the channel is seen through {channel_beams} beams"
        )
    book, ids = codebooks.resolve(spec, log, options.get("array"), notes)
    ids = ids or list(map(str, range(len(book))))
    if parts[0].ndim > 3:
        levels = _wideband_levels(parts[0], book.require_weights("a channel"), unit)
        parts = [levels, *[torch.zeros_like(levels, dtype=torch.bool)] * 2]
    if beam_order is not None:
        order = _order(beam_order, ids, spec is None and not log.beam_shape)
        parts = [part[..., order] for part in parts]
        ids = [ids[place] for place in order]
        book = Codebook(len(ids))
    elif spec is None:
        notes += _doubts(book, ids, convert(parts[0][:, 0], unit, "amplitude"))
    seconds = ReadOptions(slot_seconds=options.get("slot_seconds")).slot_seconds or log.slot_seconds
    return Recorded(
        recordings,
        parts[0],
        parts[1],
        parts[2],
        book,
        ids,
        notes,
        seconds,
        log.pass_starts,
        log.positions,
    )


def _wideband_levels(channel: Tensor, weights: Tensor, unit: str) -> Tensor:
    """For a channel `[slots, users, antennas, subcarriers]`."""
    parts = channel.split(max(1, _SAMPLES_AT_ONCE // (channel[0, :, 0].numel() * len(weights))))
    powers = torch.cat([(weights @ part.to(weights)).abs().square().mean(-1) for part in parts])
    return convert(powers, "power", unit)


def _order(beam_order: Sequence[int], ids: list[str], is_allowed: bool) -> list[int]:
    """Places from 0 or, if they cannot be that, the log's own IDs."""
    names = list(map(str, beam_order))
    if is_allowed and sorted(beam_order) == list(range(len(ids))):
        return list(beam_order)
    if is_allowed and sorted(names) == sorted(ids):
        return list(map({name: place for place, name in enumerate(ids)}.__getitem__, names))
    raise ValueError(
        f"--beam-order must list 0 to {len(ids) - 1}, or the log's IDs, once each; "
        "a --codebook and a log of pairs need none"
    )


def _doubts(book: Codebook, ids: list[str], amplitudes: Tensor) -> list[str]:
    """Whether the codebook that was assumed is likely to be the wrong kind."""
    if book.kind == "unordered":
        return [
            "sector IDs are taken to be in no order; if they are in one, pass --codebook ordered"
        ]
    if book.kind != "ordered":
        return []
    fix = "pass --codebook unordered, --codebook grid:COLUMNSxROWS or --beam-order"
    sample = amplitudes[:: max(1, len(amplitudes) // 500)]
    # Columns side by side that differ about as much as any two do.
    can_tell = len(ids) >= 8 and (sample > 0).double().mean() > 0.5
    if can_tell and sample.diff(dim=1).square().mean() > 0.8 * 2 * sample.var(1).mean():
        return [f"neighbouring beams are unalike: if they are not in angular order, {fix}"]
    if (
        all(map(str.isdecimal, ids))
        and len(torch.tensor(list(map(float, ids)), device="cpu").diff().unique()) > 1
    ):
        return [f"the beams' IDs skip numbers: if they are not neighbours in angle, {fix}"]
    return []
