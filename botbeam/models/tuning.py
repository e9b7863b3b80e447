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
    floor_db: tuple[float, float] = (9.8, 5.3)
    floor_rise: float = 0.68
    floor_fall: float = 0.003
    # Readings this far under the peak mean blockage or a wild reading, so the floor falls fast.
    collapse_db: float = 26.0
    collapse_fall: float = 0.2

    # The pattern filter.
    regimes: tuple[Regime, ...] = (
        Regime(0.0043, 2.3, 0.56, 1.4, 0.0039, 0.00068, 0.78, 0.47, 0.01),
        Regime(0.084, 3.6, 0.79, 0.3, 0.011, 0.043, 0.97, 0.15, 0.0064),
        Regime(2.0, 3.0, 0.59, 1.3, 0.02, 1.3, 0.32, 0.38, 0.89),
    )
    flat_db: tuple[float, float] = (10.0, 4.5)
    spread_scale: tuple[float, float] = (1.0, 0.64)
    prior_db: float = 5.7
    prior_common: float = 0.19

    # The path filter.
    speeds: tuple[float, ...] = (0.013, 0.071)
    still_share: float = 0.16
    acceleration: float = 0.01
    swerve: float = 0.0027
    rebirth: float = 0.009
    lobe_power: float = 0.78
    base_db: tuple[float, float] = (6.0, 5.5)
    peak_db: tuple[float, float] = (8.0, 9.1)
    least_peak_db: tuple[float, float] = (2.6, 0.9)
    base_prior_db: float = 4.5
    peak_prior_db: float = 11.0
    base_drift_db: float = 0.073
    peak_drift_db: float = 0.26
    misfit_start_db: float = 1.7
    misfit_floor_db: float = 0.13
    misfit_rate: float = 0.77
    misfit_balance: float = 0.877
    misfit_share: float = 0.52

    # Blending the two.
    path_log_odds: tuple[float, float] = (1.3, -0.37)
    evidence_gain: float = 0.21
    evidence_fade: float = 0.037
    blend_floor_db: float = 1.5
    disagreement: float = 0.15

    # A late reading counts as noisier by this variance for each slot of delay.
    staleness_db2: float = 0.15
