"""A first run, with a kernel that has never been compiled."""

import subprocess
import sys

KERNEL = """
import logging
from dstc.blocks.base import kernel, load_kernels

@kernel
def double(x):
    return 2 * x

logging.basicConfig()
print("ready", flush=True)
input()
load_kernels("test", lambda: print(double(21)))
"""


def test_of_processes_that_start_together_one_compiles_and_says_so(tmp_path):
    (tmp_path / "first_run.py").write_text(KERNEL)
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    runs = [
        subprocess.Popen([sys.executable, tmp_path / "first_run.py"], text=True, **pipes)
        for _ in range(3)
    ]
    assert [run.stdout.readline() for run in runs] == ["ready\n"] * 3
    for run in runs:
        print(file=run.stdin, flush=True)
    results = [run.communicate() for run in runs]
    assert [output for output, _ in results] == ["42\n"] * 3
    assert sum("compiling the test kernels" in errors for _, errors in results) == 1
