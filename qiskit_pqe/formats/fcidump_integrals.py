"""Sorts the entries of an FCIDUMP file into α and β integrals, and checks that they are whole."""

import numpy as np

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.formats.fcidump_syntax import MAX_FILE_ORBITALS, Entries, Header
from qiskit_pqe.formats.text import FilePath, error_at
from qiskit_pqe.operators.integrals import Integrals

#: How far two listings of one integral may differ: programs print each with its own rounding.
_REPEAT_TOLERANCE = 1e-6
#: The spin of each index in the blocks of ``IUHF=1``: (αα|αα), (ββ|ββ), (αα|ββ), α and β.
_BLOCK_SPINS = np.array([[0, 0, 0, 0], [1, 1, 1, 1], [0, 0, 1, 1], [0, 0, 0, 0], [1, 1, 0, 0]])


def integrals_of(path: FilePath, header: Header, entries: Entries) -> Integrals:
    """Return the integrals over the file's orbitals, with the core energy as their constant.

    Indices count from 1, and values are in hartree. The line ``value p q r s`` holds ``(pq|rs)``
    in chemists' order, ``value p q 0 0`` holds ``h[p,q]``, and ``value 0 0 0 0`` the core energy.
    Orbital energies, ``value p 0 0 0``, are skipped. A file with unrestricted orbitals either has
    a block for each combination of spins, or numbers its spin orbitals.

    Args:
        path: The file, for messages.
        header: Its namelist.
        entries: The lines that follow the namelist.

    Raises:
        ValueError: The file is cut short, contradicts itself or mixes spins.
    """
    # Which indices are zero says what a line holds: 15 (pq|rs), 12 h[p,q], 8 an orbital energy.
    kinds = (entries.indices > 0) @ np.array([8, 4, 2, 1])
    _refuse(path, entries, ~np.isin(kinds, (15, 12, 8, 0)), "these indices name no integral.")
    is_integral, is_core = kinds >= 12, kinds == 0
    blocked = header.iuhf and entries.indices.max() <= header.norb
    blocked |= header.uhf and not header.iuhf and is_core.sum() > len(_BLOCK_SPINS)
    constant = _core_energy(path, entries, is_core, is_integral, blocked)

    rows = Entries(*(a[is_integral] for a in (entries.values, entries.indices, entries.lines)))
    if blocked:
        size, orbitals, spins = _spins_from_blocks(
            path, header, rows, np.cumsum(is_core)[is_integral]
        )
    else:
        size, orbitals, spins = _spins_from_indices(path, header, rows)
    if size > MAX_FILE_ORBITALS:
        raise error_at(path, None, f"{size} orbitals is over the limit of {MAX_FILE_ORBITALS}.")
    if (unused := np.setdiff1d(np.arange(size), orbitals)).size:
        cause = f"NORB={header.norb}, but no integral has orbital {unused[0] + 1}. Correct NORB."
        raise error_at(path, header.last_line, cause)
    _check_repeats(path, rows, np.where(rows.indices > 0, 1 + orbitals + size * spins, 0))

    two_body, left, right = rows.indices[:, 2] > 0, spins[:, 0], spins[:, 2]
    orbitals = np.where((two_body & (left > right))[:, None], orbitals[:, [2, 3, 0, 1]], orbitals)
    keep = _conserves_spin(spins)  # the others are zero

    def matrix(spin: int) -> Floats:
        chosen, result = keep & ~two_body & (left == spin), np.zeros((size, size))
        p, q = np.sort(orbitals[chosen, :2]).T
        result[p, q] = result[q, p] = rows.values[chosen]
        return result

    def tensor(beta_pairs: int) -> Floats:
        chosen = keep & two_body & (left + right == beta_pairs)
        return _unpack(size, orbitals[chosen], rows.values[chosen], beta_pairs != 1)

    if not blocked and not spins.any():
        return Integrals.restricted(matrix(0), tensor(0), constant)
    return Integrals((matrix(0), matrix(1)), (tensor(0), tensor(1), tensor(2)), constant)


def _refuse(path: FilePath, entries: Entries, faulty: np.ndarray, cause: str) -> None:
    """Raise an error at the first entry that is ``faulty``, if there is one."""
    if faulty.any():
        raise error_at(path, int(entries.lines[faulty.argmax()]), cause)


def _core_energy(
    path: FilePath, entries: Entries, is_core: np.ndarray, is_integral: np.ndarray, blocked: bool
) -> float:
    """Return the core energy. Programs write it last, so it is what shows a file to be whole."""
    marks, end = np.flatnonzero(is_core), int(entries.lines[-1])
    if not is_integral.any():
        raise error_at(path, end, "the file ends without any integrals. Is it cut short?")
    if blocked and len(marks) <= len(_BLOCK_SPINS):
        cause = (
            f"the file ends after {len(marks)} of the 6 lines with indices 0 0 0 0 that close the "
            "five spin blocks and give the core energy. Is it cut short?"
        )
        raise error_at(path, end, cause)
    # A zero among the integrals only parts them into blocks.
    positions = np.flatnonzero(is_integral)
    between = (positions[0] < marks) & (marks < positions[-1])
    given = marks[entries.values[marks] != 0]
    if between.all() and not given.size:
        cause = (
            "the file ends without the core energy, so it seems to be cut short. If it is whole, "
            "add the line '0.0 0 0 0 0'."
        )
        raise error_at(path, end, cause)
    if marks[-1] < positions[-1] and entries.indices[positions, 2].all():
        raise error_at(path, end, "the file ends without one-electron integrals. Is it cut short?")
    cores = Entries(entries.values[given], entries.indices[given], entries.lines[given])
    _check_repeats(path, cores, cores.indices)
    return float(cores.values[-1]) if given.size else 0.0


def _spins_from_blocks(
    path: FilePath, header: Header, rows: Entries, blocks: Indices
) -> tuple[int, Indices, Indices]:
    """Interpret the indices of a file in which the block of an entry gives its spins.

    Returns:
        The number of spatial orbitals, and the orbital (from 0) and the spin (0 for α) of every
        index, both of shape ``(count, 4)``.
    """
    _refuse(path, rows, rows.indices.max(axis=1) > header.norb, _out_of_range(header))
    misplaced = (blocks >= len(_BLOCK_SPINS)) | ((rows.indices[:, 2] > 0) != (blocks < 3))
    cause = "this is out of place: the blocks must be (αα|αα), (ββ|ββ), (αα|ββ), α, then β."
    _refuse(path, rows, misplaced, cause)
    return header.norb, rows.indices - 1, _BLOCK_SPINS[blocks]


def _spins_from_indices(
    path: FilePath, header: Header, rows: Entries
) -> tuple[int, Indices, Indices]:
    """Do as :func:`_spins_from_blocks` for a file without blocks.

    The indices count spatial orbitals, or spin orbitals with α and β in turn, or spin orbitals
    with all α ones first. The reading that is taken is one in which no integral flips a spin.
    """
    numbers, used = rows.indices - 1, rows.indices > 0
    beyond = numbers.max(axis=1) >= header.norb
    if not header.uhf and not beyond.any():
        return header.norb, numbers, np.zeros_like(numbers)
    size, odd = divmod(2 * header.norb if beyond.any() else header.norb, 2)
    _refuse(path, rows, numbers.max(axis=1) >= 2 * header.norb, _out_of_range(header))
    if odd:
        cause = f"with UHF=.TRUE., NORB counts spin orbitals and must be even, got {header.norb}."
        raise error_at(path, header.last_line, cause)
    alternating, stacked = (numbers // 2, numbers % 2 * used), (numbers % size, numbers >= size)
    mixing = []
    for orbitals, spins in [alternating, stacked] if header.uhf else [stacked]:
        mixing.append(~_conserves_spin(spins) & (np.abs(rows.values) > _REPEAT_TOLERANCE))
        # One stray index must not pass for a β orbital: each of them has to be there.
        if not mixing[-1].any() and _lists_both_spins(rows, orbitals, spins, size):
            return size, np.where(used, orbitals, -1), spins.astype(np.int64)
    if not header.uhf:
        _refuse(path, rows, beyond, _out_of_range(header))
    cause = (
        "this turns α into β, given that UHF=.TRUE. alternates them. Generalised (spin-mixed) "
        "orbitals are not supported."
    )
    _refuse(path, rows, mixing[0], cause)
    raise error_at(path, int(rows.lines[-1]), "UHF=.TRUE., but integrals of one spin are missing.")


def _out_of_range(header: Header) -> str:
    return f"an orbital index is out of range for NORB={header.norb}."


def _conserves_spin(spins: np.ndarray) -> np.ndarray:
    """Tell for each ``(pq|rs)`` whether ``p`` has the spin of ``q``, and ``r`` that of ``s``."""
    return (spins[:, 0] == spins[:, 1]) & (spins[:, 2] == spins[:, 3])


def _lists_both_spins(rows: Entries, orbitals: Indices, spins: np.ndarray, size: int) -> bool:
    """Tell whether every spin orbital occurs, and some two-electron integral, if any, is αβ."""
    two_body = rows.indices[:, 2] > 0
    everyone = np.unique((orbitals + size * spins)[rows.indices > 0]).size == 2 * size
    return everyone and (not two_body.any() or bool((spins[:, 0] != spins[:, 2])[two_body].any()))


def _check_repeats(path: FilePath, rows: Entries, modes: Indices) -> None:
    """Refuse two values for one integral, under any of the eight orders of its indices."""
    base = 2 * MAX_FILE_ORBITALS + 1
    keys = np.sort(np.sort(modes.reshape(-1, 2, 2)) @ np.array([base, 1])) @ np.array([base**2, 1])
    _, first, groups = np.unique(keys, return_index=True, return_inverse=True)
    earlier = first[groups]
    if (clash := np.abs(rows.values - rows.values[earlier]) > _REPEAT_TOLERANCE).any():
        this, that = clash.argmax(), earlier[clash.argmax()]
        cause = (
            f"the value {rows.values[this]} conflicts with {rows.values[that]} on line "
            f"{rows.lines[that]}, which is the same term for real orbitals in chemists' order."
        )
        raise error_at(path, int(rows.lines[this]), cause)


def _unpack(size: int, orbitals: Indices, values: Floats, same_spin: bool) -> Floats:
    """Fill in ``(pq|rs)`` under every order of indices that leaves it unchanged."""
    pair = np.zeros((size, size), dtype=np.int64)
    lower = np.tril_indices(size)
    pair[lower] = pair.T[lower] = np.arange(len(lower[0]))
    left, right = pair[orbitals[:, 0], orbitals[:, 1]], pair[orbitals[:, 2], orbitals[:, 3]]
    packed = np.zeros((len(lower[0]),) * 2)
    if same_spin:
        left, right = np.minimum(left, right), np.maximum(left, right)
        packed[right, left] = values
    packed[left, right] = values
    return packed[pair[:, :, None, None], pair]
