"""Suites for airspeed velocity. They use generated data only, so they need no downloads."""

import sys
from pathlib import Path

# asv imports this folder alone, and the generators live beside it.
sys.path.append(str(Path(__file__).resolve().parent.parent))
