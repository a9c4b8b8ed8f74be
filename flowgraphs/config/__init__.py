"""Settings, and the profiles and overrides that they are read from."""
