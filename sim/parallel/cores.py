"""How many cores this process may use."""

import math
import os
from contextlib import suppress
from pathlib import Path

CGROUPS, OWN_CGROUP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def available_cores() -> int:
    """Those that it may run on, but no more than a container's CPU quota keeps busy."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, *map(_quota, _control_groups())))


def _control_groups() -> list[Path]:
    """The container's own, in either version's layout, and any that we are in below that."""
    groups = [CGROUPS, CGROUPS / "cpu"]
    with suppress(OSError, ValueError):
        for line in OWN_CGROUP.read_text("utf-8").splitlines():
            if line.startswith("0::/"):
                own = Path(line.removeprefix("0::/"))
                groups += [CGROUPS / group for group in (own, *own.parents)]
    return groups


def _quota(group: Path) -> float:
    """In cores. A group with no quota has "max" or -1 in its place."""
    for files in ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]:
        with suppress(OSError, ValueError):
            words = " ".join((group / name).read_text("utf-8") for name in files).split()
            quota, period = map(int, words)
            if quota > 0 and period > 0:
                return quota / period
    return math.inf
