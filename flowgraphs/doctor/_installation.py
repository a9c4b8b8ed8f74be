"""Checks of Python and the packages."""

import platform
import re
import sys
from importlib import metadata

from dstc.flowgraphs.doctor._finding import Finding

_DISTRIBUTION = "dstc-relay"


def check_python() -> Finding:
    detail = f"{platform.python_version()} on {platform.machine()}, at {sys.executable}"
    return Finding("python", "ok", detail)


def check_packages() -> Finding:
    required = [text for text in metadata.requires(_DISTRIBUTION) or () if "extra ==" not in text]
    found, missing = [], []
    for name in (_DISTRIBUTION, *(re.split(r"[^\w.-]", text)[0] for text in required)):
        try:
            found.append(f"{name} {metadata.version(name)}")
        except metadata.PackageNotFoundError:
            missing.append(name)
    if missing:
        remedy = f"run {sys.executable} -m pip install {' '.join(missing)}"
        return Finding("packages", "fail", f"{', '.join(missing)} not installed; {remedy}")
    return Finding("packages", "ok", ", ".join(found))
