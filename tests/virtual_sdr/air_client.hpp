// A station's end of docs/air-protocol.md, for little-endian hosts. Times count samples since it
// first attached. Nothing is asked for until the caller wants it, so lockstep works.
#pragma once

#include <zmq.h>

#include <algorithm>
#include <chrono>
#include <complex>
#include <cstring>
#include <optional>
#include <random>
#include <stdexcept>
#include <vector>

#include "arguments.hpp"

using Sample = std::complex<float>;
using Samples = std::vector<Sample>;
using Wall = std::chrono::steady_clock;

class AirClient {
public:
    static constexpr size_t MAX_SAMPLES = 1 << 18;

    struct Window {
        Ticks time;
        std::vector<Samples> antennas;
    };

    bool realtime = false;  // the air follows the wall clock
    size_t antennas = 1;  // asked for when it attaches

    struct {
        double sampleRate = 0, frequency = 0;
    } tuning;

    AirClient(const std::string& address, const std::string& name) : station(indexOf(name)) {
        context = zmq_ctx_new();
        socket = zmq_socket(context, ZMQ_DEALER);
        zmq_setsockopt(socket, ZMQ_LINGER, &LINGER_MS, sizeof LINGER_MS);
        zmq_setsockopt(socket, ZMQ_SNDTIMEO, &LINGER_MS, sizeof LINGER_MS);
        if (zmq_connect(socket, address.c_str()) != 0) {
            disconnect();
            throw std::runtime_error("air='" + address + "' is not a ZeroMQ address");
        }
    }

    AirClient(const AirClient&) = delete;

    ~AirClient() {
        if (attached) post(header(LEAVE));
        disconnect();
    }

    // The end of the last window asked for. No burst may start before it.
    Ticks present() const { return askedUntil; }

    // The device's clock, which in real time runs on between reads.
    Ticks now() const { return realtime && attached ? wallTicks() + aheadOfWall : present(); }

    bool reading() const { return request && request->kind == READ_AT; }

    bool attach(Wall::time_point deadline) {
        while (!attached) {
            if (!request) {
                session = std::uniform_int_distribution<std::uint64_t>(1)(entropy);
                ask(header(ATTACH, antennas == 2 ? 2 : 0));
            }
            const auto reply = await(deadline);
            if (!reply) return false;
            attached = reply->kind == ATTACHED;
            origin = reply->time - askedUntil;
            aheadOfWall = askedUntil - wallTicks();
        }
        return true;
    }

    void askFor(Ticks start, size_t count) {
        ++sequence;
        ask(header(READ_AT, count, origin + start));
        askedUntil = start + count;
    }

    // Nothing if the deadline passes, or if the air has forgotten this station.
    std::optional<Window> window(Wall::time_point deadline) {
        const auto reply = await(deadline);
        if (!reply) return {};
        if (reply->kind == END) throw std::runtime_error("the air has ended the run");
        if (reply->kind == DETACHED) {
            attached = false;
            return {};
        }
        Window window{reply->time - origin};
        const Sample* samples = reinterpret_cast<const Sample*>(body() + COUNTER_BYTES);
        for (size_t i = 0; i < (reply->kind == SAMPLES_2 ? 2 : 1); ++i, samples += reply->length)
            window.antennas.emplace_back(samples, samples + reply->length);
        askedUntil = window.time + reply->length;
        aheadOfWall = std::max(aheadOfWall, askedUntil - wallTicks());  // the promptest answer
        return window;
    }

    void send(Ticks time, const Samples& burst) {
        for (size_t done = 0; attached && done < burst.size(); done += MAX_SAMPLES) {
            const size_t count = std::min(MAX_SAMPLES, burst.size() - done);
            post(header(BURST, count, origin + time + done), &burst[done], count * sizeof(Sample));
        }
    }

private:
    enum Kind : std::uint8_t {
        ATTACH = 1,
        READ_AT = 2,
        BURST = 4,
        LEAVE = 6,
        ATTACHED = 129,
        SAMPLES,
        PENDING,
        END,
        DETACHED,
        REFUSED,
        SAMPLES_2
    };

    struct Header {
        char magic[4];
        std::uint16_t version;
        Kind kind;
        std::uint8_t station;
        std::uint64_t session;
        std::uint32_t sequence, length;
        Ticks time;
    };
    static_assert(sizeof(Header) == 32);

    static constexpr size_t COUNTER_BYTES = 24;
    static constexpr int LINGER_MS = 200;
    static constexpr std::chrono::milliseconds REPEAT{250};

    static std::uint8_t indexOf(const std::string& name) {
        const std::map<std::string, std::uint8_t> stations{{"relay", 0}, {"a", 1}, {"b", 2}};
        if (!stations.count(name)) throw std::runtime_error("station= must be relay, a or b");
        return stations.at(name);
    }

    Header header(Kind kind, size_t length = 0, Ticks time = 0) const {
        return {{'D', 'A', 'I', 'R'},
                1,
                kind,
                station,
                session,
                sequence,
                static_cast<std::uint32_t>(length),
                time};
    }

    Ticks wallTicks() const {
        return std::chrono::duration<double>(Wall::now() - opened).count() * tuning.sampleRate;
    }

    const char* body() const { return inbox.data() + sizeof(Header); }

    void post(const Header& head, const void* fields = "", size_t bytes = 0) {
        std::string frame(reinterpret_cast<const char*>(&head), sizeof head);
        frame.append(static_cast<const char*>(fields), bytes);
        while (zmq_send(socket, frame.data(), frame.size(), 0) < 0 && zmq_errno() == EINTR) {
        }
    }

    void ask(Header head) {
        request = head;
        post(head, &tuning, head.kind == ATTACH ? sizeof tuning : 0);
        repeatAt = Wall::now() + REPEAT;
    }

    std::optional<Header> await(Wall::time_point deadline) {
        do {
            if (Wall::now() >= repeatAt) ask(*request);
            if (const auto reply = receive(std::min(deadline, repeatAt))) {
                request.reset();
                return reply;
            }
        } while (Wall::now() < deadline);
        return {};
    }

    // The next message, if it answers the request.
    std::optional<Header> receive(Wall::time_point until) {
        const long ms = std::chrono::ceil<std::chrono::milliseconds>(until - Wall::now()).count();
        zmq_pollitem_t item{socket, 0, ZMQ_POLLIN, 0};
        zmq_poll(&item, 1, std::max(0L, ms));
        const int size = zmq_recv(socket, inbox.data(), inbox.size(), ZMQ_DONTWAIT);
        if (size < static_cast<int>(sizeof(Header))) return {};
        Header reply;
        std::memcpy(&reply, inbox.data(), sizeof reply);
        if (reply.kind == REFUSED && (reply.session == session || reply.session == 0))
            throw std::runtime_error("the air refused: " +
                                     std::string(body(), size - sizeof reply));
        if (reply.session != session || reply.sequence != sequence || reply.kind == PENDING)
            return {};
        return reply;
    }

    void disconnect() {
        zmq_close(socket);
        zmq_ctx_term(context);
    }

    const std::uint8_t station;
    void *context, *socket;
    std::random_device entropy;
    std::vector<char> inbox =
        std::vector<char>(sizeof(Header) + COUNTER_BYTES + 2 * MAX_SAMPLES * sizeof(Sample));
    std::optional<Header> request;  // not yet answered
    Wall::time_point repeatAt;
    std::uint64_t session = 0;
    std::uint32_t sequence = 0;
    bool attached = false;
    const Wall::time_point opened = Wall::now();
    Ticks origin = 0, askedUntil = 0, aheadOfWall = 0;
};
