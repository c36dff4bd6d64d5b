"""The table in which several states are printed."""

from collections.abc import Sequence

from qiskit_pqe.solvers.excited.eigenstate import Eigenstate


def state_table(states: Sequence[Eigenstate]) -> list[list[str]]:
    """Return a header and a row for each state, without the columns of which nothing is known."""
    columns = {
        "State": [str(number) for number in range(len(states))],
        "Symmetry": [state.label.removeprefix("state") for state in states],
        "Energy": [_number(state.energy, ".8f") for state in states],
        "±": [_number(state.energy_std or None, ".2g") for state in states],
        "eV": [_number(state.excitation_ev, ".3f") for state in states],
        "<S²>": [_number(state.spin_square, ".3f") for state in states],
        "f": ["", *(_number(state.oscillator_strength, ".4f") for state in states[1:])],
        "Radius": [_number(state.error_radius, ".1e") for state in states],
        "Leading": [_leading(state) for state in states],
    }
    known = [[name, *cells] for name, cells in columns.items() if any(cells)]
    return [list(row) for row in zip(*known, strict=True)]


def table_lines(states: Sequence[Eigenstate]) -> list[str]:
    """Return :func:`state_table` as aligned text."""
    rows = state_table(states)
    formats = [
        f"{'<' if column[0] in ('Symmetry', 'Leading') else '>'}{max(map(len, column))}"
        for column in zip(*rows, strict=True)
    ]
    return ["  ".join(map(format, row, formats)).rstrip() for row in rows]


def _number(value: float | None, style: str) -> str:
    return "" if value is None else format(value, f"z{style}")


def _leading(state: Eigenstate) -> str:
    """Give the main determinant's weight, and the orbitals that its electrons leave and enter."""
    (alpha, beta), coefficient = state.leading[0]
    reference = state.expansion.reference
    holes: list[str] = []
    particles: list[str] = []
    for spin, filled in enumerate((alpha, beta)):
        for orbital in range(reference.num_orbitals):
            was_filled = reference.determinant >> (spin * reference.num_orbitals + orbital) & 1
            if was_filled != (orbital in filled):
                (holes if was_filled else particles).append(f"{orbital}{'αβ'[spin]}")
    moves = f"{' '.join(holes)} → {' '.join(particles)}" if holes else "reference"
    return f"{coefficient**2:4.0%} {moves}"
