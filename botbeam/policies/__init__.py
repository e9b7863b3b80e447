"""Ask/tell loops that choose one beam a slot."""

from botbeam.policies.base import Policy

__all__ = ["Policy"]
