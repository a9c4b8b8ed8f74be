"""Packets and ARQ."""
