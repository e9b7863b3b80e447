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
    entry: float  # its share of the switches
    exit: float  # the chance of a switch from it in a slot


@dataclass(frozen=True)
class Tuning:
    # The soft floor, under the target's recent peak and under a victim's limit.
    floor_db: tuple[float, float] = (9.9, 7.7)
    floor_rise: float = 0.65
    floor_fall: float = 0.0069
    # Readings this far under the peak mean blockage or a wild reading, so the floor falls fast.
    collapse_db: float = 26.0
    collapse_fall: float = 0.2

    # The pattern filter.
    regimes: tuple[Regime, ...] = (
        Regime(
            drift=0.0078,
            spread_db=2.3,
            noise_db=0.59,
            smoothness=1.3,
            common=0.0064,
            reversion=0.0031,
            path_pull=0.37,
            entry=0.84,
            exit=0.0084,
        ),
        Regime(
            drift=0.08,
            spread_db=5.9,
            noise_db=0.7,
            smoothness=0.38,
            common=0.029,
            reversion=0.047,
            path_pull=0.98,
            entry=0.16,
            exit=0.0082,
        ),
    )
    flat_db: tuple[float, float] = (8.0, 4.1)
    spread_scale: tuple[float, float] = (1.0, 0.74)
    prior_db: float = 4.7
    prior_common: float = 0.13

    # The path filter.
    speeds: tuple[float, ...] = (0.018, 0.073)  # in each direction
    still_share: float = 0.099  # of new paths
    acceleration: float = 0.0072  # the chance of moving to a neighbouring velocity
    swerve: float = 0.0048  # the chance of taking any velocity
    rebirth: float = 0.0034  # the chance of a new path altogether
    lobe_power: float = 0.7  # bends a beam's amplitude onto the soft-floor scale
    base_db: tuple[float, float] = (5.0, 4.8)  # a new path's level far from its lobe
    peak_db: tuple[float, float] = (12.0, 9.5)  # and its height above that
    least_peak_db: tuple[float, float] = (3.0, 1.1)
    base_prior_db: float = 3.5
    peak_prior_db: float = 7.6
    base_drift_db: float = 0.084
    peak_drift_db: float = 0.39
    misfit_start_db: float = 2.1
    misfit_floor_db: float = 0.2
    misfit_rate: float = 1.0
    misfit_balance: float = 0.838  # the fit at which the misfit holds steady
    misfit_share: float = 0.22  # how much of it is the channel's, not the reading's

    # Blending the two.
    path_log_odds: tuple[float, float] = (0.81, -0.23)
    evidence_gain: float = 0.15  # readings are correlated, so each counts for less
    evidence_fade: float = 0.03
    blend_floor_db: float = 1.5  # keeps either filter's precision from ruling alone

    # A late reading counts as noisier by this variance for each slot of delay.
    staleness_db2: float = 0.15
