"""Store the checkpoints that this release writes, so that every later one is tested on them.

Run ``python -m scripts.store_checkpoints`` from the repository's root when making a release. Each
call of ``tests/compatibility/calls.py`` is made to its end, and once more cut off half way. Files
that exist are kept, since they stand for what users have on their disks.
"""

import gzip
import json
from pathlib import Path
from tempfile import TemporaryDirectory

from qiskit_pqe import __version__
from tests.compatibility.calls import CALLS, FIXTURES, Call, read_files, run_on, watched_jobs


def run_to_end(call: Call, files: dict[str, str]) -> dict:
    """Return the numbers, the jobs and the files of a run that starts from ``files``."""
    with TemporaryDirectory() as folder, watched_jobs() as jobs:
        numbers = run_on(files, Path(folder), call)
        return {"numbers": numbers, "jobs": jobs, "files": read_files(Path(folder))}


def cut_off(call: Call, num_jobs: int) -> dict[str, str]:
    """Return the files that a run leaves when it is interrupted."""

    def interrupt(iteration: int, *_: object) -> None:
        if iteration == call.cut_after_iteration:
            raise KeyboardInterrupt

    options = {"callback": interrupt} if call.cut_after_iteration else {}
    with TemporaryDirectory() as folder, watched_jobs(None if options else num_jobs // 2):
        try:
            run_on({}, Path(folder), call, **options)
        except KeyboardInterrupt:
            return read_files(Path(folder))
    raise RuntimeError("The run ended before it could be cut off.")


def main() -> None:
    """Write a file for each call that has none."""
    folder = FIXTURES / f"checkpoints-{__version__}"
    folder.mkdir(exist_ok=True)
    for name, call in CALLS.items():
        if (path := folder / f"{name}.json.gz").exists():
            continue
        finished = run_to_end(call, {})
        files = cut_off(call, len(finished["jobs"]))
        stored = {"finished": finished, "cut_off": run_to_end(call, files) | {"files": files}}
        path.write_bytes(gzip.compress(json.dumps(stored).encode(), mtime=0))


if __name__ == "__main__":
    main()
