"""The radio interface and its back ends."""
