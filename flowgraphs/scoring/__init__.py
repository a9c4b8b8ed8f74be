"""Measuring beside the stations: what became of each cycle's packets, live or from a trace.

a station's steps > records_of > Scoreboard > Tally, loopback's report, statuses, the monitor
a station's steps > Scorer > lines > LineRecords > Scoreboard > test traffic, replay

Steps tell only what a station did. Its lines add what it was due, as far as it alone can tell.
A summary sums the `LineRecords` of up to three traces in batches, for its intervals.
"""

from typing import TYPE_CHECKING

from dstc.blocks.base import export_lazily

if TYPE_CHECKING:
    from ._delays import Delays as Delays
    from ._line_records import LineRecords as LineRecords
    from ._offered_load import LoadedTraffic as LoadedTraffic, OfferedLoad as OfferedLoad
    from ._score import (
        SENDERS as SENDERS,
        Score as Score,
        goodput_bps as goodput_bps,
        total as total,
    )
    from ._scoreboard import Record as Record, Scoreboard as Scoreboard, records_of as records_of
    from ._scorer import Scorer as Scorer, describe_mode as describe_mode
    from ._tally import Tally as Tally, normalised_db as normalised_db
    from ._traffic import KnownTraffic as KnownTraffic, known_packet as known_packet
else:
    __getattr__, __dir__, __all__ = export_lazily(__name__)
