"""Whether a simulation fits in the memory that this process may use."""

from qiskit_pqe.diagnostics import SHRINK_ACTIVE_SPACE, Diagnostic, Remedy
from qiskit_pqe.engines.dense import pauli_space, strings
from qiskit_pqe.memory import memory_limits
from qiskit_pqe.operators.hamiltonian import Hamiltonian

#: The share of the memory that a simulation may take. The rest is for the caller, for other
#: processes, and for what the estimate misses.
_MEMORY_SHARE = 0.5
#: The bytes for each determinant's bit mask and squared residual, which come on top of the tables
#: of a space and three of its vectors.
_WEIGHT_BYTES = 16
#: The further bytes for the copies, scores and sorting orders of SPQE's selection.
_SELECTION_BYTES = 72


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
    needed = required_bytes(hamiltonian, selecting=selecting)
    has_sparse = hamiltonian.integrals is not None and hamiltonian.reference.generators == "fermion"
    remedies = [Remedy("use {}", "simulator", "sparse")] if has_sparse else []
    check_room(needed, "SPQE" if selecting else "it", *remedies)


def check_room(needed: float, user: str, *remedies: Remedy) -> None:
    """Refuse a simulation in which ``user``, such as ``"SPQE"``, needs too many bytes."""
    available, source, _ = min(memory_limits())
    if needed > (limit := _MEMORY_SHARE * available):
        raise Diagnostic(
            "too_large",
            f"The sector is too large for the exact simulator: {user} "
            f"needs {needed / 2**30:,.1f} GiB of memory, and the limit is {limit / 2**30:,.1f} "
            f"GiB, half of what {source}.",
            (*remedies, SHRINK_ACTIVE_SPACE, Remedy("pass an estimator", "estimator")),
        ).error(ValueError)


def memory_limit() -> float:
    """Return the bytes that a simulation may take."""
    return _MEMORY_SHARE * min(memory_limits()).size


def sector_size(hamiltonian: Hamiltonian) -> int:
    """Return the number of determinants that the reference's electrons and symmetry allow."""
    reference, symmetries = hamiltonian.reference, hamiltonian.symmetries
    if reference.shells:
        return strings.count_determinants(reference.num_orbitals, reference.determinant, symmetries)
    return 2 ** (reference.encoding.num_modes - len(symmetries))
