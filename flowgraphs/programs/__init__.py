"""The four processes: air, relay and two nodes, each a loop that reports its status."""
