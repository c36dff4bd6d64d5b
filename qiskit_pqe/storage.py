"""Versioned JSON files that are replaced atomically, notice damage and have one writer."""

import errno
import fcntl
import glob
import hashlib
import json
import os
import threading
import weakref
from contextlib import suppress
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
        raise _unwritable(error, kind, path) from None
    finally:
        if draft.exists():
            draft.unlink()


def _unwritable(error: OSError, kind: str, path: Path) -> OSError:
    return OSError(error.errno, f"Cannot write the {kind} ({error.strerror})", str(path))


def read_document(
    path: FilePath, kind: str, version: int, error: type[ValueError] = ValueError
) -> Json:
    """Return the content of a file, or raise ``error`` with what is wrong with it."""
    return read_versioned(path, kind, version, error)[1]


def read_versioned(
    path: FilePath, kind: str, newest: int, error: type[ValueError] = ValueError
) -> tuple[int, Json]:
    """Return the format version of a file, from 1 to ``newest``, and its content."""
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
    if not 1 <= document["version"] <= newest:
        raise error(
            f"The {kind} {path} has format version {document['version']}, and this release "
            f"reads up to version {newest}. Upgrade qiskit-pqe."
        )
    if "content" not in document or document.get("checksum") != digest(document["content"]):
        raise error(f"The {kind} {path} is damaged: its checksum does not match. {remedy}")
    return document["version"], document["content"]


def differences(stored: Json, current: Json) -> list[str]:
    """Return a phrase such as ``estimator.backend was 'a' and is now 'b'`` for each change.

    A missing key is the same as None, so that a later release can add settings.
    """
    found, (stored, current) = [], json.loads(json.dumps([stored, current]))
    for key in stored | current:
        old, new = stored.get(key), current.get(key)
        if isinstance(old, dict) and isinstance(new, dict):
            found += [f"{key}.{phrase}" for phrase in differences(old, new)]
        elif old != new:
            found.append(f"{key} was {_brief(old)} and is now {_brief(new)}")
    return found


def _brief(value: object, width: int = 70) -> str:
    text = "unset" if value is None else repr(value)
    return text if len(text) <= width else f"{text[:width]}..."


class Lock:
    """The sole right to write a file, until :meth:`release` or the end of the process.

    Taking it also removes the drafts that a killed writer left behind.

    Raises:
        ValueError: Of the class ``error``, if another run holds the lock.
        OSError: The folder cannot be written.
    """

    def __init__(self, path: FilePath, kind: str, error: type[ValueError] = ValueError) -> None:
        path = Path(path).resolve()
        marker = path.with_name(f".{path.name}.lock")
        with _GUARD:
            try:
                descriptor = None if (os.getpid(), marker) in _HELD else _acquire(marker)
            except OSError as cause:
                raise _unwritable(cause, kind, path) from None
            if descriptor is None:
                raise error(
                    f"The {kind} {path} is in use by another run. Wait for that run to end, or "
                    "give another path."
                )
            _HELD.add((os.getpid(), marker))
        self._finalizer = weakref.finalize(self, _release, os.getpid(), marker, descriptor)
        for draft in path.parent.glob(f".{glob.escape(path.name)}.*.part"):
            if draft.name[len(path.name) + 2 : -len(".part")].isdigit():
                draft.unlink(missing_ok=True)

    def release(self) -> None:
        """Let others write. Releasing twice does no harm."""
        self._finalizer()

    def __enter__(self) -> "Lock":
        return self

    def __exit__(self, *_: object) -> None:
        self.release()


# POSIX locks die with their process and are not passed on to forked workers, but they do not
# keep out the process itself.
_HELD: set[tuple[int, Path]] = set()
_GUARD = threading.Lock()


def _acquire(marker: Path) -> int | None:
    """Return the descriptor of the locked marker, or None if another process has it."""
    while True:
        descriptor = os.open(marker, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            # Any other error means a file system without locks, as some clusters have.
            if error.errno in (errno.EACCES, errno.EAGAIN):
                os.close(descriptor)
                return None
        # The last holder may have removed the marker between our opening and locking it.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), marker.stat()):
                return descriptor
        os.close(descriptor)


def _release(owner: int, marker: Path, descriptor: int) -> None:
    if owner == os.getpid():
        with suppress(OSError):
            marker.unlink()
        os.close(descriptor)
        _HELD.discard((owner, marker))


def tuples(value: object) -> Any:
    """Turn JSON's nested lists back into tuples."""
    return tuple(tuples(item) for item in value) if isinstance(value, list | tuple) else value
