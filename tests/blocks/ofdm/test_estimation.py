import numpy as np
import pytest

from dstc.blocks import ofdm
from dstc.blocks.channel._standards import STANDARDS
from dstc.blocks.ofdm import layout_of
from support.signals import noise, qpsk

LAYOUTS = [layout_of("a"), layout_of("b")]
SYMBOLS = np.arange(LAYOUTS[0].symbols)[:, None]
SNR_DB = 16


def estimate(grid, stations):
    y, paths = ofdm.estimate(grid, stations)
    return ofdm.Reception(y, list(paths.values()))


def echo(delay):
    return np.exp(-2j * np.pi * ofdm.SHORT.carrier_indices * delay / 64)


def turning(hertz):
    return np.exp(2j * np.pi * hertz * SYMBOLS * 80 / 5e6)


def receive(h_a, h_b, seed=0, extra=0, snr_db=SNR_DB):
    """The reception, and the excess of its error over the noise in dB."""
    rng = np.random.default_rng(seed)
    sent = [qpsk(rng, 82 * 48, 2) for _ in LAYOUTS]
    grids = [layout.grid(x[:48], x[48:]) for layout, x in zip(LAYOUTS, sent, strict=True)]
    clean = h_a * grids[0] + h_b * grids[1]
    grid = noise(rng, (*clean.shape[:-1], 64), 10 ** (-snr_db / 10))
    grid[..., :52] += clean
    y, paths = reception = estimate((grid + extra).astype(np.complex64), ("a", "b"))
    error = y - sum(path.h[..., None] * x for path, x in zip(paths, sent, strict=True))
    return reception, 10 * np.log10(np.mean(abs(error) ** 2))


def hit(symbols, carriers=slice(None), level_db=20):
    """Interference on these bins of these symbols."""
    extra = np.zeros((len(SYMBOLS), 64), np.complex64)
    part = extra[symbols, carriers]
    part += noise(np.random.default_rng(9), part.shape, 10 ** (level_db / 10))
    return extra


def snr_of_pairs(path):
    return 10 * np.log10(np.mean(abs(path.h.reshape(-1, 48)) ** 2, axis=1))


@pytest.mark.parametrize(
    ("h_a", "h_b", "most_db"),
    [
        (1, 1j, 0.2),
        (echo(2.3), -0.3 * echo(-1.6), 0.2),
        (turning(150), turning(-150), 0.4),
        (0.8 * echo(0) + 0.6j * echo(5), 0.7 * echo(-2) - 0.7 * echo(7), 0.7),
        (0.8 * echo(0) * turning(15) + 0.6 * echo(3) * turning(-15), 1, 0.7),
    ],
    ids=["flat", "delayed", "off frequency", "echoes", "moving echoes"],
)
def test_estimates_add_little_to_the_noise(h_a, h_b, most_db):
    excess_db = np.mean([receive(h_a, h_b, seed)[1] for seed in range(10)])
    assert -0.2 < excess_db < most_db


def test_each_users_snr_delay_and_frequency_are_measured_apart():
    (_, (a, b)), _ = receive(echo(2.3) * turning(200), 0.5 * echo(-1.6) * turning(-90))
    assert (a.snr_db, b.snr_db) == pytest.approx((SNR_DB, SNR_DB - 6), abs=0.6)
    assert (a.delay, b.delay) == pytest.approx((2.3, -1.6), abs=0.1)
    assert (a.frequency * 5e6, b.frequency * 5e6) == pytest.approx((200, -90), abs=5)


def test_phase_noise_is_followed():
    walk = np.cumsum(np.random.default_rng(5).normal(0, 0.02, SYMBOLS.shape), axis=0)
    assert receive(np.exp(1j * walk), 1)[1] < 0.6


def test_a_carrier_with_a_spur_counts_for_less():
    spur = np.zeros((len(SYMBOLS), 64), complex)
    spur[:, [10]] = turning(7777)
    (_, (a, _)), _ = receive(1, 1j, extra=spur)
    assert abs(a.response[10]) < 0.3 * np.median(abs(a.response))


def test_a_silent_user_is_seen_as_silent():
    (_, (a, b)), _ = receive(1, 0)
    assert b.snr_db < -12 < 15 < a.snr_db


@pytest.mark.parametrize("value", [0, np.nan, np.inf])
def test_silence_and_non_finite_input_give_zero_channels(value):
    y, paths = estimate(np.full((len(SYMBOLS), 64), value, np.complex64), ("a", "b"))
    assert not y.any()
    assert not any(path.h.any() for path in paths)


@pytest.mark.parametrize("hertz", [1000, -3000])
def test_a_loud_user_off_frequency_leaves_a_weak_ones_estimate_alone(hertz):
    (_, (a, b)), excess_db = receive(turning(hertz), 0.05j, snr_db=40)
    assert a.frequency * 5e6 == pytest.approx(hertz, abs=2)
    assert np.std(b.h) < 0.03 * abs(np.mean(b.h))
    assert (a.snr_db > 37.5, excess_db < 0.3) == (True, True)


@pytest.mark.parametrize("first", [0, 3, 40, 161], ids=["training", "header", "payload", "end"])
@pytest.mark.parametrize("level_db", [-5, 10, 30])
@pytest.mark.parametrize("hertz", [0, 500])
def test_a_wide_hit_costs_only_its_own_pairs(first, level_db, hertz):
    extra = hit(slice(first, first + 7), level_db=level_db)
    (_, (a, _)), excess_db = receive(echo(2) * turning(hertz), 1j, extra=extra)
    touched = abs(extra[4:, 0]).reshape(-1, 2).any(axis=1)
    assert snr_of_pairs(a)[~touched].mean() == pytest.approx(SNR_DB, abs=0.6)
    assert snr_of_pairs(a)[touched].mean() == pytest.approx(-level_db, abs=2.5)
    assert abs(excess_db) < 0.5


@pytest.mark.parametrize("symbols", [slice(0, 24), slice(60, 84), slice(None)])
def test_a_narrow_hit_that_only_pilots_show_spares_the_other_carriers(symbols):
    (_, (a, _)), excess_db = receive(echo(2), 1j, extra=hit(symbols, slice(10, 23), 16))
    snr_db = 20 * np.log10(abs(a.h.reshape(-1, 48)))
    assert np.mean(snr_db[:, 28:]) == pytest.approx(SNR_DB, abs=0.7)
    assert excess_db < 1


def test_two_antennas_each_have_their_own_channels_and_noise():
    extra = np.stack([hit(slice(0)), hit(slice(None), level_db=-6)])
    h_a = np.stack([echo(1), -2 * echo(3)])[:, None] * turning(100)
    (y, (a, b)), excess_db = receive(h_a, np.array([1j, 0])[:, None, None], extra=extra)
    assert (y.shape, a.h.shape, a.response.shape) == ((2, 3936, 2), (2, 3936), (2, 52))
    assert a.antenna_snr_db == pytest.approx((16, 11.6), abs=0.5)
    assert b.antenna_snr_db[1] < -12 < 15.5 < b.snr_db
    assert abs(excess_db) < 0.25


@pytest.mark.parametrize("level", [0, 1e-3, 1e3, np.nan])
def test_a_deaf_antenna_changes_nothing_at_the_other(level):
    rng = np.random.default_rng(0)
    grid = noise(rng, (2, len(SYMBOLS), 64), 0.01)
    grid[0] *= level
    grid[1, :, :52] += LAYOUTS[0].grid(qpsk(rng, 48, 2), None) * echo(2) * turning(90)
    (both, _), (alone, _) = estimate(grid, ("a", "b")).paths, estimate(grid[1], ("a", "b")).paths
    assert np.allclose(both.h[1], alone.h, rtol=0.003)
    assert both.antenna_snr_db[0] < -15
    assert both[2:5] == pytest.approx(alone[2:5], rel=0.01)


@pytest.mark.parametrize("pairs", [13, 86, 900])
@pytest.mark.parametrize("mu", [0, 0.05j])
def test_a_lone_transmitters_image_is_removed_from_a_burst_of_any_length(pairs, mu):
    rng = np.random.default_rng(0)
    sent = qpsk(rng, 48 * pairs, 2)
    x = layout_of("relay", pairs).grid(sent[:240], sent[240:])
    grid = noise(rng, (len(x), 64), 10**-3.5)
    channel = (echo(0) + 0.3j * echo(3)) * np.exp(0.004j * np.arange(len(x)))[:, None]
    grid[:, :52] += channel * (x + mu * x[:, ::-1].conj())
    y, (path,) = estimate(grid, ("relay",))
    assert 10 * np.log10(np.mean(abs(y / path.h[:, None] - sent) ** 2)) < -33.3


@pytest.mark.parametrize("pairs", [13, 20, 82, 400])
@pytest.mark.parametrize("antennas", [1, 2])
def test_noise_alone_is_never_a_transmitter(pairs, antennas):
    rng = np.random.default_rng(pairs)
    grids = (noise(rng, (antennas, 4 + 2 * pairs, 64)) for _ in range(300))
    assert max(path.snr_db for grid in grids for path in estimate(grid, ("a", "b")).paths) < -6


@pytest.mark.parametrize("lost", [slice(0, 4), slice(40, 52), slice(140, None)])
def test_symbols_that_were_filled_with_zeros_count_for_nothing(lost):
    rng, kept = np.random.default_rng(0), np.ones((len(SYMBOLS), 1), np.float32)
    kept[lost] = 0
    grid = noise(rng, (len(SYMBOLS), 64), 0.01)
    grid[:, :52] += LAYOUTS[0].grid(qpsk(rng, 48, 2), qpsk(rng, 81 * 48, 2)) * echo(2)
    snr_db = snr_of_pairs(estimate(grid * kept, ("a", "b")).paths[0])
    assert snr_db[kept[4::2, 0] == 1] == pytest.approx(20, abs=0.7)
    assert (snr_db[kept[4::2, 0] == 0] < -20).all()


@pytest.mark.parametrize("sizes", [(64, 16), (128, 20), (256, 12), (512, 64)])
@pytest.mark.parametrize("pairs", [3, 30])
def test_every_numerology_is_estimated_from_a_burst_however_short(sizes, pairs):
    rng, numerology = np.random.default_rng(0), ofdm.Numerology(*sizes)
    width, used = numerology.data_carriers, numerology.used_carriers
    grid, sent = noise(rng, (4 + 2 * pairs, sizes[0]), 0.01), qpsk(rng, 2, pairs * width, 2)
    for node, x, delay in zip("ab", sent, (1.5, -2), strict=True):
        h = np.exp(-2j * np.pi * numerology.carrier_indices * delay / sizes[0])
        grid[:, :used] += h * layout_of(node, pairs, numerology).grid(x[:width], x[width:])
    y, paths = ofdm.estimate(grid, ("a", "b"), numerology)
    error = y - sum(path.h[:, None] * x for path, x in zip(paths.values(), sent, strict=True))
    assert np.mean(abs(error) ** 2) == pytest.approx(1, abs=0.2)
    assert (paths["a"].delay, paths["b"].delay) == pytest.approx((1.5, -2), abs=0.1)


def fading(rng, numerology, symbols, profile, hertz):
    """Rays of a 3GPP profile at 5 MS/s, timed to their mean, each with Jakes's spectrum."""
    powers = 10 ** (np.array(STANDARDS[profile].powers_db) / 10)
    powers, delays = powers / powers.sum(), np.array(STANDARDS[profile].delays) * 5e-3
    seconds, shape = np.arange(symbols) * numerology.symbol / 5e6, (len(delays), 16, 1)
    turns = hertz * np.cos(rng.uniform(0, np.pi, shape)) * seconds + rng.random(shape)
    gains = np.exp(2j * np.pi * turns).sum(1).T * np.sqrt(powers / 16)
    bins = numerology.carrier_indices / numerology.fft_size
    return gains @ np.exp(-2j * np.pi * np.outer(delays - powers @ delays, bins))


def through(channels, numerology, rng, snr_db=25):
    """The estimates; their loss against the true channels; and true over estimated noise."""
    (symbols, used), width = channels[0].shape, numerology.data_carriers
    pairs = (symbols - 4) // 2
    layouts = [layout_of(node, pairs, numerology) for node in "ab"]
    sent = qpsk(rng, 2, pairs * width, 2)
    grid = noise(rng, (symbols, numerology.fft_size), 10 ** (-snr_db / 10))
    for h, layout, x in zip(channels, layouts, sent, strict=True):
        grid[:, :used] += h * layout.grid(x[:width], x[width:])

    def codewords(values):
        by_pair = values[4:].reshape(pairs, 2, -1).swapaxes(1, 2)
        return by_pair[np.arange(pairs)[:, None], layouts[0].data_carriers].reshape(-1, 2)

    y, paths = ofdm.estimate(grid, ("a", "b"), numerology)
    error = y - sum(path.h[:, None] * x for path, x in zip(paths.values(), sent, strict=True))
    plain = codewords(grid)
    told = plain - sum(
        codewords(h).mean(1)[:, None] * x for h, x in zip(channels, sent, strict=True)
    )
    loss = np.mean(abs(error * plain / y) ** 2) / np.mean(abs(told) ** 2)
    return list(paths.values()), loss, np.mean(abs(error) ** 2)


@pytest.mark.parametrize(
    ("sizes", "profile", "hertz", "most_db"),
    [
        ((64, 16), "eva", 70, 0.6),
        ((64, 16), "eva", 300, 1.1),
        ((128, 20), "eva", 70, 0.9),
        ((128, 20), "eva", 300, 1.6),
        ((256, 24), "eva", 300, 1.8),
        ((512, 64), "etu", 5, 0.5),
    ],
)
def test_standard_channels_are_followed_and_measured(sizes, profile, hertz, most_db):
    rng, numerology = np.random.default_rng(3), ofdm.Numerology(*sizes)
    symbols = 2 * (15_000 // numerology.symbol)
    bursts = [
        through([fading(rng, numerology, symbols, profile, hertz) for _ in "ab"], numerology, rng)
        for _ in range(10)
    ]
    paths = [path for burst in bursts for path in burst[0]]
    loss_db, missed_db = 10 * np.log10(np.mean([burst[1:] for burst in bursts], axis=0))
    assert 0 < loss_db < most_db
    assert abs(missed_db) < 0.5
    assert np.mean([path.doppler for path in paths]) * 5e6 == pytest.approx(hertz, rel=0.2, abs=3)
    span = STANDARDS[profile].delays[-1] * 5e-3
    assert np.median([path.echo_span for path in paths]) == pytest.approx(span, abs=1.5)
    assert np.mean([path.thermal_snr_db for path in paths]) == pytest.approx(25, abs=1.5)


def test_an_echo_that_has_faded_during_the_training_is_found_later():
    rising = (SYMBOLS - 1.5) / len(SYMBOLS)
    h_a = (0.7 * echo(0) + 0.7 * echo(1)) * (1 + 0.3j * rising) + 0.15 * echo(3) * rising
    assert through([h_a, np.ones_like(h_a)], ofdm.SHORT, np.random.default_rng(0))[1] < 1.15


@pytest.mark.parametrize("hertz", [0, 1000])
def test_an_offset_and_phase_noise_are_followed_on_a_moving_channel(hertz):
    rng, losses = np.random.default_rng(4), []
    for _ in range(8):
        walk = np.exp(1j * np.cumsum(rng.normal(0, 0.02, SYMBOLS.shape), axis=0)) * turning(hertz)
        channels = [walk * fading(rng, ofdm.SHORT, len(SYMBOLS), "eva", 150) for _ in "ab"]
        losses.append(through(channels, ofdm.SHORT, rng, snr_db=20)[1])
    assert 10 * np.log10(np.mean(losses)) < 1.5  # each alone costs about 0.6 dB


@pytest.mark.parametrize(
    ("sizes", "profile", "most_db"), [((128, 20), "eva", 2.5), ((256, 40), "etu", 3.5)]
)
def test_phase_noise_is_not_taken_for_doppler(sizes, profile, most_db):
    """The phase steps by 0.25 rad a pair, as with 100 Hz at each end of `vehicular`."""
    rng, numerology, bursts = np.random.default_rng(5), ofdm.Numerology(*sizes), []
    symbols = 2 * (25_000 // numerology.symbol)
    for _ in range(6):
        walks = np.cumsum(rng.normal(0, 0.25, (2, symbols // 2, 1)), axis=1).repeat(2, axis=1)
        paths = [np.exp(1j * w) * fading(rng, numerology, symbols, profile, 70) for w in walks]
        bursts.append(through(paths, numerology, rng, snr_db=20))
    dopplers = [path.doppler * 5e6 for burst in bursts for path in burst[0]]
    assert np.mean(dopplers) == pytest.approx(70, rel=0.25)
    assert 10 * np.log10(np.mean([burst[1] for burst in bursts])) < most_db


def test_an_absent_node_never_spoils_the_other_ones_estimate():
    """Its phase step is noise. Taken at its word, that ruins about one burst in 300."""
    rng, layout = np.random.default_rng(0), LAYOUTS[0]
    clean = layout.grid(qpsk(rng, 48, 2), qpsk(rng, 81 * 48, 2))
    for _ in range(1500):
        grid = noise(rng, (len(clean), 64), 10**-2.5)
        grid[:, :52] += clean
        a, b = estimate(grid.astype(np.complex64), ("a", "b")).paths
        assert a.snr_db > 24
        assert b.snr_db < -10
