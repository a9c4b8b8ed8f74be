"""The dstc command: everything between a flowgraph and a running process."""
