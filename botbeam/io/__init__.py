"""Readers of recordings and codebooks."""

from typing import TYPE_CHECKING

from botbeam._core.lazy import on_first_use
from botbeam.io.options import ReadOptions

if TYPE_CHECKING:
    from botbeam.io.axes import arrange
    from botbeam.io.codebook_file import read_codebook
    from botbeam.io.recording import Recording, read_recording

__all__ = ["ReadOptions", "Recording", "arrange", "read_codebook", "read_recording"]

# The command line's help needs `ReadOptions`, but no torch.
_HOMES = {
    "Recording": "recording",
    "arrange": "axes",
    "read_codebook": "codebook_file",
    "read_recording": "recording",
}
__getattr__ = on_first_use(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
