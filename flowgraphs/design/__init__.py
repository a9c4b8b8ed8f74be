"""Judging a space-time code, and finding a better one."""
