// How the drivers differ, as read from their source: SoapyUHD 0.4.1, LimeSuite 22.09.1,
// SoapyBladeRF 0.4.1, SoapyHackRF 0.3.3, SoapyPlutoSDR and SoapyRTLSDR. None was tried on hardware.
// Rate errors, clock origins and the pattern of short transfers are invented.
#pragma once

#include <SoapySDR/Constants.h>
#include <SoapySDR/Errors.h>

#include <array>
#include <stdexcept>
#include <vector>

#include "arguments.hpp"

using Names = std::vector<std::string>;

struct Quirks {
    std::string driverKey = "virtual";
    bool transmits = true, fullDuplex = true, hardwareTime = true;
    SoapySDR::RangeList rates{{0.1e6, 61.44e6}};
    SoapySDR::Range frequencies{1e6, 6e9};
    std::array<SoapySDR::Range, 2> gains{{{0, 60}, {0, 60}}};  // dB, by direction: TX, RX
    std::array<Names, 2> antennas{{{"TX"}, {"RX"}}};
    Names clockSources;
    double ratePpm = 0;     // the rate that is set, against the one asked for
    Ticks clockOrigin = 0;  // the first timestamp
    size_t mtu = 8192;

    bool shortTransfers = false;   // some reads and writes move only part of what they could
    bool twelveBits = false;       // samples are rounded
    bool wraps = false;            // +1.0 is converted to -1.0
    bool agcByDefault = false;     // until it is turned off, setGain does nothing
    bool truncatesWrites = false;  // to the MTU
    bool padsBursts = false;       // to whole buffers; a burst inside the padding is refused
    bool reportsLateness = true, reportsUnderflow = true, acknowledges = true;
    bool emptyWriteTimesOut = false;
    bool sendsLateRemainder = false;  // untimed writes after a late one go out at once
    bool untimedWriteClearsTime = false;
    bool holdsLastSample = false;  // as a carrier, until the next burst
    bool underflowsWhenIdle = false;
    bool overflowInStatus = false;  // not from the read, inside which the gap hides
    bool statusSleeps = false;
    bool deactivationFlushes = true;  // otherwise waiting bursts stay until the stream is closed
    bool txActivationTakesFlags = true;
    int staleStatuses = 0;  // TIME_ERRORs that wait in the TX status before any burst
    int lateStartError = SOAPY_SDR_TIME_ERROR;
    enum class SetTime { sets, zeroes, missesStreams } setTime = SetTime::sets;
};

inline Quirks clean() {
    Quirks q;
    q.clockSources = {"internal", "external"};
    return q;
}

inline Quirks uhd() {
    Quirks q;
    q.driverKey = "b200";
    q.frequencies = {70e6, 6e9};
    q.gains = {{{0, 89.75}, {0, 76}}};
    q.antennas = {{{"TX/RX"}, {"TX/RX", "RX2"}}};
    q.clockSources = {"internal", "external", "gpsdo"};
    q.ratePpm = 0.01;
    q.clockOrigin = 987'654'321'012;
    q.mtu = 2040;
    q.shortTransfers = q.twelveBits = q.emptyWriteTimesOut = q.sendsLateRemainder = true;
    q.deactivationFlushes = false;
    q.lateStartError = SOAPY_SDR_STREAM_ERROR;
    return q;
}

inline Quirks lime() {
    Quirks q;
    q.driverKey = "FX3";
    q.frequencies = {0.1e6, 3.8e9};
    q.gains = {{{-12, 64}, {-12, 61}}};
    q.antennas = {{{"BAND1", "BAND2"}, {"LNAH", "LNAL", "LNAW"}}};
    q.ratePpm = -0.03;
    q.mtu = 1020;
    q.shortTransfers = q.twelveBits = q.wraps = q.untimedWriteClearsTime = true;
    q.holdsLastSample = q.underflowsWhenIdle = q.overflowInStatus = q.statusSleeps = true;
    q.acknowledges = false;
    q.staleStatuses = 2;
    q.setTime = Quirks::SetTime::missesStreams;
    return q;
}

inline Quirks bladerf() {
    Quirks q;
    q.driverKey = "bladeRF";
    q.rates = {{0.521e6, 61.44e6}};
    q.frequencies = {70e6, 6e9};
    q.gains = {{{-23.75, 66}, {-15, 60}}};
    q.clockOrigin = 1'234'567;
    q.mtu = 4096;
    q.shortTransfers = q.twelveBits = q.wraps = q.agcByDefault = true;
    q.truncatesWrites = q.padsBursts = true;
    q.reportsLateness = q.reportsUnderflow = q.txActivationTakesFlags = false;
    q.deactivationFlushes = false;
    q.setTime = Quirks::SetTime::zeroes;
    return q;
}

inline Quirks hackrf() {
    Quirks q;
    q.driverKey = "HackRF";
    q.fullDuplex = q.hardwareTime = q.reportsLateness = q.acknowledges = false;
    q.rates = {{1e6, 20e6}};
    q.gains = {{{0, 61}, {0, 116}}};
    q.antennas = {{{"TX/RX"}, {"TX/RX"}}};
    q.mtu = 131072;
    q.wraps = true;
    return q;
}

inline Quirks plutosdr() {
    Quirks q;
    q.driverKey = "PlutoSDR";
    q.hardwareTime = q.reportsLateness = q.reportsUnderflow = q.acknowledges = false;
    q.rates = {{0.26e6, 61.44e6}};
    q.gains = {{{0, 89}, {0, 73}}};
    q.antennas = {{{"A"}, {"A_BALANCED"}}};
    q.mtu = 4096;
    q.wraps = true;
    return q;
}

inline Quirks rtlsdr() {  // it claims hardware time, which is a count kept by the host
    Quirks q;
    q.driverKey = "RTLSDR";
    q.transmits = q.fullDuplex = false;
    q.rates = {{0.225e6, 0.3e6}, {0.9e6, 3.2e6}};
    q.frequencies = {24e6, 1.764e9};
    q.mtu = 131072;
    return q;
}

// Those that `quirks=`, or else `driver=`, names, with the changes that other arguments ask for.
inline Quirks quirksFor(const SoapySDR::Kwargs& args) {
    static const std::map<std::string, Quirks (*)()> drivers{
        {"virtual", clean},   {"clean", clean},   {"uhd", uhd},           {"lime", lime},
        {"bladerf", bladerf}, {"hackrf", hackrf}, {"plutosdr", plutosdr}, {"rtlsdr", rtlsdr}};
    const std::string name = text(args, "quirks", text(args, "driver"));
    if (!drivers.count(name)) throw std::runtime_error("no quirks are named '" + name + "'");
    Quirks q = drivers.at(name)();
    q.ratePpm = number(args, "rate_ppm", q.ratePpm);
    q.shortTransfers = number(args, "short", q.shortTransfers);
    q.staleStatuses = number(args, "stale", q.staleStatuses);
    return q;
}
