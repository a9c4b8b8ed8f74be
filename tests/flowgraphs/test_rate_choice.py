"""Chosen rates never fall far under the best fixed rate."""

from pathlib import Path

import pytest

from dstc.flowgraphs import Simulation, load_settings

CODE_FILE = Path(__file__).parents[1] / "stored" / "v1" / "code.json"
FIXED = ("bpsk 1/2", "qpsk 1/2", "qpsk 3/4", "16qam 1/2", "16qam 3/4", "64qam 2/3")


def worse_bytes(profile, overrides, cycles, settle):
    link = Simulation(load_settings(profile, overrides), seed=7)
    link.run(settle)
    scores = link.count(cycles).scores
    return min(scores[node].decoded_bytes for node in "ab") / cycles


@pytest.mark.parametrize(
    ("scheme", "profile", "weaker_db", "lead_ms"),
    [
        ("routing", "indoor", 20, 5),
        ("routing", "fastest", 20, 20),
        ("routing", "urban", 10, 5),
        ("tdma", "indoor", 20, 5),
        ("tdma", "fastest", 0, 5),
        ("searched", "fastest", 20, 5),
        ("xor", "vehicular", 10, 5),
        ("amplify", "fastest", 15, 5),
        ("amplify", "fastest", 0, 20),
        ("best", "fastest", 15, 5),
    ],
)
def test_chosen_rates_carry_most_of_what_the_best_fixed_rate_does(
    scheme, profile, weaker_db, lead_ms
):
    air = [f"air.b.gain_db={-weaker_db}", f"link.lead_ms={lead_ms}", "air.still=on"]
    air.append("air.doppler_hz=0")  # a still channel needs few cycles
    chosen = worse_bytes(profile, [*air, f"link.scheme={scheme}"], 24, settle=40)
    air += [
        "link.rate=fixed",
        f"link.scheme={'dstc1' if scheme in ('best', 'searched') else scheme}",
    ]
    most = 0
    for modulation, fec in map(str.split, FIXED):
        rate = f"link.modulation={modulation}", f"link.fec={fec}"
        if not (fixed := worse_bytes(profile, [*air, *rate], 2, settle=6 + lead_ms // 2)):
            break
        most = max(most, fixed)
    assert chosen > 0.85 * most > 0


@pytest.mark.parametrize("snr_db", [3, 25])
def test_a_code_file_keeps_its_modulation_while_the_other_rates_are_chosen(snr_db):
    own = load_settings("fastest", [f"link.scheme={CODE_FILE}", f"air.snr_db={snr_db}"])
    link = Simulation(own)
    link.run(30)
    tally = link.count(10)
    assert {mode.uplink.modulation for mode in tally.modes.values()} == {own.link.modulation}
    assert snr_db < 10 or tally.goodput_bps > 2e6
