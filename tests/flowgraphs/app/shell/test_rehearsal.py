"""A kernel that loaded while streaming would stall its process, on a first run for seconds."""

import subprocess
import sys

import pytest

SCRIPT = """
import sys
from dstc.blocks.base._jit import loaded_kernels
from dstc.flowgraphs import Simulation, load_settings
from dstc.flowgraphs.app.shell._air import _rehearse

settings = load_settings(sys.argv[1], sys.argv[2:])
settings.link.rehearse("relay")
_rehearse(settings.air_model())
before, link = loaded_kernels(), Simulation(settings)
for snr_db in (30, 22, 15, 7):
    link.air.medium.set_snr(snr_db)
    link.run(40)
print(link.joined, loaded_kernels() - before)
"""


@pytest.mark.parametrize(
    "settings",
    [
        "loopback air.wide_interference.level_db=0 air.wide_interference.share=0.0005",
        "harsh link.modulation=16qam link.fec=3/4 link.scheme=xor",
        "fastest link.relay_antennas=2 link.scheme=best",
    ],
)
def test_no_kernel_loads_after_the_rehearsal(settings):
    command = [sys.executable, "-c", SCRIPT, *settings.split()]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stdout.split() == ["True", "0"], done.stderr
