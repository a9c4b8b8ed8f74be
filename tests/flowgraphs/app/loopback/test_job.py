import pytest

from dstc.flowgraphs.app.loopback import with_realtime_lead
from dstc.flowgraphs.settings import load_settings


@pytest.mark.parametrize(
    ("overrides", "lead_ms"),
    [([], 50), (["link.lead_ms=5"], 5), (["link.sample_rate=20e6"], 38)],
)
def test_real_time_takes_a_long_lead_unless_one_is_set(overrides, lead_ms):
    assert with_realtime_lead(load_settings("loopback", overrides)).link.lead_ms == lead_ms
