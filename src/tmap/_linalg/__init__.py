"""Hessians, and the solvers of a Newton step."""
