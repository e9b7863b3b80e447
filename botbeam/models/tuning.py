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
    floor_db: tuple[float, float] = (9.5, 7.1)
    floor_rise: float = 0.71
    floor_fall: float = 0.0085
    # Readings this far under the peak mean blockage or a wild reading, so the floor falls fast.
    collapse_db: float = 26.0
    collapse_fall: float = 0.2

    # The pattern filter.
    regimes: tuple[Regime, ...] = (
        Regime(0.0062, 1.9, 0.62, 1.4, 0.0069, 0.0026, 0.37, 0.53, 0.0085),
        Regime(0.073, 5.9, 0.75, 0.31, 0.029, 0.038, 0.97, 0.13, 0.008),
        Regime(1.6, 3.8, 0.54, 0.82, 0.038, 0.6, 0.24, 0.34, 0.75),
    )
    flat_db: tuple[float, float] = (8.3, 4.9)
    spread_scale: tuple[float, float] = (1.0, 0.63)
    prior_db: float = 4.6
    prior_common: float = 0.12

    # The path filter.
    speeds: tuple[float, ...] = (0.019, 0.068)
    still_share: float = 0.1
    acceleration: float = 0.0074
    swerve: float = 0.005
    rebirth: float = 0.0037
    lobe_power: float = 0.67
    base_db: tuple[float, float] = (5.1, 4.7)
    peak_db: tuple[float, float] = (10.0, 9.1)
    least_peak_db: tuple[float, float] = (3.0, 0.99)
    base_prior_db: float = 3.5
    peak_prior_db: float = 7.7
    base_drift_db: float = 0.091
    peak_drift_db: float = 0.38
    misfit_start_db: float = 2.1
    misfit_floor_db: float = 0.19
    misfit_rate: float = 1.0
    misfit_balance: float = 0.847
    misfit_share: float = 0.22

    # Blending the two.
    path_log_odds: tuple[float, float] = (1.0, -0.14)
    evidence_gain: float = 0.19
    evidence_fade: float = 0.03
    blend_floor_db: float = 2.1
    disagreement: float = 0.2

    # A late reading counts as noisier by this variance for each slot of delay.
    staleness_db2: float = 0.15
