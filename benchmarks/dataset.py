"""Peak memory of `dstc dataset`, for a size and for a tenth of it. It needs about 1 GB of disk."""

import argparse
import json
import os
import subprocess
import tempfile
from pathlib import Path

from _command import DSTC
from _report import machine, print_table, require


def row(codewords: int) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "set.npz")
        command = [DSTC, "dataset", str(file), "--codewords", str(codewords), "--json"]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as run:
            assert run.stdout
            output, (_, status, usage) = run.stdout.read(), os.wait4(run.pid, 0)
        require(status == 0 and json.loads(output)["codewords"] >= codewords, "too few codewords")
        figures = file.stat().st_size / 1e6, usage.ru_maxrss / 1e3, usage.ru_utime + usage.ru_stime
    return [f"{codewords:,}", *(f"{figure:.0f}" for figure in figures)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--codewords", type=int, default=10_000_000)
    most = parser.parse_args().codewords
    print(machine())
    row(1)  # which may compile
    print_table(["Codewords", "File, MB", "Peak RSS, MB", "CPU, s"], map(row, (most // 10, most)))


if __name__ == "__main__":
    main()
