"""Threads, vector loops, the clock and the cost model."""
