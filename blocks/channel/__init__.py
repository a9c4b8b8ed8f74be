"""Channel and front-end models for the emulated air."""
