"""OFDM bursts: numerology, framing, synchronisation, channel estimation and tracking."""
