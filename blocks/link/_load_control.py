"""Keeping a station within the CPU that it really gets, in real time.

Every cycle has a rank, and a station with a quota of k works in those ranked below k. So the cycles
of a slower station are among those of a faster one, and the link gets the slowest one's share of
them, not the product of all three.
"""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from dstc.blocks.base import StationName
from dstc.blocks.framing import Mode, Rate, split_cycle
from dstc.blocks.link._adaptation import CODED_RATES, Vector
from dstc.blocks.mapping import Constellation
from dstc.blocks.ofdm import Cycle
from dstc.blocks.radio import MeteredRadio, Radio, Shedder, Usage

# Successive Fibonacci numbers: the cycles below any rank are spread evenly.
FULL_QUOTA, _STRIDE = 34, 21
LEAST_QUOTA = 2  # an even cycle and an odd one, so that each node's probe is heard
# These were set on the model of a host in tests/support/slow_host.py. Lags are shares of the lead.
_AIMED_LAG = 0.35  # some work always waits, and most of the lead is left for a slow cycle
_URGENT_LAG = 0.65
_FEWER_ITERATIONS, _FEWEST_ITERATIONS = 4, 2  # when short of time, and when it is urgent
_GAIN, _HURRIED_GAIN = 1 / 16, 1 / 6  # of the averages, for each step; from half the lead behind
_LOOP_GAIN = 0.5  # over the pipeline's delay; the loop would ring from about 1.5
_FORGETTING = 1 / 500  # of an unused rate's cost, for each step, so that it is tried again
_LENGTHS = 16  # that a shortened packet may have; each needs tables of its own
_REPORT_PERIOD = 3  # idle cycles for each with reports; it shares no factor with the ranks
_SHOWN_MS = 1000  # for so long a limit is still named, so that a status cannot miss it

_BITS = np.array([Constellation.named(rate.modulation).bits_per_symbol for rate in CODED_RATES])


def rank(cycle: int) -> int:
    return cycle % 2**32 * _STRIDE % FULL_QUOTA  # of the number that the headers carry


class _Averages(NamedTuple):
    """For each step, with times in cycles."""

    work: float = 0.0
    delivery: float = 0.0
    cpu: float = 0.0
    busy_work: float = 0.0  # the part of `work` that was done in steps with packets
    busy: float = 1.0  # the share of steps that had packets to deal with


class LoadControl:
    """Tells the station `name` how much work it has time for. It must read through `self.radio`.

    With a cost of c cycles for each cycle that has packets, it can work in 1 / c of them. A
    proportional loop on the lag corrects that share. Nothing is held back until the station has
    once lagged, so never in lockstep. An `emulated` air is named if it is the slower.
    """

    def __init__(
        self, name: StationName, radio: Radio, cycle: Cycle, lead: int, *, emulated: bool = False
    ) -> None:
        self.radio = MeteredRadio(radio, cycle.sample_rate)
        self.shedder = Shedder(cycle.length, lead)
        self.quota = FULL_QUOTA
        self.limit: str | None = None  # the station, or "air", whose CPU has lately held it back
        self.limited_cycles: Counter[str] = Counter()  # the steps for which each was named
        self._name, self._length, self._lead, self._emulated = name, cycle.length, lead, emulated
        self._cycle = cycle
        self._longest_work = 0.55 + lead / 4  # cycles: most of a lead of 1, less of a long one
        self._making = min(0.5, lead / 10)  # cycles, to make a burst and hand it over
        self._averages, self._has_lagged, self._stood_still = _Averages(), False, False
        self._rate_costs: dict[tuple[str, int], _RateCosts] = defaultdict(_RateCosts)
        self._shown_steps, self._calm_steps = cycle.cycles_in(_SHOWN_MS), 0

    @property
    def cost(self) -> float:
        """In cycles, of a cycle with packets, and of its share of those without."""
        return (self._averages.work + self._averages.delivery) / self._busy

    @property
    def is_tight(self) -> bool:
        """Whether work takes so much of the lead that shedding cannot keep room for it."""
        return self._needed >= self._lead / 2

    def is_quiet(self, cycle: int, mode: Mode) -> bool:
        """Whether the nodes send not even a report in `cycle`, so that the relay need not read."""
        if mode.senders or not self.radio.is_real_time:
            return False
        return cycle % 2**32 % _REPORT_PERIOD != 0

    def affords(self, cycle: int) -> bool:
        """Whether the station can deal with packets that are sent in `cycle`."""
        if self.quota == FULL_QUOTA or rank(cycle) < self.quota:
            return True
        self.held_back()
        return False

    def cycles_to_shed(self, passed_over: int = 0) -> int:
        """Ask once between two reads, with the cycles that were `passed_over` since the first."""
        if (lag := self.radio.counters.lag_samples) is None:
            return 0
        lag -= passed_over * self._length
        if self._has_lagged:  # the next read ends a cycle later, and the work since has taken time
            lag += round(self.radio.since_read()) - self._length
        if cycles := self.shedder.cycles_to_shed(lag, self._needed):
            self.held_back()
        return cycles

    def shed(self) -> None:
        """Count a cycle whose packets the station has no time for."""
        self.shedder.count(1)
        self.held_back()

    def can_finish(self) -> bool:
        """Whether work on the samples just read will probably end within the lead."""
        return not self.radio.counters.lag_samples or self._lag <= self._lead - self._needed

    def in_time(self, time: int) -> bool:
        """Whether a burst that has yet to be made can start at `time`."""
        if not (self.radio.is_real_time and (self._has_lagged or self._is_behind)):
            return self.radio.handed_over() <= time
        making = self._making * self._length
        return self.radio.handed_over() + self.radio.since_read() + making <= time

    def most_iterations(self) -> int | None:
        """For the relay's decoder, on the samples just read."""
        if self._lag > _URGENT_LAG * self._lead:
            return _FEWEST_ITERATIONS
        return _FEWER_ITERATIONS if self.quota < FULL_QUOTA else None

    def shares(self, scheme: str, senders: int) -> Vector | float:
        """The share of full packets that the relay could decode, at each of CODED_RATES."""
        if not self._has_lagged:
            return 1.0
        work = self._work(scheme, senders)
        costs = np.maximum(work + self._averages.delivery / self._busy, work / self._longest_work)
        return 1 / np.maximum(1, costs)

    def shortened(self, mode: Mode) -> Mode:
        """Idle cycles are no help if one uplink takes most of the lead, but shorter packets are."""
        if not self._has_lagged or mode.uplink not in CODED_RATES:
            return mode
        work = self._work(mode.scheme, len(mode.senders))[CODED_RATES.index(mode.uplink)]
        if work <= self._longest_work:
            return mode
        self.held_back()
        steps = max(1, int(_LENGTHS * self._longest_work / work))
        return mode._replace(pairs=max(mode.fewest_pairs, mode.pairs * steps // _LENGTHS))

    def held_back(self, by: str | None = None) -> None:
        """Note that the link does less than the channel allows, by default for this host."""
        air = self._emulated and self._averages.delivery > self._averages.work
        self.limit, self._calm_steps = by or ("air" if air else self._name), 0

    def note(self, busy: float, mode: Mode | None = None) -> None:
        """End a step, which was `busy` from 0 to 1 with packets. The relay gives their `mode`."""
        if (usage := self.radio.usage()) is None:
            return
        work, delivery, cpu = self._without_pauses(usage)
        latest = _Averages(work, delivery, cpu, work * busy, busy)
        pairs = zip(self._averages, latest, strict=True)
        gain = _HURRIED_GAIN if self._lag > self._lead / 2 else _GAIN
        self._averages = _Averages(*(old + gain * (new - old) for old, new in pairs))
        if busy and mode is not None and mode.uplink in CODED_RATES:
            full = split_cycle(self._cycle, mode.scheme, mode.uplink, mode.downlink, mode.senders)
            costs = self._rate_costs[mode.scheme, len(mode.senders)]
            costs.note(mode.uplink, cpu, mode.pairs / full.pairs)
        self._has_lagged |= self._is_behind
        if self._has_lagged:
            excess = min(self._backlog, self._lead) - _AIMED_LAG * self._lead
            budget = 1 - _LOOP_GAIN * excess / (2 * self._lead + 1)
            share = min(budget / self.cost, 1.0) if self.cost else 1.0
            self.quota = max(LEAST_QUOTA, round(FULL_QUOTA * share))
        self._calm_steps += 1
        if self._calm_steps > self._shown_steps:
            self.limit = None
        elif self.limit is not None:
            self.limited_cycles[self.limit] += 1

    @property
    def _lag(self) -> float:
        """In cycles, when the last read returned."""
        return (self.radio.counters.lag_samples or 0) / self._length

    @property
    def _backlog(self) -> float:
        return self.radio.backlog() / self._length

    @property
    def _is_behind(self) -> bool:
        return self._backlog > _AIMED_LAG * self._lead

    @property
    def _busy(self) -> float:
        return max(self._averages.busy, 1 / FULL_QUOTA)

    @property
    def _needed(self) -> float:
        """The cycles of its lead that the station wants left when it starts on a packet."""
        work = self._averages.busy_work / self._busy
        return min(work + max(work / 4, self._making), self._lead / 2)

    def _work(self, scheme: str, senders: int) -> Vector:
        """In cycles, for a full uplink at each of CODED_RATES, with the CPU's present share."""
        stretch = self._averages.work / self._averages.cpu if self._averages.cpu else 0.0
        return stretch * self._rate_costs[scheme, senders].expected()

    def _without_pauses(self, usage: Usage) -> Usage:
        """In cycles. A host that stood still is no slower afterwards, so one long step counts as
        a usual one. Each that follows it raises the cost a little.
        """
        cycles, cost = [samples / self._length for samples in usage], self.cost
        longest, again = 3 * cost + 2, self._stood_still
        self._stood_still = max(cycles) >= longest
        usual = [cost + 0.5] * len(usage) if again else self._averages[: len(usage)]
        pairs = zip(cycles, usual, strict=True)
        return Usage(*(each if each < longest else instead for each, instead in pairs))


class _RateCosts:
    """The relay's CPU time for an uplink at each of CODED_RATES, in one scheme.

    A rate that has not been used lately is taken to cost as much as the present one for each bit
    of a symbol.
    """

    def __init__(self) -> None:
        self._measured = np.zeros(len(CODED_RATES))  # for each bit
        self._trust = np.zeros(len(CODED_RATES))
        self._present = 0.0  # for each bit

    def note(self, rate: Rate, cpu: float, length: float) -> None:
        """Of an uplink that had `length` times the pairs of a full one."""
        index = CODED_RATES.index(rate)
        latest = cpu / length / _BITS[index]
        expected, doubt = self._per_bit()[index] or latest, 1 - self._trust[index]
        gain = max(_GAIN, length * doubt / 2)
        self._measured[index] = self._present = expected + gain * (latest - expected)
        self._trust *= 1 - _FORGETTING
        self._trust[index] = 1 - doubt * (1 - gain)

    def expected(self) -> Vector:
        costs: Vector = self._per_bit() * _BITS
        return costs

    def _per_bit(self) -> Vector:
        return self._present + self._trust * (self._measured - self._present)
