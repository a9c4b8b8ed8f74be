"""Radios that call a Medium directly, for tests that step stations in one thread."""

from dstc.flowgraphs.sweep._local_air import LocalAir

__all__ = ["LocalAir"]
