"""The entry point of the ``dstc`` command."""

import os
import sys


def main() -> None:
    # Each station is one thread of work; pools of BLAS threads would only fight over the cores.
    # This has to come before NumPy is imported.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    from dstc.flowgraphs.app.cli import run_command

    sys.exit(run_command(sys.argv[1:]))


if __name__ == "__main__":
    main()
