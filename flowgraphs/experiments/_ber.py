"""The symbol-level experiment: a trial is one codeword each way, on fresh fades."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from dstc.blocks.base import InputError, load_kernels
from dstc.blocks.channel import Fading
from dstc.blocks.mapping import AdaptiveCode
from dstc.blocks.spacetime import SpaceTimeCode
from dstc.flowgraphs.experiments._intervals import clustered_interval
from dstc.flowgraphs.experiments._point import Counts, Row, code_fingerprint
from dstc.flowgraphs.experiments._trials import check_antennas, run_trials
from dstc.flowgraphs.settings import (
    CodeFile,
    as_typed,
    find_code,
    parse_shared_modulation,
    resolve_code,
)

_ADAPTIVE = "adaptive"

# Batches double from the first size to the largest, which takes a fraction of a second. The sizes
# decide the numbers that a seed gives.
_FIRST_BATCH = 1 << 13
_LARGEST_BATCH = {"bpsk": 1 << 19, "qpsk": 1 << 19, "8psk": 1 << 18, "16qam": 1 << 17}
_LARGEST_DENSE_BATCH = 1 << 15


@dataclass(frozen=True)
class BerExperiment:
    scheme: str  # as reports call it
    code: SpaceTimeCode | AdaptiveCode
    modulation: str
    fading: Fading
    los_phase: str
    snr_db: float
    relay_antennas: int = 1

    def __post_init__(self) -> None:
        check_antennas(self.code, self.relay_antennas)

    @property
    def conditions(self) -> Mapping[str, object]:
        code = self.code
        scheme = _ADAPTIVE if isinstance(code, AdaptiveCode) else code_fingerprint(code)
        # Stored states of one antenna do not name the number.
        antennas = {"relay_antennas": self.relay_antennas} if self.relay_antennas > 1 else {}
        return {"scheme": scheme, **self._channel, **antennas}

    @property
    def kernels(self) -> str:
        return str({**self.conditions, "snr_db": None})

    @property
    def parts(self) -> Mapping[str, str]:
        return {}

    @property
    def sources(self) -> Mapping[str, str]:
        return {}

    def command(self, trials: int) -> list[str] | None:
        options = {"scheme": self.scheme, **self._channel, "relay_antennas": self.relay_antennas}
        options["snr"] = options.pop("snr_db")
        words = (f"--{key.replace('_', '-')}={as_typed(value)}" for key, value in options.items())
        return ["ber", *words, f"--trials={trials}"]

    def load_kernels(self) -> None:
        load_kernels("sweep", lambda: self.run(1, (0,)))

    def batch_size(self, index: int) -> int:
        largest = _LARGEST_BATCH.get(self.modulation, _LARGEST_DENSE_BATCH)
        return min(largest, _FIRST_BATCH << min(index, largest.bit_length()))

    def run(self, trials: int, seed: tuple[int, ...]) -> Counts:
        random_phase = self.los_phase == "random"
        counts = run_trials(
            self.code, self.fading, random_phase, self.snr_db, trials, seed, self.relay_antennas
        )
        return Counter(counts._asdict())

    def row(self, counts: Counts) -> Row:
        trials, bits, errors = counts["trials"], counts["bits"], counts["errors"]
        low, high = clustered_interval(trials, bits // trials, errors, counts["errors_squared"])
        relay_bits = counts["relay_bits"]
        return {
            "scheme": self.scheme,
            **self._channel,
            "ber": errors / bits,
            "relay_ber": counts["relay_errors"] / relay_bits if relay_bits else None,
            "ber_low": low,
            "ber_high": high,
            "trials": trials,
            "bits": bits,
            "errors": errors,
            "relay_antennas": self.relay_antennas,
        }

    @property
    def _channel(self) -> dict[str, object]:
        return {
            "modulation": self.modulation,
            "fading": str(self.fading),
            "los_phase": self.los_phase,
            "snr_db": self.snr_db,
        }


def ber_experiments(
    schemes: Sequence[str],
    modulation: str | None,
    fading: Fading,
    los_phase: str,
    snrs: Sequence[float],
    relay_antennas: int = 1,
) -> list[BerExperiment]:
    """One for each scheme, which is a name or a code file, at each SNR.

    With no `modulation`, it is the first code file's, or else QPSK.
    """
    found = [find_code(scheme, _ADAPTIVE) for scheme in schemes]
    if modulation is None:
        files = (CodeFile.read(path).modulation for path in found if isinstance(path, Path))
        modulation = next(files, "qpsk")
    modulation = parse_shared_modulation(modulation)
    codes = {str(scheme): _code(scheme, modulation) for scheme in found}
    return [
        BerExperiment(name, code, modulation, fading, los_phase, snr_db, relay_antennas)
        for name, code in codes.items()
        for snr_db in snrs
    ]


def _code(scheme: str | Path, modulation: str) -> SpaceTimeCode | AdaptiveCode:
    if scheme != _ADAPTIVE:
        name_or_path = scheme if isinstance(scheme, str) else str(scheme.absolute())
        return resolve_code(name_or_path, modulation)
    if modulation != "qpsk":
        raise InputError(f"the adaptive code has no maps for {modulation}; give --modulation qpsk")
    return AdaptiveCode()
