// How the drivers differ, as read from their source: SoapyUHD 0.4.1, LimeSuite 22.09.1,
// SoapyHackRF 0.3.3, SoapyRTLSDR, and SoapyPlutoSDR with pgreenland's fork of it and of the FPGA.
// None was tried on hardware. The bladeRF's module is not imitated: ../drivers/ runs the real one.
// Where a later version is less kind, it is the one imitated. Rate errors, clock origins, the
// pattern of short transfers, and the sizes of losses and of calibration errors are invented.
#pragma once

#include <SoapySDR/Constants.h>
#include <SoapySDR/Errors.h>

#include <array>
#include <cmath>
#include <stdexcept>
#include <vector>

#include "arguments.hpp"

using Names = std::vector<std::string>;

struct Quirks {
    std::string driverKey = "virtual", hardwareKey = "virtual";
    size_t channels = 2;
    bool transmits = true, fullDuplex = true, hardwareTime = true;
    bool tellsTime = true;  // otherwise getHardwareTime throws
    SoapySDR::RangeList rates{{0.1e6, 61.44e6}};
    SoapySDR::Range frequencies{1e6, 6e9};
    std::array<SoapySDR::Range, 2> gains{{{0, 60}, {0, 60}}};  // dB, by direction: TX, RX
    std::array<Names, 2> antennas{{{"TX"}, {"RX"}}};
    std::map<std::string, SoapySDR::Range> bands;  // of the ports that are matched to one
    std::array<SoapySDR::RangeList, 2> filters{{{{0.2e6, 56e6}}, {{0.2e6, 56e6}}}};
    double bandwidth = 56e6;  // until one is set; 0 follows the rate
    Names clockSources;
    double ratePpm = 0;     // the rate that is set, against the one asked for
    Ticks clockOrigin = 0;  // the first timestamp
    size_t mtu = 8192;

    bool shortTransfers = false;   // some reads and writes move only part of what they could
    bool twelveBits = false;       // samples are rounded
    bool wraps = false;            // +1.0 is converted to -1.0
    bool agcByDefault = false;     // until it is turned off, setGain does nothing
    bool truncatesWrites = false;  // to the MTU
    bool padsBursts = false;       // to whole MTUs; a burst inside the padding is lost
    bool wholeGains = false;       // a fraction of a dB is cut off
    Ticks horizon = NEVER;         // a burst that is further ahead when its turn comes is lost
    bool hasStatus = true, reportsOverflow = true;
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
    bool choosesPorts = false;        // from the frequency, until one is named
    bool assumesReference = false;    // "external" only changes the driver's arithmetic
    bool dividesMasterClock = false;  // lists only the present clock's rates; 2 channels halve it
    bool pairsChannels = false;       // never two one way and one the other
    bool sharesChannelCount = false;  // two receivers run two transmitters, fed or not
    bool timedPairs = false;          // two channels start at a time, and stop at an overflow
    bool miscountsPairs = false;      // each block of 254 samples of two is stamped as 255
    bool gainNeedsStream = false;     // until then the RX gain stays at its highest
    bool hasGainTables = false;       // an AD9361's; a gain beyond its band's is silently refused
    bool searchesHome = false;        // for settings as it opens, and throws if it may not
    double pairPhase = 0;             // radians by which the second receiver is turned
    double calibratesFrom = -INFINITY;  // dB; at a lower TX gain, calibration fails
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
    q.hardwareKey = "B210";
    q.dividesMasterClock = q.pairsChannels = q.timedPairs = q.searchesHome = true;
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

inline Quirks b200() {
    Quirks q = uhd();
    q.hardwareKey = "B200";
    q.channels = 1;
    return q;
}

inline Quirks lime() {
    Quirks q;
    q.driverKey = "FX3";
    q.hardwareKey = "LimeSDR-USB";
    q.frequencies = {0.1e6, 3.8e9};
    q.gains = {{{-12, 64}, {-12, 61}}};
    q.antennas = {{{"BAND1", "BAND2"}, {"LNAL", "LNAH", "LNAW"}}};
    q.bands = {{"BAND1", {30e6, 1.9e9}}, {"BAND2", {2e9, 2.6e9}}, {"LNAH", {2e9, 2.6e9}},
               {"LNAL", {0.7e9, 0.9e9}}, {"LNAW", {0.7e9, 2.6e9}}};
    q.filters = {{{{5e6, 40e6}, {50e6, 130e6}}, {{1.4001e6, 130e6}}}};
    q.bandwidth = 0;
    q.sharesChannelCount = true;
    q.pairPhase = 2.1;
    q.calibratesFrom = 45;
    q.ratePpm = -0.03;
    q.mtu = 1020;
    q.shortTransfers = q.twelveBits = q.wraps = q.untimedWriteClearsTime = true;
    q.holdsLastSample = q.underflowsWhenIdle = q.overflowInStatus = q.statusSleeps = true;
    q.acknowledges = false;
    q.staleStatuses = 2;
    q.setTime = Quirks::SetTime::missesStreams;
    return q;
}

inline Quirks limeMini() {  // with LimeSuite 23.10, which has clock sources
    Quirks q = lime();
    q.driverKey = "FT601";
    q.hardwareKey = "LimeSDR-Mini";
    q.channels = 1;
    q.rates = {{0.1e6, 30.72e6}};
    q.antennas = {{{"BAND1", "BAND2", "Auto"}, {"LNAH", "LNAL_NC", "LNAW", "Auto"}}};
    q.bands = {{"BAND1", {2e9, 3.5e9}}, {"BAND2", {10e6, 2e9}},
               {"LNAH", {1.7e9, 3.5e9}}, {"LNAW", {10e6, 1.7e9}}};
    q.clockSources = {"internal", "external"};
    q.choosesPorts = q.assumesReference = true;
    q.reportsLateness = false;
    return q;
}

inline Quirks respeltLime() {  // only its ports are LimeSuiteNG's, whose own name is refused
    Quirks q = lime();
    q.antennas[SOAPY_SDR_TX] = {"None", "Band1", "Band2"};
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

inline Quirks stockPluto() {
    Quirks q;
    q.driverKey = "PlutoSDR";
    q.hardwareKey = "ADALM-PLUTO";
    q.channels = 1;
    q.hardwareTime = q.reportsLateness = q.reportsUnderflow = q.acknowledges = false;
    q.reportsOverflow = q.hasStatus = q.txActivationTakesFlags = false;
    q.rates = {{0.065105e6, 61.44e6}};
    q.frequencies = {70e6, 6e9};
    q.gains = {{{0, 89}, {0, 73}}};
    q.antennas = {{{"A"}, {"A_BALANCED"}}};
    q.filters[0] = {{0.2e6, 0.2e6}};
    for (int mhz = 1; mhz <= 10; ++mhz) q.filters[0].emplace_back(mhz * 1e6, mhz * 1e6);
    q.filters[1] = q.filters[0];
    q.bandwidth = 18e6;
    q.mtu = 4096;
    q.twelveBits = q.wraps = q.truncatesWrites = q.wholeGains = q.hasGainTables = true;
    return q;
}

// Phil Greenland's driver and firmware. With firmware=stock, only the driver is his.
inline Quirks timestampingPluto(const SoapySDR::Kwargs& args) {
    Quirks q = stockPluto();
    const bool direct = text(args, "direct") == "1";
    const size_t block = number(args, "timestamp_every", 0);
    if (direct && text(args, "firmware") == "stock")
        throw std::runtime_error("failed to find usb device interface");
    if (block && !direct)
        throw std::runtime_error("timestamp_every only currently supported with direct mode");
    q.tellsTime = q.deactivationFlushes = false;
    q.hardwareTime = q.padsBursts = block;
    if (!block) return q;
    q.clockOrigin = 76'543'210;
    q.mtu = block;
    q.horizon = 16 * (block / 2);  // the FPGA compares samples with its count of 64-bit words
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
        {"virtual", clean}, {"clean", clean},   {"uhd", uhd},
        {"b200", b200},     {"lime", lime},     {"mini", limeMini},
        {"hackrf", hackrf}, {"rtlsdr", rtlsdr}, {"stock_pluto", stockPluto},
        {"respelt_lime", respeltLime}};
    const std::string name = text(args, "quirks", text(args, "driver"));
    if (name == "plutosdr") return timestampingPluto(args);
    if (!drivers.count(name)) throw std::runtime_error("no quirks are named '" + name + "'");
    Quirks q = drivers.at(name)();
    q.ratePpm = number(args, "rate_ppm", q.ratePpm);
    q.shortTransfers = number(args, "short", q.shortTransfers);
    q.staleStatuses = number(args, "stale", q.staleStatuses);
    return q;
}
