"""Penalties on groups of coefficients, and those that level off."""
