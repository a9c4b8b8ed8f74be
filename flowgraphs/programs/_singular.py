"""The warning that a link draws when it starts with a singular code."""

import logging

from dstc.flowgraphs.config._settings import LinkSettings

_log = logging.getLogger(__name__)

# A singular code whose entries were rounded in its file keeps a determinant of about this much.
# The least of any regular code shipped, Construction 2 with 64-QAM, is far above it.
_ROUNDING = 1e-6


def is_singular(link: LinkSettings) -> bool:
    """Whether the nodes send at once with a code that leaves removable singular fades."""
    if link.code is None:
        return link.scheme == "xor"
    from dstc.blocks.design._determinant import least_determinant  # slow to import

    return least_determinant(link.space_time_code()) < _ROUNDING


def warn_if_singular(link: LinkSettings) -> None:
    if is_singular(link):
        _log.warning(
            "the code %s is singular, so codewords collide in some fades at any SNR; "
            "set link.scheme to dstc2, or see dstc design analyze",
            link.scheme,
        )
