"""The node and the relay: plain loops over blocks and a radio."""
