"""The channel number of each kind of port. A number is never given a second meaning."""

FILES = 1
TEST_TRAFFIC = 2
STDIO = 3
TUN = 4
MESSAGES_FROM = {"a": 5, "b": 6}  # one each way, as a node may have only one of the two sockets
