"""The TOML profiles that ``--config NAME`` finds."""
