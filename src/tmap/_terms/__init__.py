"""Smooth terms that are written in Python."""
