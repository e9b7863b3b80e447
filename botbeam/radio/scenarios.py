"""Named environments: the paper's two, a ray-traced street, and a set of harder cases."""

import math
from dataclasses import dataclass, replace
from importlib import resources
from typing import Any

import numpy as np
import torch
from torch import Tensor

from botbeam._core.checks import (
    Device,
    check_device,
    check_integer,
    check_links,
    check_number,
    check_seed,
    check_size,
)
from botbeam.radio.arrays import AntennaArray
from botbeam.radio.codebook import Codebook
from botbeam.radio.environment import Environment, check_clock
from botbeam.radio.hardware import Hardware, ragged_sectors
from botbeam.radio.interpolated import Interpolated
from botbeam.radio.noise import GaussianNoise, Noise, ReceiverNoise
from botbeam.radio.protocols import Probing, Protocol, Reporting, Sounding
from botbeam.radio.simulator import Scene
from botbeam.radio.wideband import wideband_amplitudes

_LIMIT_SAMPLE_SLOTS = 200
_SAMPLES_AT_ONCE = 2**22


@dataclass(frozen=True)
class Scenario:
    """A recipe for environments, one for each seed.

    Args:
        scene: The channel to simulate, or None for the ray-traced street canyon.
        codebook: The beams' weights, or pairs of weights where the target has a line array too.
        noise: What readings suffer, or None for exact readings.
        slots: The default length of a run.
        forbidden_share: Sets each victim's limit, so that it forbids this share of all
            (slot, beam) pairs.
        protocol: How beams are measured.
        hardware: The radio's flaws, if it has any.
        told: What policies know of the beams, if that is less than `codebook`.
        lowest_limit_db: No limit is set under this, since one in the noise cannot be observed.
        slot_seconds: The duration of a slot that policies are told, if any. Users move by the
            scene's `slot_s`.
        switch_delay: The slots until a newly named data beam is in use.
        switch_cost: The slots of signal that each switch then loses.
        wideband: Paths add in power, so that levels do not fade. The scene's slots may then be
            longer than `slot_seconds`, and levels are interpolated between them.

    Example:
        >>> array = AntennaArray(16)
        >>> scenario = Scenario(Scene(array), Codebook.dft(array), ReceiverNoise(-20))
    """

    scene: Scene | None
    codebook: Codebook
    noise: Noise | None
    slots: int = 600
    forbidden_share: float = 0.25
    protocol: Protocol = Probing()  # noqa: RUF009
    hardware: Hardware | None = None
    told: Codebook | None = None
    lowest_limit_db: float | None = None
    slot_seconds: float | None = None
    switch_delay: int = 0
    switch_cost: int = 0
    wideband: bool = False

    def __post_init__(self) -> None:
        check_clock(self.slot_seconds, self.switch_delay, self.switch_cost)
        check_number("forbidden_share", self.forbidden_share, minimum=0, maximum=1)
        if self.lowest_limit_db is not None:
            check_number("lowest_limit_db", self.lowest_limit_db)
        if self.wideband and (self.scene is None or Codebook(self.codebook).receive is not None):
            raise ValueError("wideband needs a scene, and a codebook that is not pairs")

    def environment(
        self,
        *,
        slots: int | None = None,
        seed: int = 0,
        batch_size: int | None = None,
        device: Device = None,
        dtype: torch.dtype = torch.float64,
    ) -> Environment:
        """One link or a batch of them, link `i` being the single link with `seed + i`.

        Args:
            slots: The length of a run. By default the scenario's own.
            seed: Seeds the channel, the hardware's errors and the noise.
            batch_size: The number of links, or None for one.
            device: By default torch's default device.
            dtype: `torch.float64` or `torch.float32`.

        Example:
            >>> scenario.environment(slots=50, batch_size=3).amplitudes().shape  # [3, 50, 3, 16]
        """
        slots = self.slots if slots is None else slots
        book = Codebook(self.codebook)
        sent = (book.transmit or book).require_weights("a scenario")
        heard = None if book.receive is None else book.receive.require_weights("a scenario")
        sent = sent.to(check_device(device, *book.weights_off_the_cpu()))
        data: Tensor | Interpolated
        if self.wideband:
            name = "levels"
            data = self._wideband_levels(slots, seed, batch_size, sent)
        else:
            name = "channel"
            data = self._channel(slots, seed, batch_size, sent.device, heard)
            if heard is not None or self.hardware is not None or self.told is not None:
                name = "levels"
                data = self._levels(data, sent, heard, seed)
        limits = self._limits(data, sent if name == "channel" else None, len(book))
        truth: dict[str, Any] = {name: data if batch_size else data.squeeze(0)}
        return Environment(
            limits if batch_size else limits[0],
            unit="amplitude",
            codebook=book if self.told is None else self.told,
            noise=self.noise,
            protocol=self.protocol,
            slot_seconds=self.slot_seconds,
            switch_delay=self.switch_delay,
            switch_cost=self.switch_cost,
            seed=seed,
            dtype=dtype,
            **truth,
        )

    def _channel(
        self, slots: int, seed: int, batch_size: int | None, device: Device, heard: Tensor | None
    ) -> Tensor:
        links = check_links(batch_size)
        if self.scene is not None:
            receiver = None if heard is None else AntennaArray(heard.shape[1])
            return self.scene.channel(
                slots, seed=seed, batch_size=links, device=device, receiver=receiver
            )
        if heard is not None:
            raise ValueError("the street canyon has no receive array; give pairs a scene")
        return _street_canyon(slots).to(device).expand(links, -1, -1, -1)

    def _levels(self, channel: Tensor, sent: Tensor, heard: Tensor | None, seed: int) -> Tensor:
        """True amplitudes `[links, slots, users, beams]`."""
        hardware = self.hardware or Hardware()
        numbers = 3 * math.prod(channel.shape[:3]) * len(Codebook(self.codebook))
        check_size("all levels", numbers, "use fewer slots or a smaller batch_size")
        built = hardware.built(sent, seed, len(channel))
        if heard is None:
            field = torch.einsum("lsua,lba->lsub", channel, built)
        else:
            field = torch.einsum("lsuae,lba->lsube", channel, built)
            # A victim does not steer for our sake, so it listens on one antenna.
            target = field[:, :, :1] @ heard.to(field.device).T
            victims = field[:, :, 1:, :, :1].expand(-1, -1, -1, -1, len(heard))
            field = torch.cat([target, victims], 2).flatten(-2)
        return hardware.logged(torch.hypot(field.real, field.imag), seed)

    def _wideband_levels(
        self, slots: int, seed: int, batch_size: int | None, sent: Tensor
    ) -> Tensor | Interpolated:
        assert self.scene is not None
        hardware = self.hardware or Hardware()
        seconds = self.slot_seconds or self.scene.slot_s
        links = check_links(batch_size)
        check_size("the weights", 2 * links * sent.numel(), "use a smaller batch_size")
        built = hardware.built(sent, check_seed(seed), links)
        levels = wideband_amplitudes(
            self.scene, built, check_integer("slots", slots), seconds, seed
        )
        if hardware._logs_exactly:
            return levels
        numbers = 2 * math.prod(levels.shape)
        check_size("all levels", numbers, "use fewer slots or a smaller batch_size")
        return hardware.logged(levels[:, :], seed)

    def _limits(self, data: Tensor | Interpolated, weights: Tensor | None, beams: int) -> Tensor:
        """`[links, victims]`, from amplitudes, or from a channel and its `weights`."""
        links, slots, users, _ = data.shape
        stride = math.ceil(slots / _LIMIT_SAMPLE_SLOTS)
        step = max(1, _SAMPLES_AT_ONCE // (_LIMIT_SAMPLE_SLOTS * users * beams))
        limits = []
        for first in range(0, links, step):
            sample = data[first : first + step, ::stride][:, :, 1:]
            if weights is not None:
                sample = (sample @ weights.T).abs()
            levels = sample.transpose(1, 2).flatten(2)
            rank = max(1, round((1 - self.forbidden_share) * levels.shape[2]))
            limits.append(levels.kthvalue(rank).values)
        lowest = 0.0 if self.lowest_limit_db is None else 10 ** (self.lowest_limit_db / 20)
        # A hair above a level that occurs, so that rounding cannot decide who complies.
        return (torch.cat(limits) * (1 + 1e-5)).clamp_min(lowest)


def _street_canyon(slots: int) -> Tensor:
    with resources.files("botbeam").joinpath("data/street_canyon.npy").open("rb") as file:
        channel = torch.from_numpy(np.load(file)).to(torch.complex128)
    return channel[: check_integer("slots", slots, 1, len(channel))]


def _paper(**motion: object) -> Scenario:
    array = AntennaArray(4)
    scene = Scene(array, carrier_hz=60e9, slot_s=125e-6, scattered_paths=10, rician_k_db=None)
    scene = replace(scene, **motion)  # type: ignore[arg-type]
    return Scenario(scene, Codebook.steering(array, 100), GaussianNoise(0.1), slots=500)


def _outdoor(scene: Scene, oversampling: int = 4, snr_db: float = 30, slots: int = 600) -> Scenario:
    """`snr_db` is that of a perfect beam on a unit-power path."""
    noise = ReceiverNoise(10 * math.log10(len(scene.array)) - snr_db)
    share = 0.5 / max(scene.victims, 2)
    return Scenario(scene, Codebook.dft(scene.array, oversampling), noise, slots, share)


def _street(array: AntennaArray, beams: Codebook, speed_mps: float, **radio: Any) -> Scenario:
    """Ground and wall reflections, blockage, and users who go somewhere."""
    scene = Scene(
        array,
        speed_mps=speed_mps,
        rician_k_db=20.0,
        ground_loss_db=10.0,
        walls=2,
        blockage_share=0.1,
        blockage_slots=80,
        sway_rad=0.4,
    )
    floor_db = 10 * math.log10(len(array)) - 30
    radio = {"forbidden_share": 0.15, "lowest_limit_db": floor_db + 8} | radio
    return Scenario(scene, beams, ReceiverNoise(floor_db), **radio)


def _changed(scenario: Scenario, **scene: Any) -> Scenario:
    assert scenario.scene is not None
    return replace(scenario, scene=replace(scenario.scene, **scene))


def _drive_by(array: AntennaArray) -> Scenario:
    """A car goes up and down a road 13 m away, and crosses up to 3 beams between two sweeps."""
    scene = Scene(
        array,
        victims=0,
        slot_s=0.1,
        scattered_paths=10,
        rician_k_db=12.0,
        speed_mps=10.0,
        starts_m=((13.0, -25.0, -2.0),),
        headings_rad=(math.pi / 2,),
    )
    return Scenario(
        scene,
        Codebook.steering(array, 64, azimuth_span_deg=130),
        ReceiverNoise(10 * math.log10(len(array)) - 4, 0.2, samples=256),
        slots=300,
        protocol=Sounding(4),
        hardware=Hardware(error_rad=0.3),
        told=Codebook(64),
        slot_seconds=0.1,
        wideband=True,
    )


_LINE = AntennaArray(16)
_PLANE = AntennaArray(8, 8)
_STREET = _street(_LINE, Codebook.dft(_LINE, 4), 4.0)
_SECTORS, _SECTOR_PATTERNS = ragged_sectors(
    AntennaArray(12), 32, 0.8, 1.0, np.random.default_rng(0)
)
_PAIRS = Codebook.pairs(Codebook.dft(_LINE, 2), Codebook.dft(AntennaArray(4), 2))
_PLANE_BEAMS = Codebook.steering(_PLANE, 16, 8, azimuth_span_deg=140, elevation_span_deg=80)
SCENARIOS = {
    "abrupt": _paper(speed_mps=0.0, changes=(100, 300)),
    "slow": _paper(speed_mps=0.5, turn_rad=math.pi),
    "canyon": Scenario(None, Codebook.dft(_LINE, 4), ReceiverNoise(-100.0), slots=800),
    "still": _outdoor(Scene(_LINE, speed_mps=0.0)),
    "walking": _outdoor(Scene(_LINE, turn_rad=0.02)),
    "driving": _outdoor(Scene(_LINE, speed_mps=12.0)),
    # Broadside at 20 m, this crosses a beamwidth (2/16 in sine) in 5 slots.
    "fast": _outdoor(Scene(_LINE, speed_mps=50.0)),
    # Only main lobes are forbidden, since a limit under the noise floor cannot be observed.
    "low-snr": replace(_outdoor(Scene(_LINE), snr_db=10), forbidden_share=0.05),
    "faint": replace(_outdoor(Scene(_LINE, victims=0), snr_db=3), protocol=Sounding(1)),
    "clean": replace(_outdoor(Scene(_LINE, scattered_paths=0)), noise=None),
    "blockage": _outdoor(Scene(_LINE, blockage_share=0.3, blockage_db=35.0)),
    "no-victims": _outdoor(Scene(_LINE, victims=0, speed_mps=5.0)),
    "crowded": _outdoor(Scene(_LINE, victims=8)),
    "small-array": _outdoor(Scene(AntennaArray(4), speed_mps=5.0), oversampling=8),
    "large-array": _outdoor(Scene(AntennaArray(64)), oversampling=2),
    "planar": _outdoor(Scene(AntennaArray(8, 8), speed_mps=3.0), oversampling=2),
    "long": _outdoor(Scene(_LINE, turn_rad=0.02, blockage_share=0.05), slots=10_000),
    "street": _STREET,
    "victim-leaves": _changed(
        _STREET, victims=1, speed_mps=0.0, blockage_share=0.0, bystander_slots=200
    ),
    "turntable": _changed(_STREET, victims=0, speed_mps=0.0, blockage_share=0.0, spin_rad=0.004),
    "testbed": replace(
        _changed(_STREET, victims=1, speed_mps=8.0),
        hardware=Hardware(error_rad=0.3, floor_db=-10.0, ripple_db=0.3, hold=4),
        told=Codebook(64),
    ),
    "drive-by": _drive_by(_LINE),
    "grid": _street(_PLANE, _PLANE_BEAMS, 4.0, told=Codebook.grid(16, 8)),
    "pairs": _street(_LINE, _PAIRS, 4.0),
    "sectors": _street(AntennaArray(12), _SECTORS, 4.0, told=_SECTOR_PATTERNS),
    "unordered": _street(AntennaArray(12), _SECTORS, 4.0, told=Codebook.unordered(32)),
    "sounding": replace(_changed(_STREET, speed_mps=8.0), protocol=Sounding()),
    "reports": replace(_changed(_STREET, speed_mps=8.0), protocol=Reporting()),
    "5g": replace(
        _changed(_STREET, speed_mps=8.0, blockage_slots=20),
        slots=8_000,
        protocol=Reporting(every=160, delay=12),
        slot_seconds=125e-6,
        switch_delay=24,
        switch_cost=8,
        wideband=True,
    ),
}


def get_scenario(scenario: str | Scenario) -> Scenario:
    """A scenario by its name in `SCENARIOS`; a `Scenario` is returned as it is."""
    if isinstance(scenario, Scenario):
        return scenario
    if scenario not in SCENARIOS:
        raise ValueError(f"scenario must be one of {', '.join(SCENARIOS)}, got {scenario!r}")
    return SCENARIOS[scenario]
