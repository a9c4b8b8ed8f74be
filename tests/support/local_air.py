"""Radios that call a Medium directly, for tests that step stations in one thread."""

from dstc.blocks.radio import LocalAir

__all__ = ["LocalAir"]
