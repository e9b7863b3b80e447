"""Readers of recordings and codebooks."""
