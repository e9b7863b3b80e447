"""Checking a recording's numbers against the unit, and marking what was not heard."""

import functools
import math
from pathlib import Path

import numpy as np
from torch import Tensor

from botbeam._core.units import CODE_ZERO_DBM, convert
from botbeam.io.names import level_words
from botbeam.io.options import ReadOptions

_USUAL_MARKER = -100.0
_LARGEST_DB = 1000
_LAST_CODE = 127
_WEAKEST_DBM = 200


def clean(path: Path, tensor: Tensor, lines: Tensor | None, unit: str, options: ReadOptions) -> int:
    """Turn each kind of "not heard" into -inf dB or 0, in place, and count them."""
    values = tensor.numpy()
    places = None if lines is None else lines.numpy()
    refuse = functools.partial(_refuse, path, values, places)
    if tensor.is_complex():
        refuse(~np.isfinite(values), "is not a channel gain; use 0 where there is no path")
        return 0
    unheard = np.isnan(values) | (values == -math.inf)
    ask_about_markers(path, values, places, options)
    if options.not_heard not in (None, "none"):
        unheard |= values == options.not_heard
    if unheard.all():
        raise ValueError(f"{path} holds no level at all")
    values[unheard] = -math.inf if unit == "dB" else 0
    refuse(values == math.inf, "is no level; leave the cell empty if the reading failed")
    if unit == "dB":
        fix = "leave out its column with --columns, or pass --not-heard if it is a marker"
        if (values[~unheard] >= 0).all():
            fix = f"pass --unit power or --unit amplitude; or {fix}"
        refuse(values > _LARGEST_DB, f"is too large for decibels; {fix}")
    elif (negative := values < 0).any():
        # Decibels are seldom negative with one value only, and a marker never has several.
        marker = values[negative].max()
        is_marker = marker == values.min() and values.max() > 0
        fix = (
            f"--not-heard {marker:g} if it is a marker, or --unit dB" if is_marker else "--unit dB"
        )
        refuse(negative, f"is negative, which no {unit} is; pass {fix}")
    return int(unheard.sum())


def settle_sign(path: Path, tensor: Tensor, name: str, options: ReadOptions) -> list[str]:
    """Make dBm, in place, of levels that `name` shows should be negative. It gives any notes."""
    values = tensor.numpy()
    heard = np.isfinite(values)
    known = values[heard]
    if options.positive == "levels" or known.min(initial=0) < 0:
        return []
    marker = {"negated": 0, "codes": _LAST_CODE}.get(options.positive or "")
    if marker is not None and options.not_heard is None:
        fix = f"pass --not-heard {marker} or --not-heard none"
        _refuse(path, values, None, values == marker, f"would be the strongest level; {fix}")
    if options.positive == "negated":
        values[heard] = -known
        return ["the levels were given their minus sign"]
    if options.positive == "codes":
        problem = f"is no RSRP code, which is whole and at most {_LAST_CODE}; see --positive"
        is_code = (values == values.round()) & (values <= _LAST_CODE)
        _refuse(path, values, None, ~is_code, problem)
        values[heard] = known + CODE_ZERO_DBM + 0.5
        return ["each RSRP code gives the middle of its range, in dBm"]
    kinds = level_words(name)
    # A signal strength may be in dB over the noise, or a transmitter's own.
    least = 1 if kinds & {"rsrp", "ssrsrp"} else 30 if kinds & {"rss", "rssi", "dbm"} else math.inf
    if least < np.median(known) and known.max() < _WEAKEST_DBM:
        raise ValueError(
            f"{path}: {name!r} runs from {known.min():g} to {known.max():g}, but received dBm are "
            "negative; pass --positive negated if they lack their minus sign, --positive codes if "
            "they are 5G's RSRP codes, or --positive levels if they are right"
        )
    return []


def mean_power(values: Tensor, unit: str) -> Tensor:
    """Over the last axis, in the same unit."""
    return convert(convert(values, unit, "power").mean(-1), "power", unit)


def doubts(values: Tensor, unit: str) -> list[str]:
    """Warnings about values that can be played, but are hardly what was meant."""
    found = []
    if values.shape[2] == 1 and not values.is_complex():
        found.append("there is only one beam; if each row is a reading, see --columns beam=COLUMN")
    for user, part in enumerate(values.numpy().swapaxes(0, 1)):
        whose = f" of user {user}" if values.shape[1] > 1 else ""
        heard = part[np.isfinite(part)]
        if not heard.size:
            found.append(f"nothing{whose} was heard")
        elif (heard == heard[0]).all() and heard.size > 1:
            found.append(
                f"every value{whose} is {heard[0] + 0:g}, so no beam is better than another"
            )
        elif len(part) > 1 and (part == part[0]).all():
            found.append(f"every slot{whose} is the same, as if the log were stuck")
        elif part.shape[1] > 1 and (part == part[:, :1]).all() and not values.is_complex():
            found.append(f"all beams{whose} have one level in each slot")
        elif not values.is_complex() and (marker := _high_marker(part)) is not None:
            found.append(f"{marker:g} is played as a level{whose}, far above all the others")
        elif unit == "dB" and not values.is_complex() and heard.min() >= 0 and heard.max() < 1:
            found.append(f"all levels{whose} lie between 0 and 1 dB: should it be --unit power?")
    return [f"warning: {doubt}" for doubt in found[:5]]


def ask_about_markers(
    path: Path, values: np.ndarray, lines: np.ndarray | None, options: ReadOptions
) -> None:
    """Refuse a value that is commoner than the levels around it, and may mean "not heard"."""
    if options.not_heard is not None or np.iscomplexobj(values):
        return
    count = np.count_nonzero(values == _USUAL_MARKER)
    stands_out = count and 2 * count > np.count_nonzero(abs(values - _USUAL_MARKER) <= 2)
    for part in values.swapaxes(0, 1) if values.ndim == 3 else [values]:
        marker = _high_marker(part)
        if marker is not None or stands_out:
            marker = _USUAL_MARKER if marker is None else marker
            fix = f"pass --not-heard {marker:g} or --not-heard none"
            _refuse(
                path, values, lines, values == marker, f"may mean 'not heard' or be a level; {fix}"
            )


def _high_marker(values: np.ndarray) -> float | None:
    """The like of 0 or 127 among levels in dBm, which would be the strongest beam."""
    top = np.fmax.reduce(values, None) + 0
    if not -1 <= top <= _LARGEST_DB:
        return None
    count, near, weak = map(np.count_nonzero, (values == top, values > -15, values < -30))
    return top if 2 * count > near and 2 * weak > np.count_nonzero(values < top) else None


def _refuse(
    path: Path, values: np.ndarray, lines: np.ndarray | None, bad: np.ndarray, problem: str
) -> None:
    if bad.any():
        index = np.unravel_index(bad.argmax(), bad.shape)
        line = 0 if lines is None else np.broadcast_to(lines, bad.shape)[index]
        place = f"line {line}" if line else "slot {}, user {}, entry {}".format(*index)
        raise ValueError(f"{path}, {place}: {values[index]:g} {problem}")
