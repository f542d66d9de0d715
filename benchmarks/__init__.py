"""Measurements of tmap. Run the modules from the repository's root; they are not installed."""
