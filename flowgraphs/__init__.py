"""Blocks wired into programs. The public face of this package is the ``dstc`` command."""
