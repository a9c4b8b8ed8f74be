// The TX stream: it gathers writes until END_BURST, and sends the burst to the air whole.
#pragma once

#include <cmath>

#include "board.hpp"

class Transmitter : public Stream {
public:
    bool dropsWholeLateBurst = false;  // UHD's underflow_policy=next_burst

    using Stream::Stream;

    void activate() {
        active = true;
        for (int i = 0; i < quirks.staleStatuses; ++i) report(SOAPY_SDR_TIME_ERROR, present());
    }

    void deactivate() {
        if (active && open) board.journal.violation("stopped inside a burst");
        if (active && carrier != Sample()) board.journal.violation("carrier left on");
        active = false;
    }

    int write(const Sample *samples, size_t count, int flags, long long timeNs) {
        if (!active) {
            board.journal.violation("write to an inactive stream");
            return SOAPY_SDR_STREAM_ERROR;
        }
        if (count == 0 && quirks.emptyWriteTimesOut) return SOAPY_SDR_TIMEOUT;
        const size_t taken = portion(quirks.truncatesWrites ? std::min(count, mtu) : count);
        if (!(flags & SOAPY_SDR_HAS_TIME) || !quirks.hardwareTime) placeUntimed();
        else if (!placeAt(board.fromNs(timeNs))) return SOAPY_SDR_TIME_ERROR;
        burst.insert(burst.end(), samples, samples + taken);
        if ((flags & SOAPY_SDR_END_BURST) && taken == count) finish();
        return taken;
    }

    // Do what happens by itself before the clock reaches `time`.
    void runUntil(Ticks time) {
        if (open && start < time) {
            board.journal.violation("burst without END_BURST");
            if (quirks.reportsUnderflow) report(SOAPY_SDR_UNDERFLOW, end());
            finish();
        }
        holdCarrierUntil(time);
        for (; !unacknowledged.empty() && unacknowledged.front() <= time; unacknowledged.pop_front())
            report(0, unacknowledged.front(), SOAPY_SDR_END_BURST);
        if (time >= idleUnderflowAt) {
            report(SOAPY_SDR_UNDERFLOW, idleUnderflowAt);
            idleUnderflowAt = NEVER;
        }
    }

private:
    static constexpr double IDLE_S = 0.1;

    Ticks present() const { return board.air.present(); }
    Ticks end() const { return start + burst.size(); }
    Ticks earliest() const { return std::max(present(), sentUntil - board.faults.latency); }

    // False if the driver refuses the write.
    bool placeAt(Ticks time) {
        if (open && time == end()) return true;
        if (open) {
            board.journal.violation("timestamp does not continue the burst");
            finish();
        }
        if (quirks.padsBursts && time < paddedUntil && board.clockOffset == paddedOnClock) {
            board.journal.note("lost", "inside padding", {{"time", time}});
            return false;
        }
        open = true;
        start = time;
        late = time < earliest() || board.faults.late.covers(time);
        return true;
    }

    void placeUntimed() {
        board.journal.violation("write without a time");
        const bool remainder = open && late && quirks.sendsLateRemainder && !dropsWholeLateBurst;
        const bool cleared = quirks.untimedWriteClearsTime && burst.size() % mtu != 0;
        if (remainder) finish();
        if (!open || cleared) {
            open = true;
            start = earliest();
            late = false;
        }
    }

    void finish() {
        paddedUntil = start + (burst.size() + mtu - 1) / mtu * mtu;
        paddedOnClock = board.clockOffset;
        if (late || start + board.faults.latency < present()) {
            board.journal.note("lost", "late", {{"time", start}});
            if (quirks.reportsLateness) report(SOAPY_SDR_TIME_ERROR, start);
        } else if (board.faults.drop.covers(start)) {
            board.journal.note("lost", "dropped", {{"time", start}});
        } else if (!burst.empty()) {
            inspect();
            radiate();
        }
        open = false;
        burst.clear();
    }

    void inspect() {
        float peak = 0;
        for (const Sample x : burst) peak = std::max({peak, std::abs(x.real()), std::abs(x.imag())});
        board.journal.note("burst", "sent",
                           {{"time", start}, {"length", burst.size()}, {"peak", peak},
                            {"first", std::abs(burst.front())}, {"last", std::abs(burst.back())}});
        if (peak >= 1) board.journal.violation("I or Q at full scale");
        if (burst.back() != Sample()) board.journal.violation("burst does not end with zero");
    }

    void radiate() {
        for (Sample &x : burst) x = {convert(x.real()), convert(x.imag())};
        const Ticks time = start + board.faults.latency;
        holdCarrierUntil(time);
        board.air.send(time, burst);
        sentUntil = time + burst.size();
        if (quirks.holdsLastSample) carrier = burst.back();
        if (quirks.acknowledges) unacknowledged.push_back(end());
        if (quirks.underflowsWhenIdle) idleUnderflowAt = end() + IDLE_S * board.rate;
    }

    float convert(float x) const {
        if (quirks.twelveBits) x = std::trunc(x * FULL_SCALE) / FULL_SCALE;
        return quirks.wraps ? x - 2 * std::floor((x + 1) / 2) : std::clamp(x, -1.f, 1.f);
    }

    void holdCarrierUntil(Ticks time) {
        const Ticks from = std::max(sentUntil, present());
        if (carrier == Sample() || time <= from) return;
        board.air.send(from, Samples(time - from, carrier));
        sentUntil = time;
    }

    Samples burst;  // being gathered, if `open`
    bool open = false, late = false;
    Ticks start = 0, sentUntil = 0, idleUnderflowAt = NEVER;
    Ticks paddedUntil = 0, paddedOnClock = 0;
    Sample carrier;
    std::deque<Ticks> unacknowledged;  // the ends of bursts
};
