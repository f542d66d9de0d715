"""What surrounds the engine's iteration, and runs once a solve."""
