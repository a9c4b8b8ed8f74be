// A SoapySDR module whose radios are stations on the emulated air.
//
//   driver=virtual,air=ADDRESS,station=relay|a|b    or driver=uhd, lime or bladerf, with its quirks
//   quirks=clean|uhd|lime|bladerf|hackrf|plutosdr|rtlsdr
//   log=FILE         settings, activations, bursts, faults and broken rules
//   short=0|1, stale=COUNT, rate_ppm=ERROR          override those quirks
//   unity_gain=DB    the RX gain that leaves the air's level unchanged; mid-range by default
//   reference=0      nothing is plugged into the 10 MHz input
//
// arguments.hpp lists the faults.

#include <SoapySDR/Registry.hpp>

#include "controls.hpp"

namespace {

class VirtualRadio : public Controls {
public:
    using Controls::Controls;
    using Handle = SoapySDR::Stream*;

    ~VirtualRadio() override {
        transmitter.deactivate();
        board.journal.note("close", "device");
    }

    Names getStreamFormats(int, size_t) const override { return {SOAPY_SDR_CF32}; }

    Handle setupStream(int direction, const std::string& format,
                       const std::vector<size_t>& channels, const Kwargs& args) override {
        const std::lock_guard lock(mutex);
        if (format != SOAPY_SDR_CF32) throw std::runtime_error("the only format is CF32");
        if (!getNumChannels(direction) || (!channels.empty() && channels != std::vector<size_t>{0}))
            throw std::runtime_error("no such channel");
        ::Stream* stream = &receiver;
        if (direction == SOAPY_SDR_TX) {
            stream = &transmitter;
            transmitter.dropsWholeLateBurst = text(args, "underflow_policy") == "next_burst";
        }
        if (quirks.padsBursts) stream->mtu = number(args, "buflen", quirks.mtu);
        board.journal.note("setup", label(direction, SoapySDR::KwargsToString(args)));
        return reinterpret_cast<Handle>(stream);
    }

    void closeStream(Handle handle) override {
        const std::lock_guard lock(mutex);
        if (directionOf(handle) == SOAPY_SDR_TX) transmitter.forgetBursts();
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
        checkReadyToStream(direction);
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
        return receiver.read(static_cast<Sample*>(buffers[0]), count, flags, timeNs,
                             after(timeoutUs));
    }

    int writeStream(Handle, const void* const* buffers, size_t count, int& flags, long long timeNs,
                    long timeoutUs) override {
        const std::lock_guard lock(mutex);
        if (!board.air.attach(after(timeoutUs))) return SOAPY_SDR_TIMEOUT;
        return transmitter.write(static_cast<const Sample*>(buffers[0]), count, flags, timeNs);
    }

    // It never waits: only a read moves the clock, so nothing could come.
    int readStreamStatus(Handle handle, size_t&, int& flags, long long& timeNs,
                         long timeoutUs) override {
        const std::lock_guard lock(mutex);
        if (directionOf(handle) == SOAPY_SDR_RX && !quirks.overflowInStatus)
            return SOAPY_SDR_NOT_SUPPORTED;
        if (timeoutUs > 0 && quirks.statusSleeps) board.journal.violation("waited for status");
        return streamOf(handle).readStatus(flags, timeNs);
    }

private:
    static ::Stream& streamOf(Handle handle) { return *reinterpret_cast<::Stream*>(handle); }

    static Wall::time_point after(long us) { return Wall::now() + std::chrono::microseconds(us); }

    int directionOf(Handle handle) const {
        return &streamOf(handle) == &receiver ? SOAPY_SDR_RX : SOAPY_SDR_TX;
    }
};

// SoapySDR shares one device among equal results, so each result keeps all its arguments.
SoapySDR::KwargsList find(const SoapySDR::Kwargs& args) {
    return args.count("air") ? SoapySDR::KwargsList{args} : SoapySDR::KwargsList{};
}

SoapySDR::Device* make(const SoapySDR::Kwargs& args) {
    if (!args.count("air")) throw std::runtime_error("no virtual radio without air=ADDRESS");
    return new VirtualRadio(args);
}

const SoapySDR::Registry asVirtual("virtual", find, make, SOAPY_SDR_ABI_VERSION);
const SoapySDR::Registry asUhd("uhd", find, make, SOAPY_SDR_ABI_VERSION);
const SoapySDR::Registry asLime("lime", find, make, SOAPY_SDR_ABI_VERSION);
const SoapySDR::Registry asBladerf("bladerf", find, make, SOAPY_SDR_ABI_VERSION);

}  // namespace
