// A device's settings and clock. Gains, ports and calibration change the samples.
#pragma once

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <mutex>

#include "receiver.hpp"

class Controls : public SoapySDR::Device {
public:
    using Kwargs = SoapySDR::Kwargs;
    static constexpr int TX = SOAPY_SDR_TX, RX = SOAPY_SDR_RX;

    Controls(const Kwargs& args, const Quirks& traits)
        : board(args, traits),
          quirks(board.quirks),
          transmitter(board),
          receiver(board, transmitter),
          serial(text(args, "hw_serial")),
          referenceConnected(number(args, "reference", 1)),
          fixedClock(args.count("master_clock_rate")),
          masterClock(number(args, "master_clock_rate", 16e6)),
          txUnityGain(number(args, "tx_unity_gain", NAN)),
          noiseFigure(number(args, "noise_figure", NAN)) {
        const SoapySDR::Range range = quirks.gains[RX];
        unityGain = number(args, "unity_gain", (range.minimum() + range.maximum()) / 2);
        for (int direction : {TX, RX})
            for (Side& side : sides[direction]) {
                side = {quirks.gains[direction].minimum(), quirks.antennas[direction][0]};
                side.agc = direction == RX && quirks.agcByDefault;
                side.choosesPort = quirks.choosesPorts;
                side.bandwidth = quirks.bandwidth;
                if (direction == RX && quirks.gainNeedsStream) side.gain = range.maximum();
            }
        applyGains();
    }

    ~Controls() override {
        transmitter.deactivate();
        const double gain = sides[TX][transmitter.channel].gain;
        if (transmitter.holdsCarrier() && gain > quirks.gains[TX].minimum())
            board.journal.violation("carrier left on");
        board.journal.note("close", "device");
    }

    std::string getDriverKey() const override { return quirks.driverKey; }
    std::string getHardwareKey() const override { return quirks.hardwareKey; }
    Kwargs getHardwareInfo() const override { return {{"hw_serial", serial}}; }
    size_t getNumChannels(int direction) const override {
        return direction == RX || quirks.transmits ? quirks.channels : 0;
    }
    bool getFullDuplex(int, size_t) const override { return quirks.fullDuplex; }

    Names listAntennas(int direction, size_t) const override { return quirks.antennas[direction]; }
    std::string getAntenna(int direction, size_t channel) const override {
        return sides[direction].at(channel).antenna;
    }
    void setAntenna(int direction, size_t channel, const std::string& name) override {
        require(quirks.antennas[direction], name);
        Side& side = sides[direction].at(channel);
        side.choosesPort = name == "Auto";
        side.antenna = side.choosesPort ? matchedPort(direction, side) : name;
        board.journal.note("set", label(direction, "antenna " + name, channel));
    }

    bool hasGainMode(int direction, size_t) const override { return direction == RX; }
    bool getGainMode(int direction, size_t channel) const override {
        return sides[direction].at(channel).agc;
    }
    void setGainMode(int direction, size_t channel, bool automatic) override {
        Side& side = sides[direction].at(channel);
        side.agc = direction == RX && automatic;
        if (side.agc) side.gain = quirks.gains[RX].maximum();  // and there it stays afterwards
        applyGains();
    }
    SoapySDR::Range getGainRange(int direction, size_t) const override {
        return quirks.gains[direction];
    }
    double getGain(int direction, size_t channel) const override {
        return sides[direction].at(channel).gain;
    }
    void setGain(int direction, size_t channel, double gain) override {
        const std::lock_guard lock(mutex);
        noteSetting(direction, channel, "gain", gain);
        if (getGainMode(direction, channel)) return;
        if (direction == RX && quirks.gainNeedsStream && receiver.channels.empty()) return;
        if (quirks.wholeGains) gain = std::trunc(gain);
        const double frequency = getFrequency(direction, channel);
        const double tableEnd = frequency <= 1.3e9 ? 73 : frequency <= 4e9 ? 71 : 62;
        if (direction == RX && quirks.hasGainTables && gain > tableEnd) return;
        sides[direction].at(channel).gain = nearest({quirks.gains[direction]}, gain);
        applyGains();
    }

    SoapySDR::RangeList getFrequencyRange(int, size_t) const override {
        return {quirks.frequencies};
    }
    double getFrequency(int direction, size_t channel) const override {
        return sides[direction].at(channel).frequency;
    }
    void setFrequency(int direction, size_t channel, double frequency, const Kwargs&) override {
        noteSetting(direction, channel, "frequency", frequency);
        Side& side = sides[direction].at(channel);
        board.air.tuning.frequency = side.frequency = nearest({quirks.frequencies}, frequency);
        if (side.choosesPort) side.antenna = matchedPort(direction, side);
    }

    SoapySDR::RangeList getSampleRateRange(int, size_t) const override {
        if (!quirks.dividesMasterClock) return quirks.rates;
        SoapySDR::RangeList points;
        for (int n = 512; n > 0; --n) points.emplace_back(masterClock / n, masterClock / n);
        return points;
    }
    double getSampleRate(int direction, size_t channel) const override {
        return sides[direction].at(channel).rate;
    }
    void setSampleRate(int direction, size_t channel, double rate) override {
        noteSetting(direction, channel, "rate", rate);
        if (receiver.active) board.journal.violation("rate set while streaming");
        chooseMasterClock(rate, 1);
        board.air.tuning.sampleRate = nearest(getSampleRateRange(direction, channel), rate);
        board.rate = sides[direction].at(channel).rate =
            board.air.tuning.sampleRate * (1 + quirks.ratePpm / 1e6);
    }

    SoapySDR::RangeList getBandwidthRange(int direction, size_t) const override {
        return quirks.filters[direction];
    }
    double getBandwidth(int direction, size_t channel) const override {
        return sides[direction].at(channel).bandwidth;
    }
    void setBandwidth(int direction, size_t channel, double bandwidth) override {
        noteSetting(direction, channel, "bandwidth", bandwidth);
        sides[direction].at(channel).bandwidth = nearest(quirks.filters[direction], bandwidth);
    }

    void writeSetting(int direction, size_t channel, const std::string& key,
                      const std::string&) override {
        if (!std::isfinite(quirks.calibratesFrom) || key != "CALIBRATE_TX" || direction != TX)
            throw std::runtime_error("unknown setting key: " + key);
        if (!calibrate(channel)) throw std::runtime_error("Tx Calibration: MCU error 5");
    }

    Names listClockSources() const override { return quirks.clockSources; }
    std::string getClockSource() const override { return hasSources() ? clockSource : ""; }
    void setClockSource(const std::string& source) override {
        if (!hasSources()) return;  // as SoapySDR does for a driver without the setter
        require(quirks.clockSources, source);
        clockSource = source;
        if (quirks.assumesReference && source != "internal")
            board.journal.violation("far off frequency");
        board.journal.note("set", "clock source " + source);
    }
    Names listSensors() const override {
        return hasSources() && !quirks.assumesReference ? Names{"ref_locked"} : Names{};
    }
    std::string readSensor(const std::string& name) const override {
        require(listSensors(), name);
        return clockSource == "internal" || referenceConnected ? "true" : "false";
    }

    bool hasHardwareTime(const std::string& what) const override {
        return quirks.hardwareTime && what.empty();
    }
    long long getHardwareTime(const std::string&) const override {
        const std::lock_guard lock(mutex);
        if (!quirks.tellsTime) throw std::runtime_error("getHardwareTime() not yet implemented");
        return quirks.hardwareTime ? board.toNs(board.air.now()) + shownAheadNs : 0;
    }
    void setHardwareTime(long long timeNs, const std::string&) override {
        const std::lock_guard lock(mutex);
        const Ticks now = board.air.present();
        switch (quirks.setTime) {
            case Quirks::SetTime::sets:
                board.clockOffset += board.fromNs(timeNs) - now;
                break;
            case Quirks::SetTime::zeroes:
                board.clockOffset = -now;
                break;
            case Quirks::SetTime::missesStreams:
                board.journal.violation("hardware time set apart from the streams");
                shownAheadNs = timeNs - board.toNs(now);
        }
    }

protected:
    static std::string label(int direction, const std::string& what, size_t channel = 0) {
        return (direction == TX ? "tx" : "rx") + std::string(channel ? "1 " : " ") + what;
    }

    void chooseMasterClock(double rate, size_t channels) {
        if (!quirks.dividesMasterClock) return;
        const double most = 61.44e6 / channels, before = masterClock;
        if (!fixedClock)
            masterClock = rate * std::exp2(std::max(0., std::floor(std::log2(most / rate))));
        if (masterClock > most) throw std::runtime_error("exceeds maximum master clock rate");
        if (masterClock == before) return;
        for (auto& pair : sides)
            for (Side& side : pair) side.bandwidth = std::min(masterClock, quirks.bandwidth);
    }

    void prepareToStream(int direction, size_t channel) {
        const Side& side = sides[direction][channel];
        const auto violation = [&](const char* what) {
            board.journal.violation(label(direction, what, channel));
        };
        if (side.agc) violation("streams with the driver's AGC");
        if (side.rate != board.rate || side.frequency != board.air.tuning.frequency)
            violation("is not tuned");
        if (side.bandwidth && side.bandwidth < OCCUPIED * side.rate)
            violation("filter is too narrow");
        if (mismatched(direction, side)) violation("port is for another band");
        const bool sends = direction == TX && channel == transmitter.channel;
        if (sends && !side.calibrated && !calibrate(channel) && !side.failureReported)
            violation("calibration failed unseen");
        board.journal.note("streams", label(direction, "channel", channel),
                           {{"bandwidth", side.bandwidth}, {"gain", side.gain}});
        applyGains();
    }

    mutable std::mutex mutex;  // held by every call that may be made while streams run
    Board board;
    const Quirks& quirks;
    Transmitter transmitter;
    Receiver receiver;

private:
    struct Side {
        double gain;
        std::string antenna;
        double frequency = 0, rate = 0, bandwidth = 0;
        bool agc = false, choosesPort = false, calibrated = false, failureReported = false;
    };

    static constexpr double OCCUPIED = 53. / 64;  // of the rate, by the link's carriers
    static constexpr double MISMATCH_DB = 20;     // lost in a port for another band
    static constexpr double THERMAL_DB = -80;     // of full scale, at the unity gain
    static constexpr double QUIET_SPAN_DB = 20;   // of RX gain; below, the noise figure rises

    static void require(const Names& names, const std::string& name) {
        if (!std::count(names.begin(), names.end(), name))
            throw std::runtime_error("the device has no '" + name + "'");
    }

    // Drivers take a value that is out of range without complaint.
    static double nearest(const SoapySDR::RangeList& ranges, double value) {
        double best = INFINITY;
        for (const auto& range : ranges) {
            const double within = std::clamp(value, range.minimum(), range.maximum());
            if (std::abs(within - value) < std::abs(best - value)) best = within;
        }
        return best;
    }

    bool hasSources() const { return !quirks.clockSources.empty(); }

    void noteSetting(int direction, size_t channel, const char* name, double value) {
        board.journal.note("set", label(direction, name, channel), {{"value", value}});
    }

    bool suits(const std::string& port, double frequency) const {
        return quirks.bands.count(port) && nearest({quirks.bands.at(port)}, frequency) == frequency;
    }

    std::string matchedPort(int direction, const Side& side) const {
        for (const std::string& port : quirks.antennas[direction])
            if (suits(port, side.frequency)) return port;
        return side.antenna;
    }

    bool mismatched(int direction, const Side& side) const {
        return !suits(side.antenna, side.frequency) && matchedPort(direction, side) != side.antenna;
    }

    bool calibrate(size_t channel) {
        Side& side = sides[TX].at(channel);
        side.calibrated = side.gain >= quirks.calibratesFrom;
        side.failureReported |= !transmitter.active;
        transmitter.calibrated = side.calibrated;
        return side.calibrated;
    }

    void applyGains() {
        const auto amplitude = [&](int direction, const Side& side, double db) {
            return std::pow(10, (db - MISMATCH_DB * mismatched(direction, side)) / 20);
        };
        const double highest = quirks.gains[RX].maximum();
        for (size_t channel : {0, 1}) {
            const Side &tx = sides[TX][channel], &rx = sides[RX][channel];
            transmitter.amplitudes[channel] =
                amplitude(TX, tx, std::isnan(txUnityGain) ? 0 : tx.gain - txUnityGain);
            // Between bursts an AGC hears only noise, so each burst meets its full gain.
            const double gain = rx.agc ? highest : rx.gain;
            receiver.amplitudes[channel] = amplitude(RX, rx, gain - unityGain);
            if (std::isnan(noiseFigure)) continue;
            const double figure = noiseFigure + std::max(0., highest - QUIET_SPAN_DB - gain);
            receiver.noise[channel] = std::pow(10, (THERMAL_DB + figure + gain - unityGain) / 20);
        }
    }

    std::array<std::array<Side, 2>, 2> sides;  // by direction and channel
    std::string serial;
    bool referenceConnected, fixedClock;
    double masterClock;             // Hz
    double txUnityGain, unityGain;  // dB: the gains that leave the samples as they are
    double noiseFigure;             // dB
    std::string clockSource = "internal";
    long long shownAheadNs = 0;
};
