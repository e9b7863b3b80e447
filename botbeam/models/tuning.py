"""The constants of the tracker's model. Levels are in dB, times in slots, angles in beamwidths.

They were fitted once, for all channels; docs/tracker.md says on what. A pair is
(target, victim).
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Regime:
    """One way in which a user's pattern may be changing."""

    drift: float  # the rate at which the pattern is renewed
    spread_db: float  # the size of what renews it
    noise_db: float  # what a reading holds that the next slot will not
    smoothness: float  # below 1, fine detail changes faster than the outline
    common: float  # the share of the change that all beams have in common
    reversion: float  # the rate at which the mean is forgotten
    path_pull: float  # how far it then returns to the path's pattern, not to a flat one
    entry: float  # the chance of switching to this regime in a slot
    exit: float  # the chance of leaving it


@dataclass(frozen=True)
class Tuning:
    # The soft floor, under the target's recent peak and under a victim's limit.
    floor_db: tuple[float, float] = (8.8, 7.2)
    ceiling_db: float = 36.0
    floor_rise: float = 0.75
    floor_rise_cap_db: float = 24.0
    floor_fall: float = 0.037
    # Readings this far under the peak mean blockage or a wild reading, so the floor falls fast.
    collapse_db: float = 26.0
    collapse_fall: float = 0.2

    # The pattern filter.
    regimes: tuple[Regime, ...] = (
        Regime(0.004, 2.2, 0.41, 1.5, 0.012, 0.0034, 0.38, 0.62, 0.006),
        Regime(0.13, 4.1, 1.0, 0.38, 0.038, 0.054, 0.97, 0.2, 0.02),
        Regime(2.4, 4.5, 0.57, 0.67, 0.071, 1.2, 0.072, 0.18, 0.6),
    )
    flat_db: tuple[float, float] = (7.4, 6.2)
    spread_scale: tuple[float, float] = (1.0, 0.63)
    prior_db: float = 4.3
    prior_common: float = 0.078

    # The path filter.
    speeds: tuple[float, ...] = (0.025, 0.1)
    still_share: float = 0.16
    acceleration: float = 0.043
    swerve: float = 0.014
    rebirth: float = 0.0044
    lobe_power: float = 0.63
    base_db: tuple[float, float] = (7.3, 4.8)
    peak_db: tuple[float, float] = (7.5, 7.7)
    base_prior_db: float = 2.9
    peak_prior_db: float = 5.6
    base_drift_db: float = 0.14
    peak_drift_db: float = 0.44
    misfit_start_db: float = 1.7
    misfit_floor_db: float = 0.18
    misfit_rate: float = 1.5
    misfit_balance: float = 0.854
    misfit_share: float = 0.36

    # Blending the two.
    path_log_odds: tuple[float, float] = (1.5, -0.38)
    evidence_gain: float = 0.27
    evidence_fade: float = 0.043
    blend_floor_db: float = 2.1
    disagreement: float = 0.12

    # A late reading counts as noisier by this variance for each slot of delay.
    staleness_db2: float = 0.15
