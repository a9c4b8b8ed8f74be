"""Recordings with the fields that version 1.1 of the extension added. They are never edited."""

from pathlib import Path

from support.recordings import run


def test_two_channels_in_a_mode_of_their_own():
    """One uplink, cut from a relay's recording and rounded so that it packs small."""
    report = run(Path(__file__).with_name("recording-v1.1") / "two-antennas.sigmf.xz")
    assert (report["decoded_packets"], report["matches_live_run"]) == (2, True)
    assert (report["modes"][0]["downlink_modulation"], report["corrections"]) == ("16qam", [])
