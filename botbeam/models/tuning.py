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
    floor_db: tuple[float, float] = (8.6, 6.2)
    ceiling_db: float = 36.0
    floor_rise: float = 0.76
    floor_rise_cap_db: float = 24.0
    floor_fall: float = 0.015
    # Readings this far under the peak mean blockage or a wild reading, so the floor falls fast.
    collapse_db: float = 26.0
    collapse_fall: float = 0.2

    # The pattern filter.
    regimes: tuple[Regime, ...] = (
        Regime(0.0074, 1.5, 0.57, 1.6, 0.0041, 0.0026, 0.42, 0.42, 0.0088),
        Regime(0.1, 4.4, 0.85, 0.083, 0.11, 0.067, 0.98, 0.079, 0.02),
        Regime(2.1, 4.5, 0.42, 1.0, 0.051, 1.1, 0.27, 0.5, 0.78),
    )
    flat_db: tuple[float, float] = (6.6, 5.3)
    spread_scale: tuple[float, float] = (1.0, 0.67)
    prior_db: float = 5.1
    prior_common: float = 0.05

    # The path filter.
    speeds: tuple[float, ...] = (0.027, 0.11)
    still_share: float = 0.057
    acceleration: float = 0.0067
    swerve: float = 0.004
    rebirth: float = 0.0042
    lobe_power: float = 0.87
    base_db: tuple[float, float] = (5.7, 4.8)
    peak_db: tuple[float, float] = (11.0, 6.9)
    base_prior_db: float = 4.0
    peak_prior_db: float = 5.9
    base_drift_db: float = 0.072
    peak_drift_db: float = 0.38
    misfit_start_db: float = 2.5
    misfit_floor_db: float = 0.09
    misfit_rate: float = 1.2
    misfit_balance: float = 0.869
    misfit_share: float = 0.28

    # Blending the two.
    path_log_odds: tuple[float, float] = (1.3, -0.096)
    evidence_gain: float = 0.18
    evidence_fade: float = 0.028
    blend_floor_db: float = 2.0
    disagreement: float = 0.11

    # A late reading counts as noisier by this variance for each slot of delay.
    staleness_db2: float = 0.15
