"""Readers of recordings and codebooks."""

from botbeam.io.axes import arrange
from botbeam.io.codebook_file import read_codebook
from botbeam.io.options import ReadOptions
from botbeam.io.recording import Recording, read_recording

__all__ = ["ReadOptions", "Recording", "arrange", "read_codebook", "read_recording"]
