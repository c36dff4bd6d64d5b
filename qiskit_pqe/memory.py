"""How much memory this process may use."""

import os
import resource
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

_CGROUPS, _PROCESS = Path("/sys/fs/cgroup"), Path("/proc/self")


class MemoryLimit(NamedTuple):
    """One limit on the memory.

    Attributes:
        size: The bytes that it allows.
        source: Who sets it, as a clause such as ``"this machine has"``.
        counts_reserved: Whether memory counts against it even if it is never touched.
    """

    size: int
    source: str
    counts_reserved: bool = False


def memory_limits() -> Iterator[MemoryLimit]:
    """Yield each limit on this process's memory."""
    page = os.sysconf("SC_PAGE_SIZE")
    yield MemoryLimit(page * os.sysconf("SC_PHYS_PAGES"), "this machine has")
    for path in _cgroup_files():
        if (text := _read(path).strip()).isdigit():
            yield MemoryLimit(int(text), "the container or the job's control group allows")
    # Libraries reserve much address space that they never touch, and it counts against these.
    pages = _read(_PROCESS / "statm").split()
    for kind, column, flag in ((resource.RLIMIT_AS, 0, "-v"), (resource.RLIMIT_DATA, 5, "-d")):
        if (soft := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            used = page * int(pages[column]) if pages else 0
            yield MemoryLimit(max(soft - used, 0), f"ulimit {flag} leaves", counts_reserved=True)


def _cgroup_files() -> Iterator[Path]:
    """Yield the limit files of this process's control groups, v2 and v1, and of those above."""
    rows = [line.split(":", 2) for line in _read(_PROCESS / "cgroup").splitlines()]
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = next((row[2] for row in rows if controller in row[1].split(",")), "/")
        group = PurePosixPath(own.lstrip("/"))
        for level in (group, *group.parents):
            yield _CGROUPS / controller / level / name


def _read(path: Path) -> str:
    try:
        return path.read_text("utf-8", errors="replace")
    except OSError:
        return ""
