"""Stamps a build with the commit that it is made from. The rest is in setup.cfg."""

import runpy
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py

ROOT = Path(__file__).resolve().parent
RELEASE = runpy.run_path(str(ROOT / "flowgraphs" / "settings" / "_release.py"))


class StampedBuild(build_py):
    def run(self):
        super().run()
        if not self.editable_mode:  # which asks the checkout each time
            stamp = Path(self.build_lib, "dstc", "flowgraphs", "settings", RELEASE["STAMP"])
            stamp.write_text(RELEASE["commit_of"](ROOT))


setup(cmdclass={"build_py": StampedBuild})
