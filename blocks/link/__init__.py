"""The link layer: ARQ, flow control, and the choice of rate, power and load."""

from typing import TYPE_CHECKING

from dstc.blocks.base import export_lazily

if TYPE_CHECKING:
    from ._adaptation import CODED_RATES as CODED_RATES, quality_db as quality_db
    from ._choice import Choice as Choice
    from ._endpoint import Endpoint as Endpoint, payload_bytes as payload_bytes
    from ._load_control import LoadControl as LoadControl
    from ._port import Port as Port
    from ._rate_policy import BEST_OF as BEST_OF, RatePolicy as RatePolicy
    from ._scheduler import PowerControl as PowerControl, Scheduler as Scheduler
    from ._situation import Allowed as Allowed, Situation as Situation
    from ._wire import PACKET_OVERHEAD as PACKET_OVERHEAD, RECORD_OVERHEAD as RECORD_OVERHEAD
else:
    __getattr__, __dir__, __all__ = export_lazily(__name__)
