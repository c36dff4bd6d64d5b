"""Checkpoint files of versions 1 and 2, which hold measurements and no position."""

import warnings

from qiskit_pqe.engines.journal import Entries
from qiskit_pqe.exceptions import CheckpointWarning
from qiskit_pqe.storage import FilePath, Json

#: A run that began before this version is always replayed, and keeps one journal for each file.
FIRST_WITH_POSITION = 3


def in_present_form(content: Json, version: int, settings: Json) -> Json:
    """Return the content of an old file as version 3 has it.

    Version 1 did not record the settings, so those of the present run stand in for them.
    """
    upgraded = {
        "identity": {"settings": settings} | content["identity"],
        "circuits": content.get("circuits", []),
        "runs": {},
    }
    if entries := content["entries"]:
        upgraded |= {
            "runs": {"": {"entries": Entries(entries).to_json()}},
            "began_as": content.get("began_as", version),
        }
    return upgraded


def warn_of_unknown_primitive(path: FilePath) -> None:
    """Say that the measurements in a file of version 1 may come from any primitive."""
    warnings.warn(
        f"The checkpoint {path} has format version 1, which does not record its primitive. Its "
        "measurements are taken to come from the one given now.",
        CheckpointWarning,
        stacklevel=2,
    )


def has_jobs(content: Json) -> bool:
    """Tell whether an old file holds more than the answers of the built-in simulator."""
    return any(not entry["label"].startswith("exact") for entry in content["entries"])
