"""Recording a station, and running its receiver again on a recording."""

from typing import TYPE_CHECKING

from dstc.blocks.base import export_lazily

if TYPE_CHECKING:
    from ._bursts import burst_of as burst_of, open_recorder as open_recorder
    from ._run import Report as Report, failure as failure, run_replay as run_replay
    from ._settings import replay_settings as replay_settings
else:
    __getattr__, __dir__, __all__ = export_lazily(__name__)
