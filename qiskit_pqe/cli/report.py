"""Records laid out for a person, and for a spreadsheet."""

from collections.abc import Sequence

from qiskit_pqe.chemistry.coordinate import Coordinate
from qiskit_pqe.solvers.candidate import state_label
from qiskit_pqe.solvers.excited.table import table_lines
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.storage import Json

_FOOTER = "Energies are total energies in hartree."
_SOURCES = {"flag": " (from the command line)", "file": " (from the file)", "result": " (found)"}
_COLUMNS = (
    *("total_energy", "energy_std", "corrected_energy", "raw_energy", "reference_energy"),
    *("converged", "termination", "formula", "charge", "spin", "irrep", "crossing"),
    *("num_amplitudes", "residual_evals", "shots"),
)
#: With ``--states`` or ``--spin-sq`` a row is a state, whose figures take these columns.
_STATE_COLUMNS = (
    *("total_energy", "energy_std", "spin", "irrep", "curve", "excitation_energy"),
    *("excitation_ev", "spin_square", "oscillator_strength", "error_radius"),
)
_OCCUPATIONS_PER_LINE = 10


def heading(record: Json, with_state: bool = True) -> str:
    """Return the block that says what is solved; without spin and irrep unless ``with_state``."""
    electrons, orbitals = record["active_space"]
    frozen, active, group = record["num_frozen"], record["active_orbitals"], record["point_group"]
    space = (
        f"{electrons} electron{'s' * (electrons > 1)} in {orbitals} orbital{'s' * (orbitals > 1)}"
    )
    if active != list(range(frozen, frozen + orbitals)):
        space += f" ({' '.join(map(str, active))})"
    rows = {
        "Formula": record["formula"],
        "Charge": f"{record['charge']:+}" if record["charge"] else record["charge"],
        "Spin": f"{state_label(record['spin'], None)}, 2S = {record['spin']}",
        "Irrep": record["irrep"] and record["irrep"] + (f" in {group}" if group else " of ORBSYM"),
        "Unit": record["unit"] if record["sources"].get("unit") != "default" else None,
        "Basis": record["basis"],
        "Core potentials": record["ecp"],
        "Orbitals": record["orbitals"],
        "Active space": space + (f", with {frozen} frozen" if frozen else ""),
    }
    for name, source in record["sources"].items():
        if rows[name.title()] is not None:
            rows[name.title()] = f"{rows[name.title()]}{_SOURCES.get(source, '')}"
    if not with_state:
        rows["Spin"] = rows["Irrep"] = None
    return "\n".join(["System", *_rows(rows)])


def summary(result: PQEResult, record: Json) -> str:
    """Describe one result."""
    # The result's table of states follows an empty line, and stands last here.
    figures = str(result).partition("\n\n")[0].splitlines()[1:]
    states = [f"  {line}" for line in table_lines(result.states)] if result.states else []
    occupations, step = record["natural_occupations"] or [], _OCCUPATIONS_PER_LINE
    lines = ["Natural occupations"] if occupations else []
    lines += [f"  {_fixed(occupations[k : k + step])}" for k in range(0, len(occupations), step)]
    rows = {
        "Qubits": record["num_qubits"],
        "Electrons": record["active_space"][0],
        "<S^2>": None if record["spin_square"] is None else _fixed([record["spin_square"]]),
        "Dipole (debye)": record["dipole_debye"] and _fixed(record["dipole_debye"]),
    }
    for name, key in (("<S^2>", "spin_square_std"), ("Dipole (debye)", "dipole_debye_std")):
        if rows[name] and record[key]:
            rows[name] += f" ± {record[key]:.2g}"
    title = f"{result.method.upper()}: {record['message']}"
    parts = [heading(record), title, *figures, *_rows(rows), *lines, *_candidates(record)]
    return "\n".join([*parts, *(["States", *states] if states else []), _FOOTER])


def curve(records: list[Json], coordinate: Coordinate | None, states: list[list[str]]) -> str:
    """Describe a scan. What all its frames share stands above the table, the rest in it.

    ``states`` holds the rows of a second table, with the energies of several states.
    """
    solved = [record for record in records if record["total_energy"] is not None]
    kinds = {heading(record, with_state=False) for record in solved}
    alike = len({(record["formula"], record["charge"]) for record in solved}) <= 1
    rows = []
    for number, record in enumerate(records, start=1):
        row = {"Frame": str(number)}
        if coordinate:
            row[f"{coordinate.name}/{coordinate.unit}"] = f"{coordinate.values[number - 1]:z.4f}"
        if not alike:
            row |= {name.title(): str(record.get(name, "")) for name in ("formula", "charge")}
        if record["message"] != "interrupted":
            rows.append(row | _outcome(record))
    same = len({(record["spin"], record["irrep"]) for record in solved}) == 1
    lines = [heading(solved[0], with_state=same)] if len(kinds) == 1 else []
    lines += _table(rows)
    if states:
        lines += ["States, each followed by its overlap", *_aligned([[*row, ""] for row in states])]
    if len(rows) < len(records):
        lines.append(f"Interrupted after {len(rows)} of {len(records)} frames.")
    if sources := sorted({record["energy_source"] for record in solved}):
        lines.append(f"The energies are from the {' and the '.join(sources)}.")
    return "\n".join([*lines, _FOOTER])


def orbital_table(records: list[Json]) -> str:
    """List orbitals."""
    rows = [
        {
            "Orbital": str(record["index"]),
            "Active": "" if record["active_index"] is None else str(record["active_index"]),
            "Electrons": str(record["occupation"]),
            "Energy": f"{record['energy']:z.5f}",
            "Irrep": record["irrep"] or "",
            "Character": record["character"],
        }
        for record in records
    ]
    note = "--active-orbitals takes the first column, and --occupied the second."
    return "\n".join([*_table(rows), f"Energies are in hartree. {note}"])


def csv_rows(records: list[Json], coordinate: Coordinate | None, comments: list[str]) -> list[Json]:
    """Return a row for each frame, or for each of its states, with the same columns in all."""
    rows, has_states = [], any(record.get("states") for record in records)
    for k, record in enumerate(records):
        row: Json = {"frame": k + 1}
        if coordinate:
            row[f"{coordinate.name}/{coordinate.unit}"] = coordinate.values[k]
        row |= {name: record.get(name) for name in _COLUMNS}
        row["warnings"] = " ".join(record.get("warnings", [record["message"]]))
        row["comment"] = comments[k] if comments else ""
        # New columns go last, since programs may read the others by position.
        row["energy_source"] = record.get("energy_source")
        if has_states:
            row |= {name: row.get(name) for name in ("state", *_STATE_COLUMNS)}
        rows += [_state_row(row, *pair) for pair in enumerate(record.get("states", ()))] or [row]
    return rows


def _state_row(frame: Json, number: int, state: Json) -> Json:
    row = frame | {"state": number} | {name: state.get(name) for name in _STATE_COLUMNS}
    # These two are of the first state only.
    return row | {"corrected_energy": None, "raw_energy": None} if number else row


def _outcome(record: Json) -> dict[str, str]:
    """Return the cells of a scan's table that say how a frame ended."""
    names = ("Energy", "State", "Amplitudes", "Iterations", "Status")
    if record["total_energy"] is None:
        return dict.fromkeys(names, "") | {"Status": f"failed: {record['message']}"}
    noise = f" ± {record['energy_std']:.1e}" if record["energy_std"] else ""
    status = record["termination"]
    status += ", with a warning" if record["converged"] and record["warnings"] else ""
    status += ", after a crossing" if record["crossing"] else ""
    cells = (
        f"{record['total_energy']:.10f}{noise}",
        state_label(record["spin"], record["irrep"]),
        str(record["num_amplitudes"]),
        str(record["residual_evals"]),
        status,
    )
    return dict(zip(names, cells, strict=True))


def _candidates(record: Json) -> list[str]:
    """Return the lines of the table of states that a search screened, if there was one."""
    rows = []
    for state in record["candidates"]:
        solved = state["energy"] is not None
        status = "not solved" if not solved else "" if state["converged"] else "not converged"
        rows.append(
            {
                "State": state["label"],
                "Estimate": f"{state['estimate']:.6f}",
                "Energy": f"{state['energy']:.10f}" if solved else "",
                "": ", ".join(filter(None, ["chosen" * state["chosen"], status])),
            }
        )
    return ["Candidates", *(f"  {line}" for line in _table(rows))] if rows else []


def _rows(rows: Json) -> list[str]:
    """Lay out names and values in two columns, leaving out those without a value."""
    return [f"  {name:<18}{value}" for name, value in rows.items() if value is not None]


def _table(rows: list[dict[str, str]]) -> list[str]:
    return _aligned([list(rows[0]), *(list(row.values()) for row in rows)])


def _aligned(lines: list[list[str]]) -> list[str]:
    """Align all columns to the right, but for the last."""
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)][:-1] + [0]
    return ["  ".join(map(str.rjust, line, widths)).rstrip() for line in lines]


def _fixed(numbers: Sequence[float]) -> str:
    """Format numbers to four decimals, without a minus on zero."""
    return " ".join(f"{number:z.4f}" for number in numbers)
