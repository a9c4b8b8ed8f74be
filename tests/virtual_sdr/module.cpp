// A SoapySDR module whose radios are stations on the emulated air.
//
//   driver=virtual,air=ADDRESS,station=relay|a|b    or driver=uhd, lime or plutosdr
//   quirks=clean|uhd|b200|lime|mini|hackrf|stock_pluto|rtlsdr|respelt_lime
//                    uhd is a B210, and lime a LimeSDR USB
//   log=FILE         settings, activations, bursts, faults and broken rules
//   short=0|1, stale=COUNT, rate_ppm=ERROR          override those quirks
//   unity_gain=DB    the RX gain that leaves the air's level unchanged; mid-range by default
//   tx_unity_gain=DB the same for the TX gain, which otherwise scales nothing
//   noise_figure=DB  adds noise this far over -80 dBFS at the unity gain, and more at low gains
//   miscount=1       a bladeRF with an FPGA image that stamps two channels wrongly
//   firmware=stock   a Pluto whose firmware has no timestamps, under a driver that has
//   hw_serial=TEXT   the radio's own serial number; like a Pluto's driver, it ignores serial=
//   cabled=1         of two transmitters, the second has the antenna
//   realtime=1       for an air in real time, which must have each burst before the reads reach it
//   reference=0      nothing is plugged into the 10 MHz input
//
// arguments.hpp lists the faults.

#include <SoapySDR/Registry.hpp>
#include <filesystem>
#include <thread>

#include "controls.hpp"

namespace {

class VirtualRadio : public Controls {
public:
    using Handle = SoapySDR::Stream*;

    explicit VirtualRadio(const Kwargs& args)
        : Controls(args, quirksFor(args)), cabled(number(args, "cabled", 0)) {}

    Names getStreamFormats(int, size_t) const override { return {SOAPY_SDR_CF32}; }

    Handle setupStream(int direction, const std::string& format,
                       const std::vector<size_t>& channels, const Kwargs& args) override {
        const std::lock_guard lock(mutex);
        if (format != SOAPY_SDR_CF32) throw std::runtime_error("the only format is CF32");
        const auto chosen = channels.empty() ? std::vector<size_t>{0} : channels;
        checkChannels(direction, chosen);
        ::Stream* stream = &receiver;
        if (direction == TX) {
            stream = &transmitter;
            transmitter.channel = chosen.at(chosen.size() == 2 ? cabled : 0);
            transmitter.dropsWholeLateBurst = text(args, "underflow_policy") == "next_burst";
        } else {
            board.air.antennas = chosen.size();
        }
        stream->channels = chosen;
        board.journal.note("setup", label(direction, SoapySDR::KwargsToString(args)));
        return reinterpret_cast<Handle>(stream);
    }

    void closeStream(Handle handle) override {
        const std::lock_guard lock(mutex);
        if (directionOf(handle) == SOAPY_SDR_TX) transmitter.forgetBursts();
        streamOf(handle).channels.clear();
    }

    size_t getStreamMTU(Handle handle) const override { return streamOf(handle).mtu; }

    int activateStream(Handle handle, int flags, long long timeNs, size_t) override {
        const std::lock_guard lock(mutex);
        const int direction = directionOf(handle);
        if (direction == SOAPY_SDR_RX)
            receiver.activate(flags, timeNs);
        else if (flags && !quirks.txActivationTakesFlags)
            return SOAPY_SDR_NOT_SUPPORTED;
        else
            transmitter.activate();
        if (direction == TX && quirks.sharesChannelCount &&
            transmitter.channels.size() < receiver.channels.size())
            board.journal.violation(transmitter.channel ? "bursts lose their timestamps"
                                                        : "an uninitialised buffer is radiated");
        for (size_t channel : streamOf(handle).channels) prepareToStream(direction, channel);
        board.journal.note("activate", label(direction, "stream"));
        return 0;
    }

    int deactivateStream(Handle handle, int, long long) override {
        const std::lock_guard lock(mutex);
        if (directionOf(handle) == SOAPY_SDR_RX)
            receiver.active = false;
        else
            transmitter.deactivate();
        board.journal.note("deactivate", label(directionOf(handle), "stream"));
        return 0;
    }

    int readStream(Handle, void* const* buffers, size_t count, int& flags, long long& timeNs,
                   long timeoutUs) override {
        const std::lock_guard lock(mutex);
        return receiver.read(reinterpret_cast<Sample* const*>(buffers), count, flags, timeNs,
                             after(timeoutUs));
    }

    int writeStream(Handle, const void* const* buffers, size_t count, int& flags, long long timeNs,
                    long timeoutUs) override {
        std::unique_lock lock(mutex);
        if (!board.air.attach(after(timeoutUs))) return SOAPY_SDR_TIMEOUT;
        const auto samples = reinterpret_cast<const Sample* const*>(buffers);
        const bool paired = transmitter.channels.size() == 2;
        const auto sounds = [](Sample x) { return x != Sample(); };
        if (paired && std::any_of(samples[!cabled], samples[!cabled] + count, sounds))
            board.journal.violation("the other transmitter is not silent");
        const int result = transmitter.write(samples[paired && cabled], count, flags, timeNs);
        lock.unlock();
        if (result == SOAPY_SDR_TIMEOUT) std::this_thread::sleep_for(std::chrono::milliseconds(1));
        return result;
    }

    // It never waits: only a read moves the clock, so nothing could come.
    int readStreamStatus(Handle handle, size_t&, int& flags, long long& timeNs,
                         long timeoutUs) override {
        const std::lock_guard lock(mutex);
        if (!quirks.hasStatus || (directionOf(handle) == SOAPY_SDR_RX && !quirks.overflowInStatus))
            return SOAPY_SDR_NOT_SUPPORTED;
        if (timeoutUs > 0 && quirks.statusSleeps) board.journal.violation("waited for status");
        return streamOf(handle).readStatus(flags, timeNs);
    }

private:
    void checkChannels(int direction, const std::vector<size_t>& channels) {
        if (*std::max_element(channels.begin(), channels.end()) >= getNumChannels(direction))
            throw std::runtime_error("invalid channel selection");
        const size_t others = (direction == TX ? receiver.channels : transmitter.channels).size();
        if (quirks.pairsChannels && channels.size() + others == 3)
            throw std::runtime_error("2 RX 1 TX and 1 RX 2 TX configurations not possible");
        chooseMasterClock(board.air.tuning.sampleRate, channels.size());
    }

    static ::Stream& streamOf(Handle handle) { return *reinterpret_cast<::Stream*>(handle); }

    static Wall::time_point after(long us) { return Wall::now() + std::chrono::microseconds(us); }

    int directionOf(Handle handle) const {
        return &streamOf(handle) == &receiver ? SOAPY_SDR_RX : SOAPY_SDR_TX;
    }

    const bool cabled;
};

// SoapySDR shares one device among equal results, so each result keeps all its arguments.
SoapySDR::KwargsList find(const SoapySDR::Kwargs& args) {
    return args.count("air") ? SoapySDR::KwargsList{args} : SoapySDR::KwargsList{};
}

SoapySDR::Device* make(const SoapySDR::Kwargs& args) {
    if (!args.count("air")) throw std::runtime_error("no virtual radio without air=ADDRESS");
    if (quirksFor(args).searchesHome) {
        const char* home = std::getenv("HOME");
        if (!home) throw std::runtime_error("Unable to find $HOME.");
        std::ignore = std::filesystem::exists(std::filesystem::path(home) / ".config/uhd.conf");
    }
    return new VirtualRadio(args);
}

const SoapySDR::Registry asVirtual("virtual", find, make, SOAPY_SDR_ABI_VERSION);
const SoapySDR::Registry asUhd("uhd", find, make, SOAPY_SDR_ABI_VERSION);
const SoapySDR::Registry asLime("lime", find, make, SOAPY_SDR_ABI_VERSION);
const SoapySDR::Registry asPluto("plutosdr", find, make, SOAPY_SDR_ABI_VERSION);

}  // namespace
