"""Smooth terms: all that the Newton loop knows of f."""
