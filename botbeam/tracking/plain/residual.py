"""What the paths leave unexplained: a GP over the beams that is renewed as time passes.

Its kernel is the beams' likeness. Its size, its rate of renewal and its noise are learnt from the
errors, each by how much of an error's variance it accounts for.
"""

from torch import Tensor

from botbeam.tracking import rules
from botbeam.tracking.blocks import Tables
from botbeam.tracking.constants import Filter
from botbeam.tracking.layout import Forecast
from botbeam.tracking.plain.readings import over_floor
from botbeam.tracking.plain.state import Beliefs, changed, is_beam, share


def renew(b: Beliefs, part: Tensor) -> Beliefs:
    doubt = b.beams.doubt + part * (1 + rules.OWN - b.beams.doubt)
    b = b._replace(explained=b.explained * (1 - part))
    return changed(b, doubt=doubt, own=b.beams.own * (1 - part))


def follow(k: Filter, b: Beliefs, path_before: Tensor) -> Beliefs:
    """On a beam that was just read, the forecast takes only some of the paths' change, or more if
    they are moving. The residual makes up for the rest."""
    refused = (1 - k.follow) * k.follow_speed / (b.scalars.speed + k.follow_speed)
    known = 1 - (b.beams.doubt / (1 + rules.OWN)).clamp_max(1)
    return changed(b, residual=b.beams.residual - (b.beams.path - path_before) * refused * known)


def learn(
    k: Filter,
    t: Tables[Tensor],
    b: Beliefs,
    beam: Tensor,
    y: Tensor,
    extra: Tensor,
    thermal: Tensor,
    alone: bool,
) -> Beliefs:
    """Take in that `beam [links, users, 1]` read `y`, `alone` or with others, and with these two
    variances besides `noise`."""
    s = b.scalars
    path = b.beams.path.gather(-1, beam)
    claim = b.beams.residual.gather(-1, beam)
    error = y - path - claim
    doubt = b.beams.doubt.gather(-1, beam).clamp_min(0)
    mean = b.now.mean.gather(-1, beam)
    heard = over_floor(s, b.beams.heard.gather(-1, beam))
    size = size_at(k, (path + claim) / s.scale)
    expected = s.spread * doubt
    noise = s.noise + (extra + thermal) / size
    per_sigma = (size * (expected + noise)).rsqrt() / s.scale
    z = error * per_sigma
    shock = z**4 / (z**4 + rules.SHOCK**2)
    b = renew(b, k.jump * shock)

    features = t.basis[beam[..., 0]]
    gain = features - (b.explained * features).sum(-1).movedim(0, -1)
    own = t.remainder[beam] + rules.OWN - b.beams.own.gather(-1, beam)
    variance = (gain * features).sum(-1, keepdim=True).clamp_min(0) + own + noise / s.spread
    shared = gain @ t.by_rank
    apart = own * is_beam(beam, b.beams.own)

    z = z / (1 + z**2 / 4).sqrt()
    new = doubt.clamp_max(1)
    surprise = (1.25 * z**2 - k.balance) / (expected + noise)
    # Errors that repeat their sign on like beams mean that the renewal is too slow.
    if alone:
        last = t.basis[s.last_beam[..., 0].long().clamp(0, len(t.basis) - 1)]
        echo = z * s.last_error * (features * last).sum(-1, keepdim=True)
    else:
        # These come sorted by level, which would echo by itself. So each looks to its own past.
        echo = z * ((heard - mean) * per_sigma).clamp(-2, 2) * (1 - new) * (heard > 0)
    renewing = k.renewal_rate * (surprise * expected * (1 - new) + echo)
    # On a new beam, a forecast that errs against the residual means that this was fitting noise.
    missed = (y - mean) * per_sigma
    missed = missed / (1 + missed**2 / 4).sqrt()
    borne_out = k.spread_echo * missed * new * (claim * per_sigma).clamp(-2, 2)
    hissing = k.hiss_rate * surprise * thermal / size - borne_out / 4
    return changed(
        b._replace(explained=b.explained + gain.movedim(-1, 0)[..., None] * gain / variance),
        residual=b.beams.residual * (1 - k.jump * shock / 2) + (shared + apart) * error / variance,
        doubt=b.beams.doubt - (shared**2 + apart**2) / variance,
        own=b.beams.own + apart**2 / variance,
        calm=s.calm * (1 - k.jump * shock),
        last_error=z * alone,
        last_beam=beam.to(z),
        spread=(s.spread * (k.spread_rate * surprise * expected + borne_out).exp()).clamp(
            *rules.SPREAD
        ),
        renewal=(s.renewal * renewing.exp()).clamp(*rules.RENEWAL),
        noise=(s.noise * (k.noise_rate * surprise * s.noise).exp()).clamp(*rules.NOISE),
        hiss=(s.hiss * hissing.exp()).clamp(*rules.HISS),
    )


def check_forecast(k: Filter, b: Beliefs, beam: Tensor, y: Tensor, extra: Tensor) -> Beliefs:
    """Widen a victim's forecasts while its readings fall farther off than their variance says."""
    s = b.scalars
    variance = b.now.variance.gather(-1, beam) + (rules.RECEIVER + extra) * s.scale**2
    miss = (y - b.now.mean.gather(-1, beam)) ** 2 / variance
    step = k.nerve_rate * (miss / (1 + miss / 4) - k.nerve_balance)
    return changed(b, nerve=(s.nerve * step.exp()).clamp(*rules.NERVE))


def size_at(k: Filter, level: Tensor) -> Tensor:
    """A factor on variances at this share of the scale. Fading and gain errors multiply a level."""
    return 1 - k.level_share + k.level_share * level**2


def forget(k: Filter, b: Beliefs, ticks: Tensor) -> Beliefs:
    """Let `ticks` pass. The mean returns to a slow average, which fades in its turn.

    Both were learnt where the paths were. So they are `swept` away, by the square of the distance,
    if the paths move far before the next reading.
    """
    renewal = ticks * b.scalars.renewal
    speed = ticks * b.scalars.speed
    residual = b.beams.residual
    home = b.beams.home
    swept = (k.passing * speed) ** 2
    learning = share(k.home_rate * renewal) * (1 - b.beams.doubt).clamp_min(0)
    home = (home + learning * (residual - home)) * (1 - share(k.home_fade * renewal + swept))
    residual = residual + share(k.reversion * (renewal + speed) + swept) * (home - residual)
    return renew(changed(b, home=home, residual=residual), share(renewal))


def combine(k: Filter, b: Beliefs) -> Forecast[Tensor]:
    """Where the residual is known, the paths' doubt hardly matters."""
    s = b.scalars
    doubt = b.beams.doubt.clamp_min(0)
    mean = (b.beams.path + b.beams.residual).clamp_min(0)
    size = s.scale**2 * size_at(k, mean / s.scale)
    kept = k.path_doubt_kept + (1 - k.path_doubt_kept) * doubt
    # A little noise is the receiver's. More is fading, which the next slot will have too.
    fading = k.white * s.noise**2 / (s.noise + rules.RECEIVER)
    variance = (s.spread * doubt + fading) * size + k.path_doubt * b.beams.path_var * kept
    return Forecast(mean, s.nerve * variance, doubt.clamp_max(1))
