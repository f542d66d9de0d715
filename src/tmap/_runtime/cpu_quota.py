"""The number of processors that Linux's control groups allow, which OpenMP does not see."""

from __future__ import annotations

import functools
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple


class _Mount(NamedTuple):
    version: int
    top_group: str  # a container may be shown only its own branch of the groups
    folder: str


# A sandbox may offer these without listing them.
_USUAL_MOUNTS = (_Mount(2, "/", "/sys/fs/cgroup"), _Mount(1, "/", "/sys/fs/cgroup/cpu"))
_QUOTA_FILES = {1: ("cpu.cfs_quota_us", "cpu.cfs_period_us"), 2: ("cpu.max",)}


@functools.cache
def cpu_quota(root: Path = Path("/")) -> int | None:
    """The tightest quota on this process's group or one above it, in processors, rounded up."""
    groups = _own_groups(root)
    quotas = (
        _quota(root / mount.folder.lstrip("/") / group, mount.version)
        for mount in {*_USUAL_MOUNTS, *_listed_mounts(root)}
        for group in _lineage(groups.get(mount.version, mount.top_group), mount.top_group)
    )
    return min(filter(None, quotas), default=None)


def _own_groups(root: Path) -> dict[int, str]:
    """For each version of cgroups, the group that accounts for this process's processor time."""
    groups = {}
    for controllers, group in re.findall(r"(?m)^\d+:(.*?):(.*)$", _read(root / "proc/self/cgroup")):
        if not controllers:
            groups[2] = group
        elif "cpu" in controllers.split(","):
            groups[1] = group
    return groups


def _listed_mounts(root: Path) -> Iterator[_Mount]:
    entry = r"(?m)^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S* (\S+)$"
    for top, folder, kind, options in re.findall(entry, _read(root / "proc/self/mountinfo")):
        if kind == "cgroup2" or "cpu" in options.split(","):
            yield _Mount(2 if kind == "cgroup2" else 1, _unescaped(top), _unescaped(folder))


def _lineage(group: str, top: str) -> list[PurePosixPath]:
    """The group and those above it, relative to `top`. Empty if the group is on another branch."""
    path = PurePosixPath(group)
    if not path.is_relative_to(top) or ".." in (below := path.relative_to(top)).parts:
        return []
    return [below, *below.parents]


def _quota(folder: Path, version: int) -> int | None:
    text = " ".join(_read(folder / name) for name in _QUOTA_FILES[version])
    try:
        quota, period = map(int, text.split())
    except ValueError:  # no such files, or "max"
        return None
    return math.ceil(quota / period) if quota > 0 and period > 0 else None


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), field)


def _read(file: Path) -> str:
    try:
        return os.fsdecode(file.read_bytes())
    except OSError:
        return ""
