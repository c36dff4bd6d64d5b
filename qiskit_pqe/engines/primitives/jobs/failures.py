"""What an error says about a job. Errors are known by name, as their packages are optional."""

import re
from enum import Enum, auto

from qiskit_pqe.exceptions import JobError


class Failure(Enum):
    """The kinds of error, by what can be done about them."""

    #: The job died through no fault of its own, and a new one may succeed.
    FAILED = auto()
    #: The job was refused, ran over its time or gave nonsense, and a new one would do the same.
    INVALID = auto()
    #: Somebody cancelled the job.
    CANCELLED = auto()
    #: The service cannot be reached. The job may well finish.
    OUTAGE = auto()
    #: The service does not know the id, perhaps because this is another account.
    MISSING = auto()
    #: Anything else, such as an expired token or a garbled reply. It says nothing about the job.
    UNKNOWN = auto()


#: Runtime's codes for a failed validation, a circuit outside the instruction set, and one that
#: is too large.
_INVALID_CODES = re.compile(r"\b(1002|1517|1520)\b")
_BAD_REQUEST = (400, 413, 422)
_TRY_LATER = (408, 425, 429)
_UNREACHABLE = {
    "ConnectionError",
    "TimeoutError",
    "Timeout",
    "ChunkedEncodingError",
    "gaierror",
    "RequestsApiError",
    "RuntimeJobTimeoutError",
}


def classify(error: BaseException, job: object, *, sent: bool) -> Failure:
    """Return the kind of an error.

    Args:
        error: What was raised.
        job: The job, if there is one to ask for its status.
        sent: Whether the service has accepted the job.
    """
    chain = [error]
    # Runtime wraps what its HTTP client raises.
    if type(error).__name__ == "IBMRuntimeError" and (
        cause := error.__cause__ or error.__context__
    ):
        chain.append(cause)
    names = {kind.__name__ for link in chain for kind in type(link).__mro__}
    if isinstance(error, JobError) or "RuntimeJobMaxTimeoutError" in names:
        return Failure.INVALID
    if names & {"RuntimeJobFailureError", "KilledWorker"}:
        return Failure.INVALID if _INVALID_CODES.search(str(error)) else Failure.FAILED
    if "RuntimeJobNotFound" in names:
        return Failure.MISSING
    status = _status(job)
    if status == "CANCELLED" or ("RuntimeInvalidStateError" in names and status is None):
        return Failure.CANCELLED
    code = getattr(chain[-1], "status_code", None)
    refused = isinstance(code, int) and 400 <= code < 500 and code not in _TRY_LATER
    if names & _UNREACHABLE and not refused:
        return Failure.FAILED if status == "ERROR" else Failure.OUTAGE
    if status == "ERROR" or (code in _BAD_REQUEST and not sent):
        return Failure.INVALID
    return Failure.UNKNOWN


def _status(job: object) -> str | None:
    """Return a job's status. Asking may fail as fetching its result did."""
    try:
        status = job.status()  # type: ignore[attr-defined]
    except Exception:
        return None
    return getattr(status, "name", status)
