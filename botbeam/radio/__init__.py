"""Arrays, codebooks and channels."""

from botbeam.radio.codebook import Codebook

__all__ = ["Codebook"]
