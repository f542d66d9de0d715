"""Control groups, as directory trees made here."""

import os
import sys

import pytest

from tmap._input import options
from tmap._runtime.cpu_quota import cpu_quota

GROUPS = "sys/fs/cgroup"
V2 = "30 23 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"


def v1_mount(top="/", folder="/sys/fs/cgroup/cpu,cpuacct", controllers="cpu,cpuacct"):
    return f"33 32 0:30 {top} {folder} rw,relatime - cgroup cgroup rw,{controllers}"


def v1(folder, quota, period=100_000):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": period}


def v2(group, quota):
    return {f"{GROUPS}/{group}/cpu.max": f"{quota} 100000"}


BOTH = f"{GROUPS}/cpu,cpuacct"
CASES = {
    "v2 container": ("0::/", V2, v2("", 300_000), 3),
    "v2 rounds up": ("0::/", V2, v2("", 150_000), 2),
    "v2 under one": ("0::/", V2, v2("", 1000), 1),
    "v2 unlimited": ("0::/a", V2, v2("a", "max"), None),
    "v2 parent": ("0::/a/b/c", V2, v2("a", 200_000) | v2("a/b/c", "max"), 2),
    "v2 tighter parent": ("0::/a/b", V2, v2("a", 200_000) | v2("a/b", 600_000), 2),
    "v2 tighter child": ("0::/a/b:c", V2, v2("a", 600_000) | v2("a/b:c", 200_000), 2),
    "v2 sibling and child": ("0::/a", V2, v2("b", 100_000) | v2("a/b", 100_000), None),
    "v2 outside the namespace": ("0::/../b", V2, v2("", 100_000), None),
    "v1 host": ("4:cpu,cpuacct:/a", v1_mount(), v1(BOTH, -1) | v1(f"{BOTH}/a", 150, 50), 3),
    "v1 unlimited": ("4:cpu,cpuacct:/", v1_mount(), v1(BOTH, -1), None),
    "v1 parent": (
        "4:cpu,cpuacct:/a/b",
        v1_mount(),
        v1(f"{BOTH}/a", 200_000) | v1(f"{BOTH}/a/b", -1),
        2,
    ),
    "v1 container": ("4:cpu,cpuacct:/docker/1", v1_mount("/docker/1"), v1(BOTH, 400_000), 4),
    "v1 group in a container": (
        "4:cpu,cpuacct:/docker/1/a",
        v1_mount("/docker/1"),
        v1(BOTH, 400_000) | v1(f"{BOTH}/a", 200_000),
        2,
    ),
    "v1 another branch": ("4:cpu,cpuacct:/docker/12", v1_mount("/docker/1"), v1(BOTH, 1), None),
    "v1 beside v2, mounted anywhere": (
        "5:cpuset:/b\n4:cpu:/a\n3:cpuacct:/b\n0::/b",
        V2 + "\n" + v1_mount("/", r"/my\040groups", "cpu"),
        v1("my groups/a", 300_000) | v1("my groups/b", 100_000),
        3,
    ),
    "v2 without proc": (None, None, v2("", 200_000), 2),
    "v1 without proc": (None, None, v1(f"{GROUPS}/cpu", 200_000), 2),
    "nothing": (None, None, {}, None),
    "nonsense": ("?", "- cgroup2", v2("", "1 2") | v1(f"{GROUPS}/cpu", 5, 0), None),
}


@pytest.mark.skipif(sys.platform == "win32", reason="writes Linux's file names and line ends")
@pytest.mark.parametrize(("groups", "mounts", "files", "expected"), CASES.values(), ids=CASES)
def test_the_tightest_quota_over_the_process(tmp_path, groups, mounts, files, expected):
    for name, text in {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts, **files}.items():
        if text is not None:
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
    assert cpu_quota(tmp_path) == expected


@pytest.mark.parametrize(("quota", "default"), [(None, 8), (3, 3), (12, 8)])
def test_a_quota_lowers_only_the_default(monkeypatch, quota, default):
    monkeypatch.setattr(os, "cpu_count", lambda: 16)
    monkeypatch.setattr(options, "default_threads", lambda: 8)
    monkeypatch.setattr(options, "cpu_quota", lambda: quota)
    assert [options.thread_count(given) for given in (None, -1, 10)] == [default, default, 10]
