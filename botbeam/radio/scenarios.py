"""Named environments: the paper's two, a ray-traced street, and a set of harder cases."""

import math
from dataclasses import dataclass, replace
from importlib import resources

import numpy as np
import torch
from torch import Tensor

from botbeam._checks import Device, check_device, check_integer, check_links, check_number
from botbeam.radio.arrays import AntennaArray
from botbeam.radio.codebook import Codebook
from botbeam.radio.environment import Environment
from botbeam.radio.noise import GaussianNoise, Noise, ReceiverNoise
from botbeam.radio.simulator import Scene

_LIMIT_SAMPLE_SLOTS = 200


@dataclass(frozen=True)
class Scenario:
    """A recipe for environments, one for each seed.

    Args:
        scene: The channel to simulate, or None for the ray-traced street canyon.
        codebook: The beams.
        noise: What readings suffer.
        slots: The default length of a run.
        forbidden_share: Sets each victim's limit, so that it forbids this share of all
            (slot, beam) pairs.
    """

    scene: Scene | None
    codebook: Codebook
    noise: Noise
    slots: int = 600
    forbidden_share: float = 0.25

    def __post_init__(self) -> None:
        check_number("forbidden_share", self.forbidden_share, minimum=0, maximum=1)

    def environment(
        self,
        *,
        slots: int | None = None,
        seed: int = 0,
        batch_size: int | None = None,
        device: Device = None,
        dtype: torch.dtype = torch.float64,
    ) -> Environment:
        """One link or a batch of them, link `i` being the single link with `seed + i`."""
        slots = self.slots if slots is None else slots
        if self.scene is None:
            channel = _street_canyon(slots).to(check_device(device))
            if batch_size is not None:
                channel = channel.expand(check_links(batch_size), -1, -1, -1)
        else:
            channel = self.scene.channel(slots, seed=seed, batch_size=batch_size, device=device)
        return Environment(
            self._limits(channel),
            unit="amplitude",
            channel=channel,
            codebook=self.codebook,
            noise=self.noise,
            seed=seed,
            dtype=dtype,
        )

    def _limits(self, channel: Tensor) -> Tensor:
        weights = Codebook(self.codebook)._require_weights("a scenario").to(channel.device)
        stride = math.ceil(channel.shape[-3] / _LIMIT_SAMPLE_SLOTS)
        links = channel if channel.ndim == 4 else channel[None]
        rows = []
        for link in links[:, ::stride, 1:]:
            levels = (link.transpose(0, 1) @ weights.T).abs().flatten(1)
            rank = max(1, round((1 - self.forbidden_share) * levels.shape[1]))
            # A hair above a level that occurs, so that rounding cannot decide who complies.
            rows.append(levels.kthvalue(rank).values * (1 + 1e-5))
        return torch.stack(rows) if channel.ndim == 4 else rows[0]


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


_LINE = AntennaArray(16)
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
    "blockage": _outdoor(Scene(_LINE, blockage_share=0.3, blockage_db=35.0)),
    "no-victims": _outdoor(Scene(_LINE, victims=0, speed_mps=5.0)),
    "crowded": _outdoor(Scene(_LINE, victims=8)),
    "small-array": _outdoor(Scene(AntennaArray(4), speed_mps=5.0), oversampling=8),
    "large-array": _outdoor(Scene(AntennaArray(64)), oversampling=2),
    "planar": _outdoor(Scene(AntennaArray(8, 8), speed_mps=3.0), oversampling=2),
    "long": _outdoor(Scene(_LINE, turn_rad=0.02, blockage_share=0.05), slots=10_000),
}


def get_scenario(scenario: str | Scenario) -> Scenario:
    """A scenario by its name in `SCENARIOS`; a `Scenario` is returned as it is."""
    if isinstance(scenario, Scenario):
        return scenario
    if scenario not in SCENARIOS:
        raise ValueError(f"scenario must be one of {', '.join(SCENARIOS)}, got {scenario!r}")
    return SCENARIOS[scenario]
