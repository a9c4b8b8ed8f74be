import numpy as np
import pytest

from dstc.blocks.radio.soapy import RX

CAPTURES_A_SECOND = 100


@pytest.fixture
def radio(open_radio):
    return open_radio(sample_rate=1e5, rx_gain_db=None)


def peaks_db(radio, count):
    return [20 * np.log10(np.abs(radio.read(None, 1000).samples).max()) for _ in range(count)]


@pytest.mark.parametrize("level_db", [-10, -30, -43, -47, -60, -70])
def test_peaks_settle_6_to_12_db_under_full_scale(fake, radio, level_db):
    fake.level_db = level_db
    last = peaks_db(radio, 25 * CAPTURES_A_SECOND)[-600:]
    assert -12.01 <= min(last) == max(last) <= -6


def test_silence_raises_the_gain_slowly_and_a_return_is_soon_heard(fake, radio):
    fake.level_db = -150
    peaks_db(radio, 5 * CAPTURES_A_SECOND)
    assert fake.gains[RX] == 38 + 12
    peaks_db(radio, 60 * CAPTURES_A_SECOND)
    assert fake.gains[RX] == 76
    fake.level_db = -30
    assert max(peaks_db(radio, 20)[15:]) <= -6


def test_samples_taken_before_a_step_cause_no_second_step(fake, radio):
    fake.level_db, fake.ahead = -10, 5000
    peaks_db(radio, 8)
    assert fake.gains[RX] == 38 - 12


@pytest.mark.parametrize(("gain", "remedy"), [(30.0, "Lower rx_gain_db"), (None, "attenuator")])
def test_clipping_that_stays_is_warned_of_once(fake, open_radio, caplog, gain, remedy):
    fake.level_db = 5
    peaks_db(open_radio(rx_gain_db=gain), 200)
    assert [remedy in message for message in caplog.messages] == [True]
    assert fake.gains[RX] == (gain or 0)


def test_a_step_that_the_driver_refused_is_not_believed(fake, radio, caplog):
    fake.setGain = lambda direction, _, gain: gain <= 45 and fake.gains.update({direction: gain})
    fake.level_db = -150
    peaks_db(radio, 5 * CAPTURES_A_SECOND)
    assert fake.gains[RX] == 44
    assert caplog.messages == ["the radio's RX gain is 44 dB, not 47"]
    fake.level_db = -48
    peaks_db(radio, 5)
    assert fake.gains[RX] == 44 - 5
