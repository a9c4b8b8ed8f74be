"""Data ports: the sources and sinks that a node connects to the link."""
