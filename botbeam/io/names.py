"""What the name of a column, an array or a file says about its contents."""

import itertools
import re
from collections.abc import Iterable
from functools import lru_cache

_WORDS = {
    "victim": "victim interference interf",
    "level": "rss rssi rsrp ssrsrp rcpi snr sinr cnr power pwr level gain db dbm dbi amplitude amp "
    "magnitude mag signal strength value reading",
    "elevation": "elevation elev el tilt",
    "azimuth": "azimuth azim az pan angle aod aoa theta phi direction deg degree rad",
    "beam": "beam sector ssb ssbri cri csirs codeword awv precoder",
    "antenna": "antenna ant element",
    "user": "user ue node station sta client device rnti crnti imsi mac link",
    "source": "pci cell physcellid nci cgi ncgi trp arfcn band carrier freq frequency "
    "polarization polarisation",
    "pass": "pass passes run trial route experiment session scenario",
    "slot": "slot timeslot",
    "time": "t ts time timestamp datetime date epoch tsf sec second ms us ns frame sfn subframe "
    "utc hfn sf tti symbol seq sequence sample point iteration iter round burst cycle measurement",
    "sweep": "sweep scan snapshot step timestep",
    "index": "unnamed index idx id no nr num number row",
    "other": "label class best argmax max min mean avg total lat latitude lon longitude x y z "
    "gps pos position distance speed noise temperature mcs cqi ri pmi rank harq bler rsrq scs "
    "numerology",
}
# What traces and drive tests log beside a level.
_QUANTITIES = (
    "mcs cqi ri pmi rank harq bler tbler ber per rv ndi tb tbs tbsize size len length bytes bits "
    "packets pkts count counter retx retries prb prbs rb rbs throughput tput rate bitrate kbps "
    "mbps gbps latency delay jitter rtt corrupt crc ack speed distance temperature lat latitude "
    "lon longitude"
)
_PLACES = "pos position loc location coord coords coordinates xy xyz gps bbox box center centre"
_PRIMARY = re.compile(r"(?i)(?<![a-z])(ps?[ _]?cell|pcc)")
_SECONDARY = re.compile(r"(?i)(?<![a-z])(s[ _]?cell|scc)")
_ROLES = {role: set(text.split()) for role, text in _WORDS.items()}
_SIDES = {
    "tx": {"tx", "transmit", "transmitter", "bs", "gnb", "ap", "aod", "initiator"},
    "rx": {"rx", "receive", "receiver", "ue", "sta", "aoa", "responder"},
}
_JOINS = re.compile(
    r"(?<=[a-z])(?=[A-Z])(?<!dB(?=[A-Z]))(?!(?<=d)B)|(?<=[A-Z]{2})(?=[A-Z][a-z])"
    r"|(?i:(?<=[tr]x)(?=beam|sector|id|index|power|angle)"
    r"|(?:(?<=beam|user|cell|slot)|(?<=sector)|(?<=sweep|frame)|(?<=ssb)|(?<=\bue))"
    r"(?=id|index|num|no))"
)
_SECONDS = {1: "s sec", 1e-3: "ms msec milli", 1e-6: "us µs μs usec micro tsf", 1e-9: "ns nano"}
_PARTS = (("re", "im"), ("real", "imag"), ("real", "imaginary"), ("i", "q"), ("r", "i"))


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """The lower-case words and numbers of "txBeam_ID2": tx, beam, id, 2."""
    return tuple(re.findall(r"[^\W\d_]+|\d+", _JOINS.sub(" ", name).lower()))


def role(name: str) -> str | None:
    """A key of `_WORDS`, the first that fits, with a sweep counted as a slot."""
    found = {
        *words(name),
        *(word[:-1] for word in words(name) if len(word) > 3 and word[-1] == "s"),
    }
    if "noise" in found or (found >= {"tx", "power"} and not found & _ROLES["beam"]):
        return "other"
    first = next((role for role, known in _ROLES.items() if found & known), None)
    return "slot" if first == "sweep" else first


def level_words(name: str) -> frozenset[str]:
    """The words that say which kind of level it is, such as rsrp and dbm."""
    return frozenset(words(name)) & _ROLES["level"]


def is_other_quantity(name: str) -> bool:
    """Whether it names something that is no level, such as a size, a rate or an MCS."""
    is_named = not set(_QUANTITIES.split()).isdisjoint(words(name))
    return is_named and role(name) not in ("level", "victim", "beam", "antenna")


def side(name: str) -> str | None:
    """ "tx" or "rx", if the name says which end of the link it is about."""
    return next((end for end, known in _SIDES.items() if known.intersection(words(name))), None)


def tick_seconds(name: str) -> float | None:
    """The unit of a clock such as "time_ms", in seconds."""
    units = {word.removesuffix("seconds").removesuffix("second") or "s" for word in words(name)}
    return next((size for size, known in _SECONDS.items() if units & set(known.split())), None)


def counted_in(name: str) -> list[str]:
    """Which of 5G's "frame", "subframe" and "slot" it counts."""
    text = re.sub(r"sub frame|\bsf\b", "subframe", " ".join(words(name)).replace("sfn", "frame"))
    kinds: list[str] = [kind for kind in ("frame", "subframe", "slot") if kind in text.split()]
    return [] if re.search(r"\b(hyper|h|half|time) frame|frame time", text) else kinds


def is_sector(name: str) -> bool:
    """802.11ad's sector IDs say nothing about direction."""
    return bool({"sector", "sectors"}.intersection(words(name)))


def is_place(name: str) -> bool:
    """Whether it names a position, and no level."""
    is_named = not set(_PLACES.split()).isdisjoint(words(name))
    return is_named and role(name) not in ("level", "victim", "beam")


def is_other_carrier(name: str, among: Iterable[str]) -> bool:
    """Whether it is about a secondary cell, beside names of the primary one."""
    return bool(_SECONDARY.search(name)) and any(map(_PRIMARY.search, among))


def is_part(name: str) -> bool:
    """Whether it plainly names a real or an imaginary part."""
    return not {"re", "im", "real", "imag", "imaginary"}.isdisjoint(words(name))


def complex_pairs(names: Iterable[str]) -> dict[int, tuple[int, str]]:
    """For each name of a real part, by position: its imaginary part's, and what the two share."""
    places: dict[tuple[str, ...], list[int]] = {}
    for position, name in enumerate(names):
        places.setdefault(words(name), []).append(position)
    pairs = {}
    for found, reals in places.items():
        for (place, word), (real, imaginary) in itertools.product(enumerate(found), _PARTS):
            # One letter may come first, as in "hre" and "him".
            if real in (word, word[1:]):
                before = (*found[:place], word.removesuffix(real))
                after = found[place + 1 :]
                others = places.get((*before[:-1], before[-1] + imaginary, *after), [])
                for count, (one, other) in enumerate(zip(reals, others, strict=False)):
                    number = [str(count)] if reals[1:] else []
                    pairs[one] = other, " ".join([*before, *after, *number]).strip()
    return pairs


def natural_order(label: str) -> tuple[bool, list[str | float]]:
    """A sort key that puts "S2" before "S10", and a user called "target" first."""
    if re.fullmatch(r"0x[\da-f]+", label, re.IGNORECASE):
        return True, ["", int(label, 16)]
    if re.fullmatch(r"-?\d+(\.\d+)?", label):
        return True, ["", float(label)]
    pieces = re.split(r"(\d{1,18})", label.lower())
    return label.lower() != "target", [int(p) if i % 2 else p for i, p in enumerate(pieces)]


def listed(names: Iterable[str], most: int = 12) -> str:
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if names[most:] else "")
