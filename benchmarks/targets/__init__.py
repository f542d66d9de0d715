"""Measurements of tmap against fixed performance targets."""
