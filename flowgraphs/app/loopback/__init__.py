"""All four processes on this machine: started, watched, scored and stopped."""

from typing import TYPE_CHECKING

from dstc.blocks.base import export_lazily

if TYPE_CHECKING:
    from ._display import (
        print_report as print_report,
        progress_bars as progress_bars,
        show_totals as show_totals,
        watching as watching,
    )
    from ._job import Job as Job, with_realtime_lead as with_realtime_lead
    from ._report import failure as failure
    from ._run import Outcome as Outcome, launch as launch, run_loopback as run_loopback
else:
    __getattr__, __dir__, __all__ = export_lazily(__name__)
