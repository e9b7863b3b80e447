"""Random radios and scenes, over the whole range that the simulator covers."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch

from botbeam.experiments.fitting.trials import Pilots
from botbeam.radio import (
    AntennaArray,
    Codebook,
    Hardware,
    Probing,
    ReceiverNoise,
    Reporting,
    Scenario,
    Scene,
    Sounding,
)
from botbeam.radio.hardware import ragged_sectors
from botbeam.radio.protocols import Protocol
from botbeam.radio.simulator import LIGHT_SPEED_MPS
from botbeam.tracking.compiled.episode import FIXED, SOUNDING, SWEPT
from botbeam.tracking.radio_terms import RadioTerms

_KINDS = {
    "line": 0.27,
    "small": 0.17,
    "ordered": 0.25,
    "plane": 0.09,
    "grid": 0.04,
    "pairs": 0.09,
    "patterns": 0.05,
    "unordered": 0.04,
}
_FAMILIES = {
    "slotted": 0.4,
    "drive-by": 0.12,
    "budget": 0.1,
    "5g": 0.09,
    "clocked": 0.07,
    "faint": 0.06,
    "clean": 0.05,
    "fixed-link": 0.05,
    "surface": 0.04,
    "near-field": 0.02,
}
_MOTIONS = {"still": 0.18, "turntable": 0.1, "creeping": 0.15, "moving": 0.57}
# A user at a typical range who moves this far crosses a two-antenna array's beam.
_BEAMWIDTH_M = 30.0


class _Dice:
    def __init__(self, seed: int) -> None:
        self.generator = np.random.default_rng(seed)

    def chance(self, share: float) -> bool:
        return bool(self.generator.random() < share)

    def between(self, low: float, high: float) -> float:
        return float(self.generator.uniform(low, high))

    def scaled(self, low: float, high: float) -> float:
        """Uniform in the logarithm."""
        return math.exp(self.between(math.log(low), math.log(high)))

    def among(self, *values: Any) -> Any:
        return values[self.generator.integers(len(values))]

    def named(self, shares: dict[str, float]) -> str:
        return str(self.generator.choice(list(shares), p=list(shares.values())))


class Radio(NamedTuple):
    """A scenario, what the tracker is told of it, and how it is played and scored."""

    family: str
    scenario: Scenario
    terms: RadioTerms
    unscored: int = 0
    pilots: Pilots = Pilots()


def random_radio(seed: int, slots: int = 600) -> Radio:
    """Slow channels get up to five times `slots`, and are scored once they could be searched."""
    dice = _Dice(seed)
    family = dice.named(_FAMILIES)
    if family in ("5g", "clocked"):
        return _clocked(family, slots, dice)
    if family in _MAKERS:
        return _MAKERS[family](slots, dice)
    scenario = _slotted(slots, dice)
    while family == "budget" and not (scenario.scene and scenario.scene.victims):
        scenario = _slotted(slots, dice)
    scene = scenario.scene
    noise = scenario.noise
    assert scene is not None and isinstance(noise, ReceiverNoise)
    terms = RadioTerms(
        floor_db=noise.floor_db if dice.chance(0.7 if family == "budget" else 0.2) else None
    )
    if family == "budget":
        steps = dice.among((0,), (0,), (0, 3, 6, 10, 20), (0, 1, 2, 4, 6, 9, 12, 16, 20))
        terms = replace(terms, budget=dice.scaled(0.015, 0.07), backoffs_db=steps)
        return Radio(family, replace(scenario, protocol=Probing()), terms)
    still = not (scene.speed_mps or scene.spin_rad or scene.changes)
    return Radio(family, scenario, terms, slots // 2 * (still and dice.chance(2 / 3)))


def random_road(seed: int) -> Scenario:
    """A radio beside a road, on which a car passes."""
    return _drive_by(600, _Dice(seed)).scenario


def _street(dice: _Dice, victims: int, speed_mps: float, snr_db: float, slots: int) -> Scenario:
    """A wide band, in steps of 10 ms."""
    array, beams, told = _radio(dice.among("line", "line", "line", "ordered", "plane"), dice, 32)
    scene = Scene(
        array,
        victims=victims,
        speed_mps=speed_mps,
        scattered_paths=dice.among(0, 2, 6),
        rician_k_db=dice.between(8, 25),
        ground_loss_db=dice.between(3, 15),
        walls=dice.among(1, 2, 3),
        wall_loss_db=dice.between(0, 9),
        blockage_share=dice.among(0, 0, 0.15),
        blockage_slots=round(dice.scaled(15, 100)),
        blockage_db=dice.between(12, 25),
    )
    noise = ReceiverNoise(10 * math.log10(len(array)) - snr_db, dice.scaled(0.5, 2))
    share = dice.between(0.05, 0.2)
    return Scenario(
        scene,
        beams,
        noise,
        slots,
        share,
        told=told,
        lowest_limit_db=noise.floor_db + 6,
        wideband=True,
    )


def _clocked(family: str, slots: int, dice: _Dice) -> Radio:
    """Slots of half a millisecond. One radio in five does not say so."""
    seconds = 5e-4
    pilots = Pilots()
    switching = {}
    length = slots * (5 if family == "5g" else 2)
    scenario = _street(
        dice, dice.among(0, 1, 2, 2), dice.scaled(0.1, 15), dice.between(22, 40), length
    )
    protocol: Protocol = Probing()
    if family == "5g":
        protocol = Reporting(dice.among(10, 20, 40, 80, 160), dice.among(3, 3, 3, 20, 60))
        switching = {"switch_delay": dice.among(6, 16, 32), "switch_cost": dice.among(0, 2, 8)}
    elif dice.chance(0.6):
        count, every = dice.among((1, 1), (4, 3), (len(scenario.codebook), 40))
        pilots = Pilots(SWEPT, every)
        protocol = Sounding(count)
    scenario = replace(scenario, protocol=protocol, slot_seconds=seconds, **switching)
    terms = RadioTerms(slot_seconds=seconds if dice.chance(0.8) else None, **switching)
    return Radio(family, scenario, terms, length // 20 * (protocol != Probing()), pilots)


def _faint(slots: int, dice: _Dice) -> Radio:
    """The best beam is hardly over the noise, and its path may flicker."""
    scenario = _street(dice, 0, dice.scaled(0.03, 2), dice.between(0, 11), 2 * slots)
    assert scenario.scene is not None and isinstance(scenario.noise, ReceiverNoise)
    scene = scenario.scene
    floor_db = scenario.noise.floor_db
    if dice.chance(0.3):
        scene = replace(scene, blockage_share=0.25, blockage_slots=round(dice.scaled(5, 60)))
    terms = RadioTerms(floor_db=floor_db if dice.chance(0.2) else None)
    count = dice.among(1, 1, 2, 4, 0)
    scenario = replace(scenario, scene=scene, protocol=Sounding(count) if count else Probing())
    return Radio("faint", scenario, terms, slots // 3, Pilots(SWEPT if count == 4 else SOUNDING))


def _drive_by(slots: int, dice: _Dice) -> Radio:
    """A car passes a receiver that averages, and stands only 3 to 15 dB over its floor. It crosses
    up to a beamwidth from one sweep to the next, and a sweep lasts one slot or several."""
    array = AntennaArray(dice.among(12, 16, 16, 16, 24))
    count = dice.among(32, 64, 64, 64)
    span_deg = dice.between(70, 130)
    beams = Codebook.steering(array, count, azimuth_span_deg=span_deg)
    sweep_seconds = dice.among(0.05, 0.1, 0.1, 0.1)
    road_m = dice.between(9, 28)
    step_m = dice.scaled(0.12, 1.1) * road_m * 2 / array.columns
    side = dice.among(-1, 1)
    start_m = min(road_m * math.tan(math.radians(span_deg / 2)) * dice.between(0.7, 1.1), 25)
    scene = Scene(
        array,
        victims=0,
        slot_s=sweep_seconds,
        scattered_paths=dice.among(0, 4, 12),
        rician_k_db=dice.between(6, 20),
        speed_mps=step_m / sweep_seconds,
        starts_m=((road_m, -side * start_m, dice.between(-4, 0)),),
        headings_rad=(side * math.pi / 2 + dice.between(-0.2, 0.2),),
        walls=dice.among(0, 0, 1),
        blockage_share=dice.among(0, 0, 0.1),
        blockage_slots=4,
        blockage_db=dice.between(3, 15),
    )
    peak_db = 10 * math.log10(len(array) * (20 / road_m) ** 2)
    noise = ReceiverNoise(
        peak_db - dice.between(3, 15), dice.between(0.05, 0.4), round(dice.scaled(64, 2000))
    )
    every = dice.among(1, 1, 4, 10)
    sweeps = min(max(round(2 * start_m / step_m), 10), max(slots // 4, 10))
    scenario = Scenario(
        scene,
        beams,
        noise,
        sweeps * every,
        protocol=Sounding(dice.among(2, 4, 4, 4, 8, 8)),
        hardware=Hardware(dice.between(0.2, 0.8)),
        told=Codebook(count) if dice.chance(0.8) else None,
        slot_seconds=sweep_seconds / every,
        wideband=True,
    )
    floor_db = noise.floor_db if dice.chance(0.2) else None
    fixed = dice.chance(0.3) and scenario.protocol == Sounding(8)
    told = scenario.slot_seconds if dice.chance(0.5) else None
    terms = RadioTerms(slot_seconds=told, floor_db=floor_db)
    return Radio("drive-by", scenario, terms, every, Pilots(FIXED if fixed else SOUNDING, every))


def _fixed_link(slots: int, dice: _Dice) -> Radio:
    """Neither end moves, but traffic blocks the way for a few sweeps at a time."""
    array = AntennaArray(dice.among(12, 16, 16, 24))
    count = dice.among(32, 64, 64)
    scene = Scene(
        array,
        victims=0,
        scattered_paths=dice.among(2, 6, 12),
        rician_k_db=dice.between(8, 20),
        speed_mps=0.0,
        blockage_share=dice.between(0.05, 0.3),
        blockage_slots=round(dice.scaled(3, 20)),
        blockage_db=dice.between(8, 28),
    )
    scenario = Scenario(
        scene,
        Codebook.steering(array, count, azimuth_span_deg=dice.between(110, 150)),
        ReceiverNoise(-25.0, dice.between(0.05, 0.4)),
        slots,
        protocol=Sounding(dice.among(2, 4, 4, 4, 8)),
        hardware=Hardware(dice.between(0.2, 0.8), -dice.between(12, 25), dice.between(0.05, 0.4)),
        told=Codebook(count) if dice.chance(0.8) else None,
        wideband=True,
    )
    return Radio("fixed-link", scenario, _told_or_not(0.1, dice))


def _surface(slots: int, dice: _Dice) -> Radio:
    """A plane of rough elements with hundreds of settings, whose user moves fast between sweeps."""
    array = AntennaArray(dice.among(6, 8, 12), dice.among(6, 8))
    columns, rows = (round(side * dice.between(2, 3.5)) for side in (array.columns, array.rows))
    scene = Scene(
        array,
        victims=0,
        slot_s=1.0,
        scattered_paths=dice.among(6, 20),
        rician_k_db=dice.between(0, 12),
        speed_mps=dice.scaled(0.03, 0.4) * _BEAMWIDTH_M / array.columns,
        walls=dice.among(0, 1),
    )
    scenario = Scenario(
        scene,
        Codebook.steering(array, columns, rows, azimuth_span_deg=dice.between(140, 180)),
        ReceiverNoise(-dice.between(3, 20), dice.between(0.1, 0.6)),
        max(slots // 6, 10),
        protocol=Sounding(dice.among(4, 8, 16, 16)),
        hardware=Hardware(dice.between(0.3, 1.0), -dice.between(12, 25)),
        told=Codebook.grid(columns, rows) if dice.chance(0.8) else None,
        wideband=True,
    )
    return Radio("surface", scenario, _told_or_not(0.1, dice))


def _near_field(slots: int, dice: _Dice) -> Radio:
    """A line so long that its beams focus at a distance as well as in a direction."""
    array = AntennaArray(dice.among(48, 64))
    wavelength_m = dice.between(0.07, 0.14)
    sines = torch.linspace(-0.9, 0.9, array.columns, dtype=torch.float64, device="cpu")
    aims = torch.stack([(1 - sines**2).sqrt(), sines, 0 * sines], -1)
    foci = torch.cat([aims * metres / wavelength_m for metres in (9, 13, 22, 100)])
    scene = Scene(
        array,
        victims=0,
        carrier_hz=LIGHT_SPEED_MPS / wavelength_m,
        slot_s=1.0,
        scattered_paths=dice.among(0, 3),
        rician_k_db=dice.between(10, 25),
        speed_mps=dice.scaled(0.01, 0.15) * _BEAMWIDTH_M / array.columns,
        starts_m=((dice.between(8, 14), dice.between(-5, 5), 0.0),),
        near_field=True,
    )
    scenario = Scenario(
        scene,
        Codebook(array.near_response(foci).conj() / math.sqrt(len(array))),
        ReceiverNoise(-dice.between(3, 20)),
        max(slots // 3, 10),
        protocol=Sounding(dice.among(4, 8)),
        hardware=Hardware(dice.between(0, 0.5)),
    )
    return Radio("near-field", scenario, _told_or_not(0.01, dice))


def _told_or_not(slot_seconds: float, dice: _Dice) -> RadioTerms:
    return RadioTerms(slot_seconds=slot_seconds if dice.chance(0.4) else None)


def _clean(slots: int, dice: _Dice) -> Radio:
    """One path, exact nulls, and little noise or none."""
    array = AntennaArray(dice.among(8, 16, 24))
    ears = AntennaArray(dice.among(2, 4))
    beams = Codebook.dft(array, 2)
    speed = dice.among(0, dice.scaled(3e-4, 0.012)) * _BEAMWIDTH_M / array.columns
    scene = Scene(
        array,
        victims=0,
        slot_s=1.0,
        scattered_paths=0,
        speed_mps=speed,
        sway_rad=dice.between(0, 0.3) * (speed > 0),
        sway_slots=2000,
    )
    scenario = Scenario(
        scene,
        Codebook.pairs(beams, Codebook.dft(ears, 2)) if dice.chance(0.5) else beams,
        dice.among(None, ReceiverNoise(-45.0, 0.0)),
        slots * 3 // 2,
        protocol=dice.among(Probing(), Probing(), Sounding(1)),
    )
    return Radio("clean", scenario, RadioTerms(), slots * 2 // 3)


def _slotted(slots: int, dice: _Dice) -> Scenario:
    """A channel that changes in every slot, with any codebook kind, hardware and protocol."""
    kind = dice.named(_KINDS)
    array, beams, told = _radio(kind, dice)
    # A testbed logs whole sweeps of passing cars, over a high floor and with no weights given.
    testbed = dice.chance(0.6 if kind == "ordered" else 0.03)
    protocol = _protocol(kind, dice)
    scene = _rich_scene(array, slots, dice) if kind == "small" else _scene(array, slots, dice)
    hardware = Hardware(dice.between(0, 0.25) * dice.chance(0.3 if told is None else 0.6))
    if testbed:
        hold = dice.among(1, 3, 5, 7) if protocol == Probing() else 1
        hardware = Hardware(
            dice.between(0.1, 0.5), -dice.between(2, 14), dice.between(0.1, 0.6), hold
        )
        speed = dice.scaled(0.04, 0.35) / hold * _BEAMWIDTH_M / array.columns
        scene = replace(scene, speed_mps=speed, victims=min(scene.victims, 1), blockage_share=0.0)
    elif dice.chance(0.05):
        hardware = replace(hardware, hold=dice.among(2, 5))
    gain = len(array) * (1 if beams.receive is None else beams.receive.points().shape[1] / 2)
    floor_db = 10 * math.log10(gain) - (dice.between(22, 38) if dice.chance(0.9) else 15)
    return Scenario(
        scene,
        beams,
        ReceiverNoise(floor_db, dice.scaled(0.3, 1.0)),
        slots,
        forbidden_share=dice.between(0.2, 0.45) if kind == "small" else dice.between(0.08, 0.35),
        protocol=protocol,
        hardware=hardware,
        told=told,
        lowest_limit_db=floor_db + 6,
        wideband=kind not in ("small", "pairs") and dice.chance(0.15),
    )


def _radio(
    kind: str, dice: _Dice, most: int = 64
) -> tuple[AntennaArray, Codebook, Codebook | None]:
    """The array, its beams, and what the tracker is told of them if that is less."""
    if kind == "small":
        array = AntennaArray(dice.among(3, 4, 4, 6))
        return array, Codebook.steering(array, dice.among(24, 50, 100)), None
    if kind in ("line", "ordered"):
        array = AntennaArray(min(dice.among(8, 12, 16, 16, 16, 24, 32, 40, 64), most))
        count = int(np.clip(array.columns * dice.between(1.5, 5), 32, 128))
        return array, _fan(array, count, dice), Codebook(count) if kind == "ordered" else None
    if kind in ("plane", "grid"):
        array = AntennaArray(dice.among(6, 8, 8), dice.among(4, 4, 8))
        columns = round(array.columns * dice.between(1.5, 2.2))
        rows = dice.among(4, 6, 8)
        beams = _fan(array, columns, dice, rows)
        return array, beams, Codebook.grid(columns, rows) if kind == "grid" else None
    if kind == "pairs":
        array = AntennaArray(dice.among(8, 12, 16, 16))
        ears = AntennaArray(dice.among(2, 4, 4, 6))
        sides = (
            _fan(side, round(side.columns * dice.between(1.3, 2)), dice) for side in (array, ears)
        )
        return array, Codebook.pairs(*sides), None
    array = AntennaArray(dice.among(6, 8, 12, 16))
    count = dice.among(16, 32, 36, 48)
    beams, patterns = ragged_sectors(
        array, count, dice.between(0.3, 1.3), dice.between(0.3, 2), dice.generator
    )
    return array, beams, patterns if kind == "patterns" else Codebook.unordered(count)


def _fan(array: AntennaArray, columns: int, dice: _Dice, rows: int = 1) -> Codebook:
    """Beams evenly spaced in angle, or in its sine."""
    if dice.chance(0.3):
        return Codebook.steering(array, columns, rows, azimuth_span_deg=dice.between(110, 180))
    across, up = (
        (torch.arange(count, dtype=torch.float64, device="cpu") - (count - 1) / 2)
        * (2 * math.pi * span / count)
        for count, span in ((columns, dice.among(1, 1, 0.85)), (rows, dice.between(0.5, 0.8)))
    )
    ramps = array.phase_ramp(across, up[:, None]).flatten(0, 1)
    return Codebook(ramps.conj() / math.sqrt(len(array)))


def _protocol(kind: str, dice: _Dice) -> Protocol:
    if dice.chance(0.7 if kind in ("line", "ordered", "plane") else 0.85):
        return Probing()
    if kind == "pairs" or dice.chance(0.5):
        return Sounding(dice.among(1, 2, 4, 4, 8))
    return Reporting(dice.among(2, 4, 8, 12), dice.among(0, 2, 3, 5), dice.among(2, 4, 4, 4))


def _scene(array: AntennaArray, slots: int, dice: _Dice) -> Scene:
    """Slots last a second, so that speeds are metres a slot."""
    motion = dice.named(_MOTIONS)
    victims = dice.among(0, 1, 1, 2, 2, 2)
    cluttered = dice.chance(0.6 if motion == "creeping" else 0.15)
    speeds = {
        "creeping": dice.scaled(0.0002, 0.003),
        "moving": dice.scaled(0.004, 0.07) * _BEAMWIDTH_M / array.columns,
    }
    resting = motion not in speeds
    if resting:
        victims = dice.among(0, 0, 1)
    return Scene(
        array,
        victims=victims,
        slot_s=1.0,
        scattered_paths=dice.among(5, 10, 20) if cluttered else dice.among(0, 1, 3, 6),
        rician_k_db=dice.between(-3, 12) if cluttered else dice.between(5 if resting else 12, 28),
        speed_mps=speeds.get(motion, 0.0),
        turn_rad=dice.scaled(0.002, 0.04),
        blockage_share=0.0 if resting else dice.among(0, 0.05, 0.1, 0.2),
        blockage_slots=round(dice.scaled(30, 200)),
        blockage_db=dice.between(12, 35),
        changes=(round(dice.between(1, slots)),) if dice.chance(0.08) else (),
        ground_loss_db=dice.between(5, 20) if dice.chance(0.6) else None,
        walls=dice.among(0, 1, 2, 2, 3),
        wall_loss_db=dice.between(0, 9),
        spin_rad=dice.scaled(0.015, 0.2) * 2 / array.columns * (motion == "turntable"),
        spin_span_rad=dice.between(0.3, 0.7),
        bystander_slots=round(dice.between(0.2, 0.4) * slots) * (resting and dice.chance(0.7)),
        sway_rad=0.0 if motion == "still" else dice.between(0, 0.6),
        sway_slots=dice.scaled(200, 800),
    )


def _rich_scene(array: AntennaArray, slots: int, dice: _Dice) -> Scene:
    """No direct path, and either sudden changes or a slow drift, as in the paper."""
    sudden = dice.chance(0.5)
    changes = {round(dice.between(1, slots)) for _ in range(dice.among(1, 2, 3) * sudden)}
    return Scene(
        array,
        victims=dice.among(1, 2, 2),
        slot_s=1.0,
        scattered_paths=10,
        rician_k_db=None,
        speed_mps=0.0 if sudden else dice.scaled(3e-5, 3e-4),
        turn_rad=math.pi,
        changes=tuple(sorted(changes)),
    )


_MAKERS = {
    "drive-by": _drive_by,
    "faint": _faint,
    "clean": _clean,
    "fixed-link": _fixed_link,
    "surface": _surface,
    "near-field": _near_field,
}
