"""Whether a simulation fits in the memory that this process may use."""

import os
import resource
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from qiskit_pqe.diagnostics import SHRINK_ACTIVE_SPACE, Diagnostic, Remedy
from qiskit_pqe.engines.dense import pauli_space, strings
from qiskit_pqe.operators.hamiltonian import Hamiltonian

#: The share of the memory that a simulation may take. The rest is for the caller, for other
#: processes, and for what the estimate misses.
_MEMORY_SHARE = 0.5
#: The bytes for each determinant's bit mask and squared residual, which come on top of the tables
#: of a space and three of its vectors.
_WEIGHT_BYTES = 16
#: The further bytes for the copies, scores and sorting orders of SPQE's selection.
_SELECTION_BYTES = 72
_CGROUPS, _PROCESS = Path("/sys/fs/cgroup"), Path("/proc/self")


def uses_strings(hamiltonian: Hamiltonian) -> bool:
    """Tell whether the fast simulator over α and β strings applies."""
    return (
        hamiltonian.reference.generators in strings.GENERATORS and hamiltonian.integrals is not None
    )


def required_bytes(hamiltonian: Hamiltonian, *, selecting: bool = False) -> int:
    """Estimate the peak memory of a run on the exact simulator, without allocating any of it."""
    extra = _WEIGHT_BYTES + selecting * _SELECTION_BYTES
    if not uses_strings(hamiltonian):
        each = pauli_space.BYTES_PER_DETERMINANT + extra
        return each * pauli_space.count_determinants(hamiltonian)
    reference = hamiltonian.reference
    sector = reference.num_orbitals, reference.determinant, hamiltonian.symmetries
    return strings.required_bytes(*sector) + extra * strings.count_determinants(*sector)


def check_memory(hamiltonian: Hamiltonian, *, selecting: bool = False) -> None:
    """Refuse a simulation that would not fit in memory, before any of it is allocated.

    Args:
        hamiltonian: The problem, whose reference and symmetries define the sector.
        selecting: Whether to allow for SPQE's selection among all determinants as well.

    Raises:
        ValueError: It needs more than half of what the machine, the container or ``ulimit`` allows.
    """
    check_room(required_bytes(hamiltonian, selecting=selecting), "SPQE" if selecting else "it")


def check_room(needed: float, user: str) -> None:
    """Refuse a simulation in which ``user``, such as ``"SPQE"``, needs too many bytes."""
    available, source = min(_limits())
    if needed > (limit := _MEMORY_SHARE * available):
        remedies = [SHRINK_ACTIVE_SPACE, Remedy("pass an estimator", "estimator")]
        if hamiltonian.integrals is not None and hamiltonian.reference.generators == "fermion":
            remedies.insert(0, Remedy("use {}", "simulator", "sparse"))
        raise Diagnostic(
            "too_large",
            f"The sector is too large for the exact simulator: {user} "
            f"needs {needed / 2**30:,.1f} GiB of memory, and the limit is {limit / 2**30:,.1f} "
            f"GiB, half of what {source}.",
            tuple(remedies),
        ).error(ValueError)


def memory_limit() -> float:
    """Return the bytes that a simulation may take."""
    return _MEMORY_SHARE * min(_limits())[0]


def _limits() -> Iterator[tuple[int, str]]:
    """Yield each limit on this process's memory, in bytes, and who sets it."""
    page = os.sysconf("SC_PAGE_SIZE")
    yield page * os.sysconf("SC_PHYS_PAGES"), "this machine has"
    for path in _cgroup_files():
        if (text := _read(path).strip()).isdigit():
            yield int(text), "the container or the job's control group allows"
    # Libraries reserve much address space that they never touch, and it counts against these.
    pages = _read(_PROCESS / "statm").split()
    for kind, column, flag in ((resource.RLIMIT_AS, 0, "-v"), (resource.RLIMIT_DATA, 5, "-d")):
        if (soft := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            used = page * int(pages[column]) if pages else 0
            yield max(soft - used, 0), f"ulimit {flag} leaves"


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
