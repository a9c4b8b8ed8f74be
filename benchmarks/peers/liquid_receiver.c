/* Times liquid-dsp's ofdmflexframesync on its own frames, and prints JSON.
 * Usage: liquid_receiver SECONDS PAYLOAD_BYTES SNR_DB CYCLES_PER_SAMPLE
 * PAYLOAD_BYTES includes the CRC-32. */
#include <complex.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include <liquid/liquid.h>

enum { FFT = 64, PREFIX = 16, SYMBOL = FFT + PREFIX, USED = 52, BURSTS = 16, CRC_BYTES = 4 };

typedef struct {
    unsigned char *payloads;
    unsigned length, intact;
} Packets;

static double cpu_seconds(void) { return (double)clock() / CLOCKS_PER_SEC; }

static int on_frame(unsigned char *header, int header_valid, unsigned char *payload,
                    unsigned length, int payload_valid, framesyncstats_s stats, void *context) {
    Packets *packets = context;
    if (header_valid && payload_valid && length == packets->length && header[0] < BURSTS)
        packets->intact += !memcmp(payload, packets->payloads + header[0] * length, length);
    return 0;
}

/* 48 data carriers and 4 pilots, as in our waveform. */
static void allocate_carriers(unsigned char *carriers) {
    memset(carriers, OFDMFRAME_SCTYPE_NULL, FFT);
    for (int k = 1; k <= USED / 2; k++)
        carriers[k] = carriers[FFT - k] =
            k == 7 || k == 21 ? OFDMFRAME_SCTYPE_PILOT : OFDMFRAME_SCTYPE_DATA;
}

static float complex *transmit(unsigned char *carriers, Packets *packets, unsigned *count) {
    ofdmflexframegenprops_s properties = {LIQUID_CRC_32, LIQUID_FEC_NONE, LIQUID_FEC_NONE,
                                          LIQUID_MODEM_QPSK};
    ofdmflexframegen generator = ofdmflexframegen_create(FFT, PREFIX, 0, carriers, &properties);
    float complex *samples = NULL;
    for (unsigned burst = 0; burst < BURSTS; burst++) {
        unsigned char header[8] = {burst};
        ofdmflexframegen_assemble(generator, header, packets->payloads + burst * packets->length,
                                  packets->length);
        for (int done = 0; !done; *count += SYMBOL) {
            samples = realloc(samples, (*count + SYMBOL) * sizeof *samples);
            done = ofdmflexframegen_write(generator, samples + *count, SYMBOL);
        }
    }
    ofdmflexframegen_destroy(generator);
    return samples;
}

static void impair(float complex *samples, unsigned count, double snr_db, double frequency) {
    double energy = 0;
    for (unsigned n = 0; n < count; n++) energy += pow(cabsf(samples[n]), 2);
    double deviation = sqrt(energy / count * FFT / USED * pow(10, -snr_db / 10) / 2);
    for (unsigned n = 0; n < count; n++)
        samples[n] = samples[n] * cexp(2 * M_PI * I * frequency * n) +
                     deviation * (randnf() + I * randnf());
}

int main(int argc, char **argv) {
    if (argc != 5) {
        fprintf(stderr, "usage: %s SECONDS PAYLOAD_BYTES SNR_DB CYCLES_PER_SAMPLE\n", argv[0]);
        return 2;
    }
    Packets packets = {.length = atoi(argv[2]) - CRC_BYTES};
    packets.payloads = malloc(BURSTS * packets.length);
    for (unsigned n = 0; n < BURSTS * packets.length; n++) packets.payloads[n] = rand();
    unsigned char carriers[FFT];
    allocate_carriers(carriers);
    unsigned count = 0, passes = 0;
    float complex *samples = transmit(carriers, &packets, &count);
    impair(samples, count, atof(argv[3]), atof(argv[4]));

    ofdmflexframesync receiver =
        ofdmflexframesync_create(FFT, PREFIX, 0, carriers, on_frame, &packets);
    ofdmflexframesync_execute(receiver, samples, count); /* warm up */
    packets.intact = 0;
    double start = cpu_seconds(), seconds;
    do {
        ofdmflexframesync_execute(receiver, samples, count);
        passes++;
    } while ((seconds = cpu_seconds() - start) < atof(argv[1]));
    printf("{\"rate\": %g, \"sent\": %u, \"intact\": %u}\n", (double)passes * count / seconds,
           passes * BURSTS, packets.intact);
    return 0;
}
