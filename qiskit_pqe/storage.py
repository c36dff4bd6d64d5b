"""Versioned JSON files that are replaced atomically and notice damage."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any, TypeAlias

FilePath = str | os.PathLike[str]
#: A JSON object, as it is stored or as it was read.
Json: TypeAlias = dict[str, Any]


def digest(value: object) -> str:
    """Return a short hash of anything that JSON can hold."""
    text = json.dumps(value, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def write_document(path: FilePath, kind: str, version: int, content: Json) -> None:
    """Write a file so that a reader, even after a crash, sees the old one or the new one."""
    path = Path(path).resolve()
    header = {"format": f"qiskit-pqe {kind}", "version": version, "checksum": digest(content)}
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        with draft.open("w", encoding="utf-8") as file:
            file.write(json.dumps({**header, "content": content}, allow_nan=False) + "\n")
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise OSError(
            error.errno, f"Cannot write the {kind} ({error.strerror})", str(path)
        ) from None
    finally:
        if draft.exists():
            draft.unlink()


def read_document(
    path: FilePath, kind: str, version: int, error: type[ValueError] = ValueError
) -> Json:
    """Return the content of a file, or raise ``error`` with what is wrong with it."""
    remedy = "It was left as it is. Restore it from a copy, or give another path."
    try:
        # Given bytes, json detects UTF-16 and byte-order marks itself.
        document = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as cause:
        raise error(f"The {kind} {path} is damaged or not JSON ({cause}). {remedy}") from None
    if not isinstance(document, dict) or document.get("format") != f"qiskit-pqe {kind}":
        raise error(f"{path} is not a qiskit-pqe {kind}. {remedy}")
    if not isinstance(document.get("version"), int):
        raise error(f"The {kind} {path} is damaged: it has no version number. {remedy}")
    if not 1 <= document["version"] <= version:
        raise error(
            f"The {kind} {path} has format version {document['version']}, and this release "
            f"reads version {version}. Upgrade qiskit-pqe."
        )
    if "content" not in document or document.get("checksum") != digest(document["content"]):
        raise error(f"The {kind} {path} is damaged: its checksum does not match. {remedy}")
    return document["content"]
