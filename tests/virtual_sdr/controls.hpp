// A device's settings and clock. Only the RX gain changes the samples.
#pragma once

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <mutex>

#include "receiver.hpp"

class Controls : public SoapySDR::Device {
public:
    using Kwargs = SoapySDR::Kwargs;

    explicit Controls(const Kwargs& args)
        : board(args),
          quirks(board.quirks),
          transmitter(board),
          receiver(board, transmitter),
          agc(quirks.agcByDefault),
          referenceConnected(number(args, "reference", 1)) {
        const SoapySDR::Range range = quirks.gains[SOAPY_SDR_RX];
        unityGain = number(args, "unity_gain", (range.minimum() + range.maximum()) / 2);
        for (int direction : {SOAPY_SDR_TX, SOAPY_SDR_RX})
            sides[direction] = {quirks.gains[direction].minimum(), quirks.antennas[direction][0]};
        applyGain();
    }

    std::string getDriverKey() const override { return quirks.driverKey; }
    std::string getHardwareKey() const override { return "virtual"; }
    size_t getNumChannels(int direction) const override {
        return direction == SOAPY_SDR_RX || quirks.transmits;
    }
    bool getFullDuplex(int, size_t) const override { return quirks.fullDuplex; }

    Names listAntennas(int direction, size_t) const override { return quirks.antennas[direction]; }
    std::string getAntenna(int direction, size_t) const override {
        return sides[direction].antenna;
    }
    void setAntenna(int direction, size_t, const std::string& name) override {
        require(quirks.antennas[direction], name);
        sides[direction].antenna = name;
        board.journal.note("set", label(direction, "antenna " + name));
    }

    bool hasGainMode(int direction, size_t) const override { return direction == SOAPY_SDR_RX; }
    bool getGainMode(int direction, size_t) const override {
        return direction == SOAPY_SDR_RX && agc;
    }
    void setGainMode(int direction, size_t, bool automatic) override {
        if (direction == SOAPY_SDR_RX) agc = automatic;
        applyGain();
    }
    SoapySDR::Range getGainRange(int direction, size_t) const override {
        return quirks.gains[direction];
    }
    double getGain(int direction, size_t) const override { return sides[direction].gain; }
    void setGain(int direction, size_t channel, double gain) override {
        const std::lock_guard lock(mutex);
        noteSetting(direction, "gain", gain);
        if (getGainMode(direction, channel)) return;
        sides[direction].gain = nearest({quirks.gains[direction]}, gain);
        applyGain();
    }

    SoapySDR::RangeList getFrequencyRange(int, size_t) const override {
        return {quirks.frequencies};
    }
    double getFrequency(int direction, size_t) const override { return sides[direction].frequency; }
    void setFrequency(int direction, size_t, double frequency, const Kwargs&) override {
        noteSetting(direction, "frequency", frequency);
        board.air.tuning.frequency = sides[direction].frequency =
            nearest({quirks.frequencies}, frequency);
    }

    SoapySDR::RangeList getSampleRateRange(int, size_t) const override { return quirks.rates; }
    double getSampleRate(int direction, size_t) const override { return sides[direction].rate; }
    void setSampleRate(int direction, size_t, double rate) override {
        noteSetting(direction, "rate", rate);
        if (receiver.active) board.journal.violation("rate set while streaming");
        board.air.tuning.sampleRate = nearest(quirks.rates, rate);
        board.rate = sides[direction].rate =
            board.air.tuning.sampleRate * (1 + quirks.ratePpm / 1e6);
    }

    SoapySDR::RangeList getBandwidthRange(int, size_t) const override { return {{0.2e6, 56e6}}; }
    double getBandwidth(int direction, size_t) const override { return sides[direction].bandwidth; }
    void setBandwidth(int direction, size_t channel, double bandwidth) override {
        noteSetting(direction, "bandwidth", bandwidth);
        sides[direction].bandwidth = nearest(getBandwidthRange(direction, channel), bandwidth);
    }

    Names listClockSources() const override { return quirks.clockSources; }
    std::string getClockSource() const override { return hasSources() ? clockSource : ""; }
    void setClockSource(const std::string& source) override {
        if (!hasSources()) return;  // as SoapySDR does for a driver without the setter
        require(quirks.clockSources, source);
        clockSource = source;
        board.journal.note("set", "clock source " + source);
    }
    Names listSensors() const override { return hasSources() ? Names{"ref_locked"} : Names{}; }
    std::string readSensor(const std::string& name) const override {
        require(listSensors(), name);
        return clockSource == "internal" || referenceConnected ? "true" : "false";
    }

    bool hasHardwareTime(const std::string& what) const override {
        return quirks.hardwareTime && what.empty();
    }
    long long getHardwareTime(const std::string&) const override {
        const std::lock_guard lock(mutex);
        return quirks.hardwareTime ? board.toNs(board.air.present()) + shownAheadNs : 0;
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
    static std::string label(int direction, const std::string& what) {
        return (direction == SOAPY_SDR_TX ? "tx " : "rx ") + what;
    }

    void checkReadyToStream(int direction) {
        if (getGainMode(direction, 0)) board.journal.violation("streaming with the driver's AGC");
        if (sides[direction].rate != board.rate ||
            sides[direction].frequency != board.air.tuning.frequency)
            board.journal.violation(label(direction, "is not tuned"));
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
    };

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

    void noteSetting(int direction, const char* name, double value) {
        board.journal.note("set", label(direction, name), {{"value", value}});
    }

    // Between bursts an AGC hears only noise, so each burst meets its full gain.
    void applyGain() {
        const double gain = agc ? quirks.gains[SOAPY_SDR_RX].maximum() : sides[SOAPY_SDR_RX].gain;
        receiver.amplitude = std::pow(10, (gain - unityGain) / 20);
    }

    std::array<Side, 2> sides;  // by direction
    bool agc, referenceConnected;
    double unityGain;  // dB: the RX gain that leaves the air's samples as they are
    std::string clockSource = "internal";
    long long shownAheadNs = 0;
};
