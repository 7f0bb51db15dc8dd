// The tables of an FFT of one length. fft.h runs it.
#pragma once

#include <algorithm>
#include <complex>
#include <cstdint>
#include <memory>
#include <vector>

#include "job.h"

namespace qdwt {

constexpr double PI = 3.14159265358979323846;
constexpr Index MAX_RADIX = 61;  // beyond this, a convolution is quicker than the sums of the definition

// exp(-2πi k / n)
inline std::complex<double> root(std::int64_t k, std::int64_t n) {
  return std::polar(1.0, -2 * PI * double(k % n) / double(n));
}

// The stages work in place, and leave the frequencies in scrambled order. Nothing ever sorts them: whoever needs one
// looks up its place.
template <class T>
struct Plan {
  using Table = std::vector<std::complex<T>>;

  struct Stage {
    Index radix, span;  // a butterfly has `radix` inputs, `span` apart
    Table roots;        // of order `radix`
    Table twiddles;     // (span, radix - 1)
  };

  Index length;
  std::vector<Stage> stages;
  std::vector<std::int32_t> place;      // of each frequency
  std::vector<std::int32_t> frequency;  // at each place
  std::vector<std::int32_t> opposite;   // for each place, that of minus its frequency
  Table half_step;                      // the phases that shift a line by half a sample

  // A last radix over MAX_RADIX is done by Bluestein's algorithm: a convolution with a chirp, by FFTs of a fast length.
  std::unique_ptr<Plan> convolution;
  Table chirp, chirp_spectrum;

  explicit Plan(Index n) : length(n), place(n), frequency(n), opposite(n) {
    Index block = n;
    for (Index radix : radices(n)) {
      Stage& stage = stages.emplace_back(Stage{radix, block / radix, {}, {}});
      for (Index k = 0; k < radix; k++) stage.roots.emplace_back(root(k, radix));
      for (Index j = 0; j < stage.span; j++)
        for (Index k = 1; k < radix; k++) stage.twiddles.emplace_back(root(j * k, block));
      block = stage.span;
    }
    for (Index f = 0; f < n; f++) {
      Index digits = f, at = 0;
      for (const Stage& stage : stages) at += digits % stage.radix * stage.span, digits /= stage.radix;
      place[f] = std::int32_t(at), frequency[at] = std::int32_t(f);
    }
    for (Index f = 0; f < n; f++) opposite[place[f]] = place[(n - f) % n];
    for (Index f = 0; f <= n / 2; f++) half_step.emplace_back(std::conj(root(f, 2 * n)));
    if (stages.back().radix > MAX_RADIX) plan_convolution(stages.back().radix);
  }

  // How many elements of spare room the FFT needs.
  Index spare() const { return convolution ? convolution->length : 0; }

 private:
  static std::vector<Index> radices(Index n) {
    std::vector<Index> found;
    Index twos = 0;
    for (; n % 2 == 0; n /= 2) twos++;
    for (; twos == 2 || twos == 4 || (twos > 4 && twos % 3); twos -= 2) found.push_back(4);
    for (; twos >= 3; twos -= 3) found.push_back(8);
    if (twos) found.push_back(2);
    for (Index odd = 3; odd <= MAX_RADIX; odd += 2)
      for (; n % odd == 0; n /= odd) found.push_back(odd);
    if (n > 1 || found.empty()) found.push_back(n);
    return found;
  }

  void plan_convolution(Index n) {
    Index padded = 4 * n;
    for (Index size : {1, 3, 5, 7}) {
      while (size < 2 * n - 1) size *= 2;
      padded = std::min(padded, size);
    }
    convolution = std::make_unique<Plan>(padded);
    std::vector<std::complex<double>> taps(padded);
    for (Index k = 0; k < n; k++) {
      chirp.emplace_back(root(k * k, 2 * n));
      taps[k] = taps[(padded - k) % padded] = std::conj(root(k * k, 2 * n)) / double(padded);
    }
    Plan<double>(padded).transform(taps);
    for (const auto& value : taps) chirp_spectrum.emplace_back(value);
  }

 public:
  // The FFT of one line in plain arithmetic, for making tables.
  void transform(Table& line) const {
    for (const auto& [radix, span, roots, twiddles] : stages) {
      Table result(length);
      for (Index at = 0; at < length; at++) {
        const Index j = at % span, k = at / span % radix;
        for (Index i = 0; i < radix; i++) result[at] += line[at + (i - k) * span] * roots[i * k % radix];
        if (k) result[at] *= twiddles[j * (radix - 1) + k - 1];
      }
      line = result;
    }
  }
};

}  // namespace qdwt
