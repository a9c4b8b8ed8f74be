import errno
import os

import pytest

from dstc.blocks.base import InputError, RunError
from dstc.flowgraphs.ports._tun import open_tun


@pytest.mark.parametrize(
    ("name", "cidr"),
    [("", None), ("x" * 16, None), ("a/b", None), ("t0", "10.9.0.1"), ("t0", "10.9.0.256/24")],
)
def test_a_bad_name_or_address_is_refused(name, cidr):
    with pytest.raises(InputError, match="is not an"):
        open_tun(name, cidr)


@pytest.mark.parametrize(
    ("code", "remedy"), [(errno.EACCES, "CAP_NET_ADMIN"), (errno.ENOENT, "tun module")]
)
def test_an_unusable_device_names_the_remedy(monkeypatch, code, remedy):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "open", refuse)
    with pytest.raises(RunError, match=remedy):
        open_tun("dstc0", None)
