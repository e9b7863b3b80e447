"""What a file cannot say for itself."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from botbeam._checks import check_number
from botbeam.radio.arrays import AntennaArray

MAX_FILE_BYTES = 2**31


@dataclass(frozen=True)
class ReadOptions:
    """Each field has a `botbeam replay` flag of its name, which error messages give.

    Args:
        key: Which array of an npz or mat file, sheet of a workbook, or file prefix in a folder.
        axes: An array's axes, such as "beam,slot", or "sionna-cir", "sionna-cfr" or "deepmimo".
        pick: The index to take on each further axis, such as `{"tx": 1}`.
        columns: A table's beam columns, by name or counted from 1, such as "3-66".
        header: Whether a table's first full row is a header.
        decimal: The decimal mark, "." or ",".
        empty_rows: "skip" or "unheard", for rows that hold only separators.
        not_heard: The value that stands for "not heard", or "none".
        array: The antenna array, for a Q-D trace or a named codebook.
        link: The links of a Q-D JSON file to read, each `(tx, rx)` or `(tx, rx, tx_paa, rx_paa)`.
        carrier_hz: A Q-D trace's carrier frequency.
        facing_deg: The azimuth of the array's broadside in a Q-D scene.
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

    def __post_init__(self) -> None:
        for name, allowed in (("decimal", (".", ",")), ("empty_rows", ("skip", "unheard"))):
            if getattr(self, name) not in (None, *allowed):
                raise ValueError(f"{name} must be one of {allowed}, got {getattr(self, name)!r}")
        if self.not_heard not in (None, "none"):
            check_number("not_heard", self.not_heard)
        if self.carrier_hz is not None:
            check_number("carrier_hz", self.carrier_hz, above=0)
        check_number("facing_deg", self.facing_deg)


def check_file_size(path: Path, size: int | None = None) -> None:
    """Refuse an empty file, or one whose contents are past the limit."""
    size = path.stat().st_size if size is None else size
    if not size:
        raise ValueError(f"{path} is empty")
    if size > MAX_FILE_BYTES:
        raise ValueError(
            f"{path} holds {size:,} bytes, past the limit of {MAX_FILE_BYTES:,}; split it"
        )
