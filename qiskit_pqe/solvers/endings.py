"""The ways in which a run can end. The code of each is a result's ``termination``."""

from qiskit_pqe.diagnostics import USE_SPQE, Diagnostic, Remedy


def _by_code(*endings: Diagnostic) -> dict[str, Diagnostic]:
    return {ending.code: ending for ending in endings}


SUCCESSES = _by_code(
    Diagnostic("converged", "Converged."),
    Diagnostic("noise_floor", "Stopped at the noise floor; more shots would go further."),
    Diagnostic("max_rank", "Converged up to `max_rank`; higher ranks would still be chosen."),
)
FAILURES = _by_code(
    Diagnostic(
        "maxiter",
        "Not converged within `maxiter`; this is the best point seen.",
        (Remedy("raise {}", "maxiter"),),
    ),
    Diagnostic(
        "no_root",
        "Not converged: no root of the equations was found; this is the lowest-energy point seen.",
        (USE_SPQE, Remedy("raise {}", "maxiter")),
    ),
    Diagnostic(
        "excited_state",
        "Not converged on the ground state: the only solution found is an excited one; this is "
        "the lowest-energy point seen.",
        (
            Remedy("use the default update", "optimizer"),
            Remedy("use a higher rank", "excitations"),
            USE_SPQE,
        ),
    ),
    Diagnostic("budget", "Not converged within the budget; this is the best point seen."),
    Diagnostic("too_noisy", "Not converged: noise hides the signal."),
    Diagnostic("out_of_memory", "Not converged: memory is full; this is the last ansatz that fit."),
    Diagnostic("max_operators", "Not converged: the ansatz reached `max_operators`."),
    Diagnostic("max_rounds", "Not converged: the run reached `max_rounds`."),
)
