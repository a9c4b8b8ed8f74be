"""Constellations, space-time codes, the relay decoder and error correction."""
