"""What a file cannot say for itself. The command line's flags are made from this, without torch."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from botbeam.radio.arrays import AntennaArray


def _option(shown: str | None = None, *choices: str, default: Any = None) -> Any:
    """A field whose flag shows its value as `shown`, and takes only the `choices`, if any."""
    facts = {"shown": shown, "choices": choices}
    if isinstance(default, dict):
        return field(default_factory=dict, metadata=facts)
    return field(default=default, metadata=facts)


@dataclass(frozen=True)
class ReadOptions:
    """Each field is a keyword of `read_recording`, and a flag of the commands that read logs.

    Args:
        key: Which array of a file, sheet of a workbook, or series of files in a folder.
        axes: An array's axes, such as "beam,slot", or "sionna-cir", "sionna-cfr" or "deepmimo".
        pick: The index to take on each further axis, by the axis's name.
        columns: A table's beam columns, by name or counted from 1, such as "3-66" or "rss_*".
            With a row for each reading, their roles, such as "slot=1,beam=sector,level=snr".
            "user=pci" makes users of a column's values, and "ignore=pci" leaves it out.
        header: Whether a table's first full row is a header.
        decimal: The decimal mark, "." or ",".
        empty_rows: "skip" or "unheard", for rows that hold only separators.
        not_heard: The value that stands for "not heard", or "none".
        array: The antenna array, for a Q-D trace or a named codebook.
        link: The links of a Q-D JSON file to read: each a transmitter and a receiver, and then
            their arrays if they have several.
        carrier_hz: A Q-D trace's carrier frequency.
        facing_deg: The azimuth of the array's broadside in a Q-D scene.
        where: Keeps the rows where a column has a value, one of several, or one in a range such
            as "3-5". For an array, name a vector beside it, or a file that holds one.
        slot_range: Keeps the slots from a start up to, but without, a stop. They count from 0.
        phase_output: Whether a Q-D trace was made with enablePhaseOutput.
        array_pairs: How many pairs of arrays each step of a Q-D text trace holds.
        slot_seconds: The time from one slot to the next. By default, what the log's clock shows.
        numerology: That of a 5G log's slot counter, from 0 for 15 kHz to 6; 3 is 120 kHz.
        passes: The column, vector or file that numbers a log's passes, or "none" to take it as
            one. By default, a column such as "pass" or "seq_index". Long pauses end a pass too.
        positions: Where the user was in each slot: two or three columns, such as "x,y" or
            "lat,lon", a column of files, or a file or an array with a row for each slot.
        degrees: Whether those are a latitude and a longitude. Their names can say so too.
        positive: What positive RSRP or RSSI is: "negated" for dBm without their minus sign,
            "codes" for 5G's RSRP codes, or "levels" for right as they are.

    Example:
        >>> ReadOptions(where={"pass": [1, "4-6"]}, slot_range=(0, 100), not_heard=0)
    """

    key: str | None = _option("NAME")
    axes: str | None = _option("NAMES")
    pick: Mapping[str, int] = _option("AXIS=I", default={})
    columns: str | None = _option("LIST")
    header: bool | None = _option()
    decimal: str | None = _option("MARK", ".", ",")
    empty_rows: str | None = _option(None, "skip", "unheard")
    not_heard: float | str | None = _option("LEVEL")
    array: AntennaArray | None = _option("COLUMNS[xROWS]")
    link: Sequence[Sequence[int]] = _option("TX,RX", default=())
    carrier_hz: float | None = _option("HZ")
    facing_deg: float = _option("DEG", default=0.0)
    where: Mapping[str, Any] = _option("COLUMN=VALUE", default={})
    slot_range: Sequence[int | None] | None = _option("START:STOP")
    phase_output: bool | None = _option()
    array_pairs: int | None = _option("N")
    slot_seconds: float | None = _option("SECONDS")
    numerology: int | None = _option("N")
    passes: str | None = _option("COLUMN")
    positions: str | None = _option("COLUMNS")
    degrees: bool = _option(default=False)
    positive: str | None = _option(None, "negated", "codes", "levels")

    @property
    def _side_columns(self) -> list[str]:
        # Those that are named for something else than levels.
        names = [self.passes or "", *(self.positions or "").split(",")]
        return [name.strip() for name in names if name]

    def __post_init__(self) -> None:
        from botbeam._core.checks import check_integer, check_number

        for option in fields(self):
            allowed = option.metadata["choices"]
            if allowed and (given := getattr(self, option.name)) not in (None, *allowed):
                raise ValueError(f"{option.name} must be one of {allowed}, got {given!r}")
        if self.not_heard not in (None, "none"):
            check_number("not_heard", self.not_heard)
        for name in ("carrier_hz", "slot_seconds"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), above=0)
        check_integer("numerology", self.numerology or 0, 0, 6)
        check_number("facing_deg", self.facing_deg)
        if self.array_pairs is not None:
            check_integer("array_pairs", self.array_pairs)
        for name in ("passes", "positions"):
            if not isinstance(given := getattr(self, name), str | None):
                raise ValueError(f"{name} must name columns or a file as text, got {given!r:.80}")
        if not isinstance(self.where, Mapping):
            raise ValueError(f"where must be a dict such as {{'pass': 3}}, got {self.where!r}")
        if self.slot_range is not None:
            if not isinstance(self.slot_range, tuple | list) or len(self.slot_range) != 2:
                raise ValueError(f"slot_range must be (start, stop), got {self.slot_range!r}")
            for end in self.slot_range:
                check_integer("each end of slot_range", end or 0, 0)
