"""The channel number of each kind of port. A number is never given a second meaning."""

FILES = 1
TEST_TRAFFIC = 2
STDIO = 3
IP_IN_ORDER = 4  # for a peer that lacks IP_BY_FLOW
MESSAGES_FROM = {"a": 5, "b": 6}  # one each way, as a node may have only one of the two sockets
IP_BY_FLOW = 7
