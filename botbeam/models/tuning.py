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
    floor_db: tuple[float, float] = (8.7, 6.7)
    floor_rise: float = 0.76
    floor_fall: float = 0.024
    # Readings this far under the peak mean blockage or a wild reading, so the floor falls fast.
    collapse_db: float = 26.0
    collapse_fall: float = 0.2

    # The pattern filter.
    regimes: tuple[Regime, ...] = (
        Regime(0.0055, 1.8, 0.48, 1.5, 0.0071, 0.003, 0.4, 0.54, 0.0073),
        Regime(0.12, 4.2, 0.94, 0.18, 0.064, 0.06, 0.97, 0.13, 0.02),
        Regime(2.3, 4.5, 0.49, 0.83, 0.06, 1.2, 0.14, 0.33, 0.68),
    )
    flat_db: tuple[float, float] = (7.0, 5.7)
    spread_scale: tuple[float, float] = (1.0, 0.65)
    prior_db: float = 4.7
    prior_common: float = 0.062

    # The path filter.
    speeds: tuple[float, ...] = (0.026, 0.11)
    still_share: float = 0.095
    acceleration: float = 0.017
    swerve: float = 0.0073
    rebirth: float = 0.0043
    lobe_power: float = 0.74
    base_db: tuple[float, float] = (6.5, 4.8)
    peak_db: tuple[float, float] = (8.9, 7.3)
    base_prior_db: float = 3.4
    peak_prior_db: float = 5.7
    base_drift_db: float = 0.1
    peak_drift_db: float = 0.4
    misfit_start_db: float = 2.1
    misfit_floor_db: float = 0.13
    misfit_rate: float = 1.3
    misfit_balance: float = 0.861
    misfit_share: float = 0.32

    # Blending the two.
    path_log_odds: tuple[float, float] = (1.4, -0.24)
    evidence_gain: float = 0.22
    evidence_fade: float = 0.035
    blend_floor_db: float = 2.1
    disagreement: float = 0.12

    # A late reading counts as noisier by this variance for each slot of delay.
    staleness_db2: float = 0.15
