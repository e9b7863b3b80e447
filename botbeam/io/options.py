"""What a file cannot say for itself."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from botbeam._core.checks import check_integer, check_number
from botbeam.radio.arrays import AntennaArray


@dataclass(frozen=True)
class ReadOptions:
    """Each field has a `botbeam replay` flag of its name, which error messages give.

    Args:
        key: Which array of a file, sheet of a workbook, or series of files in a folder.
        axes: An array's axes, such as "beam,slot", or "sionna-cir", "sionna-cfr" or "deepmimo".
        pick: The index to take on each further axis, such as `{"tx": 1}`.
        columns: A table's beam columns, by name or counted from 1, such as "3-66" or "rss_*".
            With a row for each reading, their roles, such as "slot=1,beam=sector,level=snr".
            "user=pci" makes users of a column's values, and "ignore=pci" leaves it out.
        header: Whether a table's first full row is a header.
        decimal: The decimal mark, "." or ",".
        empty_rows: "skip" or "unheard", for rows that hold only separators.
        not_heard: The value that stands for "not heard", or "none".
        array: The antenna array, for a Q-D trace or a named codebook.
        link: The links of a Q-D JSON file to read, each `(tx, rx)` or `(tx, rx, tx_paa, rx_paa)`.
        carrier_hz: A Q-D trace's carrier frequency.
        facing_deg: The azimuth of the array's broadside in a Q-D scene.
        where: Keeps the rows that have these values, such as `{"pass": 3}`. A name is a column's,
            that of a vector beside an array, or the path of a file that holds such a vector.
        slot_range: Keeps the slots `(start, stop)`, counted from 0 as in a slice.
        phase_output: Whether a Q-D trace was made with `enablePhaseOutput`.
        array_pairs: How many pairs of arrays each step of a Q-D text trace holds.
        slot_seconds: The time from one slot to the next. By default, what the log's clock shows.
        numerology: That of a 5G log's slot counter, from 0 for 15 kHz to 6; 3 is 120 kHz.
        passes: What numbers a log's passes, named as for `where`, or "none" to take it as one. By
            default, a column such as "pass", "run" or "seq_index". Long pauses end a pass too.
        positions: Where the user was in each slot: two or three columns, such as "x,y" or
            "lat,lon", or a file or an array with a row for each slot.
        degrees: Whether those are a latitude and a longitude. Their names can say so too.
    """

    key: str | None = None
    axes: str | None = None
    pick: Mapping[str, int] = field(default_factory=dict)
    columns: str | None = None
    header: bool | None = None
    decimal: str | None = None
    empty_rows: str | None = None
    not_heard: float | str | None = None
    array: AntennaArray | None = None
    link: Sequence[Sequence[int]] = ()
    carrier_hz: float | None = None
    facing_deg: float = 0.0
    where: Mapping[str, float | str] = field(default_factory=dict)
    slot_range: Sequence[int | None] | None = None
    phase_output: bool | None = None
    array_pairs: int | None = None
    slot_seconds: float | None = None
    numerology: int | None = None
    passes: str | None = None
    positions: str | None = None
    degrees: bool = False

    @property
    def _side_columns(self) -> list[str]:
        # Those that are named for something else than levels.
        names = [self.passes or "", *(self.positions or "").split(",")]
        return [name.strip() for name in names if name]

    def __post_init__(self) -> None:
        for name, allowed in (("decimal", (".", ",")), ("empty_rows", ("skip", "unheard"))):
            if getattr(self, name) not in (None, *allowed):
                raise ValueError(f"{name} must be one of {allowed}, got {getattr(self, name)!r}")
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
