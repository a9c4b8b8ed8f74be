// Times IT++'s full-enumeration max-log detector on y = H x + noise, with H 2x4, and prints JSON.
// Usage: itpp_detector SECONDS POINTS CODEWORDS NOISE_VARIANCE
// Standard input holds complex doubles: the points by label, then each codeword's y and H by rows.
#include <itpp/itcomm.h>

#include <cstdio>
#include <cstdlib>
#include <ctime>
#include <vector>

static itpp::cvec read_vector(int length) {
    itpp::cvec values(length);
    if (std::fread(values._data(), sizeof(std::complex<double>), length, stdin) != size_t(length)) {
        std::fputs("the input ended early\n", stderr);
        std::exit(2);
    }
    return values;
}

static double cpu_seconds() { return double(std::clock()) / CLOCKS_PER_SEC; }

int main(int argc, char **argv) {
    if (argc != 5) {
        std::fprintf(stderr, "usage: %s SECONDS POINTS CODEWORDS NOISE_VARIANCE\n", argv[0]);
        return 2;
    }
    const double least_seconds = std::atof(argv[1]), noise_variance = std::atof(argv[4]);
    const int size = std::atoi(argv[2]), count = std::atoi(argv[3]), symbols = 4;
    itpp::ND_UQAM detector(symbols, size);
    const itpp::cvec points = read_vector(size);
    itpp::ivec labels(size);
    for (int label = 0; label < size; label++) labels(label) = label;
    for (int symbol = 0; symbol < symbols; symbol++)
        detector.set_constellation_points(symbol, points, labels);
    std::vector<itpp::cvec> y;
    std::vector<itpp::cmat> h;
    for (int n = 0; n < count; n++) {
        y.push_back(read_vector(2));
        h.emplace_back(read_vector(2 * symbols)._data(), 2, symbols, true);
    }

    const itpp::QLLRvec prior = itpp::zeros_i(itpp::sum(detector.get_k()));
    std::vector<itpp::QLLRvec> llrs(count, prior);
    double done = 0, seconds;
    const double start = cpu_seconds();
    do {
        for (int n = 0; n < count; n++)
            detector.demodulate_soft_bits(y[n], h[n], noise_variance, prior, llrs[n],
                                          itpp::Modulator_ND::FULL_ENUM_MAXLOG);
        done += count;
    } while ((seconds = cpu_seconds() - start) < least_seconds);

    std::printf("{\"rate\": %g, \"llrs\": [", done / seconds);
    const itpp::LLR_calc_unit unit = detector.get_llrcalc();
    for (int n = 0; n < count; n++)
        for (int bit = 0; bit < prior.size(); bit++)
            std::printf("%s%.9g", n || bit ? "," : "", unit.to_double(llrs[n](bit)));
    std::puts("]}");
}
