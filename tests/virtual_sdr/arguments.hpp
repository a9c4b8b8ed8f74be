// The device arguments that inject faults. AT counts samples since the first one received.
#pragma once

#include <SoapySDR/Types.hpp>
#include <cstdint>
#include <limits>
#include <string>

using Ticks = std::int64_t;  // samples
constexpr Ticks NEVER = std::numeric_limits<Ticks>::max();

inline std::string text(const SoapySDR::Kwargs& args, const std::string& key,
                        const std::string& otherwise = "") {
    return args.count(key) ? args.at(key) : otherwise;
}

inline double number(const SoapySDR::Kwargs& args, const std::string& key, double otherwise) {
    return args.count(key) ? std::stod(args.at(key)) : otherwise;
}

// Written AT or AT:LENGTH.
struct Fault {
    Ticks at = NEVER, length = 0;

    Fault(const SoapySDR::Kwargs& args, const std::string& key) {
        if (!args.count(key)) return;
        const std::string& value = args.at(key);
        at = std::stoll(value);
        if (auto colon = value.find(':'); colon != value.npos)
            length = std::stoll(value.substr(colon + 1));
    }

    bool covers(Ticks elapsed) const { return elapsed >= at && elapsed - at < length; }

    // True once, when the fault falls due.
    bool strikes(Ticks elapsed) {
        if (elapsed < at) return false;
        at = NEVER;
        return true;
    }
};

struct Faults {
    Fault overflow;  // samples are lost, and the driver says so in its own way
    Fault gap;       // samples are lost, and only the timestamps show it
    Fault jump;      // the clock moves by LENGTH, which may be negative; nothing is lost
    Fault reset;     // the clock goes back to zero
    Fault drop;      // bursts due in this span vanish without a report
    Fault late;      // bursts due in this span reach the device too late
    Fault stall;     // the first burst due from AT is taken in part, and no more for LENGTH
    Ticks latency;   // a burst stamped t leaves at t + latency

    explicit Faults(const SoapySDR::Kwargs& args)
        : overflow(args, "overflow"),
          gap(args, "gap"),
          jump(args, "jump"),
          reset(args, "reset"),
          drop(args, "drop"),
          late(args, "late"),
          stall(args, "stall"),
          latency(number(args, "latency", 0)) {}
};
