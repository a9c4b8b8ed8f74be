"""The channel number of each kind of port. A number is never given a second meaning."""

FILES = 1
TEST_TRAFFIC = 2
