"""A geometric multipath channel: moving users, fixed scatterers, blockage."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from botbeam._core.checks import (
    MAX_VICTIMS,
    Device,
    check_device,
    check_dtype,
    check_integer,
    check_links,
    check_number,
    check_seed,
    check_size,
    real_tensor,
)
from botbeam._core.random import seeded_rows
from botbeam.radio.arrays import AntennaArray

LIGHT_SPEED_MPS = 299_792_458.0
# The array is at the origin and faces +x. Users and scatterers stay in this (x, y, z) box.
_BOX_CORNER_M = (8.0, -25.0, -8.0)
_BOX_SIZE_M = (22.0, 50.0, 10.0)
_UNIT_GAIN_RANGE_M = 20.0
_PHASORS_AT_ONCE = 2**22
_USER_HEIGHT_M = 1.5
_BYSTANDER_SHARE = 0.7  # of the way to the target
# A wall stands up to this far outside the box, and reflects to a user in some spells only.
_WALL_SETBACK_M = 10.0
_WALL_SEEN_SHARE = 0.8
_WALL_SPELL_SLOTS = 250
_WALL_LOSS_SPREAD_DB = 4.0

_Draw = Callable[..., Tensor]
#: Some slots and, for each kind of path, how it leaves our array, `[links, slots, users, paths,
#: antennas]`, and how it arrives at the user's, with its gain.
_Paths = tuple[slice, list[tuple[Tensor, Tensor]]]


@dataclass(frozen=True)
class Scene:
    """What to simulate. User 0 is the target, and the others are victims.

    Each user has a direct path and single-bounce paths through scatterers of its own. A path's
    phase follows its length, so Doppler shifts and fading come from the motion.

    Args:
        array: The transmitter's antennas.
        victims: The number of users besides the target.
        carrier_hz: The carrier frequency.
        slot_s: The duration of a slot.
        scattered_paths: Single-bounce paths for each user.
        rician_k_db: The direct path's power over the scattered paths', at 20 m. None removes
            the direct path. There, the mean power on each antenna is 1.
        speed_mps: Every user's speed. Users bounce off the edges of a 22 m × 50 m area.
        turn_rad: The standard deviation of the change of heading in a slot. At 0 users go
            straight; at π or more they take a random direction in every slot.
        blockage_share: The long-run share of slots in which a direct path is blocked.
        blockage_slots: How long a blockage lasts.
        blockage_db: How much a blockage takes from the direct path.
        changes: Slots at which all users and scatterers are placed anew.
        starts_m: Each user's (x, y, z) at the start and after each change. Random by default.
        headings_rad: Each user's first heading, from +x towards +y. Random by default.
        ground_loss_db: Adds a bounce off the ground, which beats against the direct path and is
            blocked with it.
        walls: Random walls around the area. Their reflections move with the user, and come and go.
        wall_loss_db: What a wall's bounce typically costs.
        spin_rad: How far the array turns in a slot, to and fro as on a turntable.
        spin_span_rad: How far it turns to each side.
        bystander_slots: For this long, the first victim stands in the target's direct path.
        sway_rad: How far a user's own array sways to each side.
        sway_slots: The period of that sway.
        near_field: Whether wavefronts are spheres at the array, which matters if it is large.

    Example:
        >>> scene = Scene(AntennaArray(16), victims=1, speed_mps=10, blockage_share=0.1)
    """

    array: AntennaArray
    victims: int = 2
    carrier_hz: float = 28e9
    slot_s: float = 0.01
    scattered_paths: int = 5
    rician_k_db: float | None = 10.0
    speed_mps: float = 1.5
    turn_rad: float = 0.0
    blockage_share: float = 0.0
    blockage_slots: int = 50
    blockage_db: float = 25.0
    changes: tuple[int, ...] = ()
    starts_m: tuple[tuple[float, float, float], ...] | None = None
    headings_rad: tuple[float, ...] | None = None
    ground_loss_db: float | None = None
    walls: int = 0
    wall_loss_db: float = 8.0
    spin_rad: float = 0.0
    spin_span_rad: float = 0.6
    bystander_slots: int = 0
    sway_rad: float = 0.0
    sway_slots: float = 300.0
    near_field: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.array, AntennaArray):
            raise ValueError(f"array must be an AntennaArray, got {self.array!r}")
        users = 1 + check_integer("victims", self.victims, 0, MAX_VICTIMS)
        check_integer("scattered_paths", self.scattered_paths, int(self.rician_k_db is None), 1000)
        check_integer("blockage_slots", self.blockage_slots)
        check_number("blockage_share", self.blockage_share, minimum=0, maximum=1)
        check_integer("walls", self.walls, 0, 100)
        check_integer("bystander_slots", self.bystander_slots, 0)
        if self.ground_loss_db is not None:
            check_number("ground_loss_db", self.ground_loss_db, minimum=0)
        for name in ("carrier_hz", "slot_s", "spin_span_rad", "sway_slots"):
            check_number(name, getattr(self, name), above=0)
        for name in (
            "speed_mps",
            "turn_rad",
            "blockage_db",
            "wall_loss_db",
            "spin_rad",
            "sway_rad",
        ):
            check_number(name, getattr(self, name), minimum=0)
        if self.rician_k_db is not None:
            check_number("rician_k_db", self.rician_k_db, minimum=-300, maximum=300)
        for slot in self.changes:
            check_integer("each of changes", slot)
        for name, shape in (("starts_m", (users, 3)), ("headings_rad", (users,))):
            if getattr(self, name) is not None:
                values = real_tensor(name, getattr(self, name))
                if values.shape != shape or not values.isfinite().all():
                    raise ValueError(f"{name} must be finite, with shape {list(shape)}")
        if self.starts_m is not None and not all(map(_in_box, self.starts_m)):
            raise ValueError("starts_m must lie within x 8 to 30, y -25 to 25 and z -8 to 2")

    def channel(
        self,
        slots: int,
        *,
        seed: int = 0,
        batch_size: int | None = None,
        device: Device = None,
        dtype: torch.dtype = torch.float64,
        receiver: AntennaArray | None = None,
    ) -> Tensor:
        """The complex channel `[slots, users, antennas]`, after a batch axis if there is one.

        Link `i` of a batch is the single link with `seed + i`. A `receiver` gives every user that
        array, whose antennas are one more axis, the last.

        Args:
            slots: The length of a run.
            seed: Seeds the places, the paths and the motion.
            batch_size: The number of links, or None for one.
            device: By default torch's default device.
            dtype: The real dtype, `torch.float64` or `torch.float32`.
            receiver: The users' own array, if they have one.

        Example:
            >>> scene.channel(50).shape  # [50, 2, 16]
        """
        links = check_links(batch_size)
        device = check_device(device)
        seed = check_seed(seed)
        ears = AntennaArray(1) if receiver is None else receiver
        shape = (links, check_integer("slots", slots), 1 + self.victims, len(self.array), len(ears))
        check_size("the channel", 2 * math.prod(shape), "use fewer slots or a smaller batch_size")
        channel = torch.empty(shape, dtype=check_dtype(dtype).to_complex(), device=device)
        for part, kinds in self._paths(slots, seed, links, device, ears):
            channel[:, part] = sum(leaving.mT @ arriving for leaving, arriving in kinds)
        channel = channel[..., 0] if receiver is None else channel
        return channel[0] if batch_size is None else channel

    def _paths(
        self, slots: int, seed: int, links: int, device: torch.device, ears: AntennaArray
    ) -> Iterator[_Paths]:
        edges = sorted({0, slots, *(slot for slot in self.changes if slot < slots)})
        for stretch, (start, stop) in enumerate(itertools.pairwise(edges)):

            def draw(kind: _Draw, name: str, *shape: int, stretch: int = stretch) -> Tensor:
                return seeded_rows(kind, shape, seed, links, name, stretch).to(device)

            yield from self._stretch(start, stop - start, ears, draw)

    def _stretch(
        self, first_slot: int, slots: int, ears: AntennaArray, draw: _Draw
    ) -> Iterator[_Paths]:
        """Simulate a stretch with no abrupt change. Geometry is float64, for the phases' sake."""
        positions = self._walk(slots, draw)
        links = len(positions)
        users = 1 + self.victims
        antennas = len(self.array)
        if self.victims:
            standing = slice(max(self.bystander_slots - first_slot, 0))
            positions[:, standing, 1] = _BYSTANDER_SHARE * positions[:, standing, 0]
        clock = torch.arange(first_slot, first_slot + slots, device=positions.device).double()
        spin = self._spin(clock)
        facing = self._facing(positions, clock, draw)
        normals, offsets, mirror_gains = self._mirrors(slots, draw)
        # The ground lies just under each user.
        offsets = offsets + normals[..., 2:] * (positions[:, :1, :, None, 2:] - _USER_HEIGHT_M)
        scatterers = _to_box(draw(torch.rand, "scatterers", users, self.scattered_paths, 3))
        scatterers = scatterers[:, None]
        gains = torch.view_as_complex(draw(torch.randn, "gains", users, self.scattered_paths, 2))
        gains = gains * math.sqrt((1 - self._direct_share) / (2 * max(self.scattered_paths, 1)))
        paths = normals.shape[-2] + self.scattered_paths
        step = max(1, _PHASORS_AT_ONCE // (links * users * max(antennas, len(ears)) * paths))
        for start in range(0, slots, step):
            part = slice(start, start + step)
            at = positions[:, part, :, None]
            turned = spin[part, None, None]
            # A mirrored path leaves towards the user's image, and arrives from the array's.
            images = at - 2 * ((at * normals).sum(-1, keepdim=True) - offsets) * normals
            ranges = images.norm(dim=-1)
            mirrored = mirror_gains[:, part] * (_UNIT_GAIN_RANGE_M / ranges) * self._delay(ranges)
            # The way to a scatterer never changes, so its phase is part of the random gain.
            scattered = gains[:, None] * self._delay((at - scatterers).norm(dim=-1))
            kinds = [
                (
                    self._leaving(departures, turned if self.spin_rad else 0.0),
                    gain[..., None] * _towards(ears, sources - at, facing[:, part]),
                )
                for gain, departures, sources in (
                    (mirrored, images, 2 * offsets * normals),
                    (scattered, scatterers, scatterers),
                )
            ]
            yield slice(first_slot + start, first_slot + min(start + step, slots)), kinds

    def _leaving(self, points: Tensor, facing_rad: Tensor | float) -> Tensor:
        if not self.near_field:
            return _towards(self.array, points, facing_rad)
        x, y, z = (points * self.carrier_hz / LIGHT_SPEED_MPS).unbind(-1)
        azimuth = torch.atan2(y, x) - facing_rad
        flat = torch.hypot(x, y)
        parts = torch.broadcast_tensors(flat * azimuth.cos(), flat * azimuth.sin(), z)
        return self.array.near_response(torch.stack(parts, -1))

    def _mirrors(self, slots: int, draw: _Draw) -> tuple[Tensor, Tensor, Tensor]:
        """Planes `n·x = offset`, as `[links, 1, 1, planes, 3]` and `[..., 1]`, and their paths'
        gains `[links, slots, users, planes]`. The direct path's plane has `n = 0`."""
        direct = self._direct_gains(slots, draw)[..., None]
        angle, setback = draw(torch.rand, "walls", 2, self.walls).unbind(1)
        angle = math.pi * (angle - 0.5)
        walls = torch.stack([angle.cos(), angle.sin(), torch.zeros_like(angle)], -1)
        farthest = (walls * _to_box((walls > 0).double())).sum(-1)
        loss_db = self.wall_loss_db + _WALL_LOSS_SPREAD_DB * draw(torch.randn, "loss", self.walls)
        spells = draw(
            torch.rand, "seen", slots // _WALL_SPELL_SLOTS + 1, 1 + self.victims, self.walls
        )
        spell = torch.arange(slots, device=spells.device) // _WALL_SPELL_SLOTS
        seen = spells[:, spell if self.speed_mps else 0 * spell] < _WALL_SEEN_SHARE
        normals = [walls.new_zeros(len(walls), 1, 3), walls]
        offsets = [angle.new_zeros(len(angle), 1), farthest + _WALL_SETBACK_M * setback]
        gains = [direct, seen * 10 ** (-loss_db.clamp_min(0)[:, None, None] / 20)]
        if self.ground_loss_db is not None:
            normals.append(normals[0] + walls.new_tensor([0, 0, 1]))
            offsets.append(offsets[0])
            gains.append(-(10 ** (-self.ground_loss_db / 20)) * direct)
        planes = (len(walls), 1, 1, sum(part.shape[1] for part in offsets), -1)
        return (
            torch.cat(normals, 1).view(planes),
            torch.cat(offsets, 1).view(planes),
            torch.cat(gains, -1),
        )

    def _spin(self, clock: Tensor) -> Tensor:
        phase = clock * self.spin_rad / self.spin_span_rad
        return self.spin_span_rad * (((phase - 1) % 4 - 2).abs() - 1)

    def _facing(self, positions: Tensor, clock: Tensor, draw: _Draw) -> Tensor:
        """Where each user's array points, `[links, slots, users, 1]`: at first, roughly at ours."""
        aim, phase = draw(torch.rand, "facing", 2, 1, 1 + self.victims).unbind(1)
        x, y, _ = positions[:, :1].unbind(-1)
        sway = self.sway_rad * (2 * math.pi * (clock[:, None] / self.sway_slots + phase)).sin()
        return (torch.atan2(-y, -x) + aim - 0.5 + sway)[..., None]

    @property
    def _direct_share(self) -> float:
        if self.rician_k_db is None:
            return 0.0
        return 1 / (1 + 10 ** (-self.rician_k_db / 10)) if self.scattered_paths else 1.0

    def _walk(self, slots: int, draw: _Draw) -> Tensor:
        """Positions `[links, slots, users, 3]`."""
        users = 1 + self.victims
        starts = _to_box(draw(torch.rand, "starts", 1, users, 3))
        headings = 2 * math.pi * draw(torch.rand, "headings", 1, users)
        if self.starts_m is not None:
            starts = starts.new_tensor(self.starts_m)
        if self.headings_rad is not None:
            headings = headings.new_tensor(self.headings_rad)
        headings = headings + self.turn_rad * draw(torch.randn, "turns", slots, users).cumsum(1)
        steps = torch.stack([headings.cos(), headings.sin(), torch.zeros_like(headings)], -1)
        free = starts + self.speed_mps * self.slot_s * (steps.cumsum(1) - steps)
        fraction = (free - free.new_tensor(_BOX_CORNER_M)) / free.new_tensor(_BOX_SIZE_M)
        return _to_box(1 - (fraction % 2 - 1).abs())

    def _direct_gains(self, slots: int, draw: _Draw) -> Tensor:
        spells = draw(torch.rand, "blockage", -(-slots // self.blockage_slots), 1 + self.victims)
        spell = torch.arange(slots, device=spells.device) // self.blockage_slots
        blocked = (spells[:, spell] < self.blockage_share).double()
        return math.sqrt(self._direct_share) * 10 ** (-self.blockage_db / 20 * blocked)

    def _delay(self, lengths_m: Tensor) -> Tensor:
        return torch.exp(-2j * math.pi * self.carrier_hz / LIGHT_SPEED_MPS * lengths_m)


def _towards(array: AntennaArray, points: Tensor, facing_rad: Tensor | float) -> Tensor:
    x, y, z = points.unbind(-1)
    return array.response(torch.atan2(y, x) - facing_rad, torch.atan2(z, torch.hypot(x, y)))


def _to_box(fractions: Tensor) -> Tensor:
    return fractions.new_tensor(_BOX_CORNER_M) + fractions.new_tensor(_BOX_SIZE_M) * fractions


def _in_box(point: tuple[float, float, float]) -> bool:
    return all(
        0 <= x - low <= size for x, low, size in zip(point, _BOX_CORNER_M, _BOX_SIZE_M, strict=True)
    )
