// The RX stream: each read fetches its own samples from the air, and no more.
#pragma once

#include <utility>

#include "transmitter.hpp"

class Receiver : public Stream {
public:
    float amplitude = 1;  // of the gain

    Receiver(Board& board, Transmitter& transmitter) : Stream(board), transmitter(transmitter) {}

    void activate(int flags, long long timeNs) {
        active = true;
        if (!(flags & SOAPY_SDR_HAS_TIME)) return;
        if (board.fromNs(timeNs) < next)
            error = quirks.lateStartError;
        else
            next = board.fromNs(timeNs);
    }

    int read(Sample* out, size_t count, int& flags, long long& timeNs, Wall::time_point deadline) {
        flags = 0;
        if (!active) return SOAPY_SDR_TIMEOUT;
        if (held.empty()) injectFaults();
        if (error) return std::exchange(error, 0);
        if (held.empty() && !fetch(portion(std::min(count, mtu)), deadline))
            return SOAPY_SDR_TIMEOUT;
        if (error) return std::exchange(error, 0);
        if (quirks.hardwareTime) {
            flags = SOAPY_SDR_HAS_TIME;
            timeNs = board.toNs(next - held.size());
        }
        size_t done = deliver(out, count);
        // Lime fills the rest of the buffer from beyond the gap, under the one timestamp.
        if (quirks.overflowInStatus && held.empty() && done < count && loseSamples() &&
            fetch(std::min(count - done, mtu), deadline))
            done += deliver(out + done, count - done);
        return done;
    }

private:
    void injectFaults() {
        if (board.air.reading()) return;
        Faults& faults = board.faults;
        if (faults.jump.strikes(next)) moveClock("jump", faults.jump.length);
        if (faults.reset.strikes(next)) moveClock("reset", -next - board.clockOffset);
        loseSamples();
    }

    void moveClock(const char* fault, Ticks by) {
        board.journal.note("fault", fault, {{"time", next}});
        board.clockOffset += by;
    }

    bool loseSamples() {
        const bool overflowed = skip("overflow", board.faults.overflow);
        if (overflowed) reportOverflow();
        return skip("gap", board.faults.gap) || overflowed;
    }

    bool skip(const char* name, Fault& fault) {
        if (!fault.strikes(next)) return false;
        board.journal.note("fault", name, {{"time", next}});
        next += fault.length;
        transmitter.skippedTo(next);
        return true;
    }

    void reportOverflow() {
        if (quirks.overflowInStatus)
            report(SOAPY_SDR_OVERFLOW, next);
        else
            error = SOAPY_SDR_OVERFLOW;
    }

    Ticks nextFault() const {
        const Faults& faults = board.faults;
        return std::min({faults.overflow.at, faults.gap.at, faults.jump.at, faults.reset.at});
    }

    // A request that times out stays with the air, and the next call collects it.
    bool fetch(size_t count, Wall::time_point deadline) {
        AirClient& air = board.air;
        if (!air.attach(deadline)) return false;
        if (!air.reading()) {
            next = std::max(next, air.present());
            count = std::clamp<Ticks>(nextFault() - next, 1, std::max<size_t>(count, 1));
            transmitter.runUntil(next + count);
            air.askFor(next, count);
        }
        auto window = air.window(deadline);
        if (!window) return false;
        if (window->time != next) reportOverflow();  // only an air in real time does this
        held = std::move(window->samples);
        next = window->time + held.size();
        return true;
    }

    size_t deliver(Sample* out, size_t count) {
        count = std::min(count, held.size());
        for (size_t i = 0; i < count; ++i)
            out[i] = {convert(held[i].real()), convert(held[i].imag())};
        held.erase(held.begin(), held.begin() + count);
        return count;
    }

    float convert(float x) const {
        x = std::clamp(x * amplitude, -1.f, 1 - 1 / FULL_SCALE);
        return quirks.twelveBits ? std::rint(x * FULL_SCALE) / FULL_SCALE : x;
    }

    Transmitter& transmitter;
    Samples held;    // fetched, but more than the caller had room for
    Ticks next = 0;  // the first sample not yet fetched
    int error = 0;   // for the next read to return
};
