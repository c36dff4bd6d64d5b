"""Run benchmarks from the top of a checkout, and write their tables to ``docs/tables``."""

import argparse
import os
import warnings
from importlib import import_module

from benchmarks.tables import suites, write


def main() -> None:
    """Run the suites or single tables named on the command line."""
    found = suites()
    names = [*found, *(f"{suite}.{table}" for suite in found for table in found[suite])]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="+", choices=names, metavar="NAME", help=", ".join(names))
    # CPU time on one thread is the one measure that other work on the machine leaves alone.
    for library in ("OMP", "OPENBLAS", "NUMBA", "RAYON"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    warnings.simplefilter("ignore")
    for name in parser.parse_args().names:
        suite, _, only = name.partition(".")
        for table in [only] if only else found[suite]:
            write(f"{suite}-{table}", getattr(import_module(f"benchmarks.{suite}"), table)())


if __name__ == "__main__":
    main()
