"""SigMF recordings: writing what a radio hears, and playing it back as a radio."""
