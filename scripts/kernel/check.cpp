// One variant of the CPU kernel against sums in space, on seeded random shapes, without Python. check_kernel.py runs
// it.
#include <cstdio>
#include <cstdlib>
#include <random>

#include "prepare.h"
#include "workspace.h"

using namespace qdwt;

namespace {

std::mt19937 generator(0);
Index pick(Index least, Index most) { return least + generator() % (most - least + 1); }
double noise() { return generator() / 2147483648.0 - 1; }

constexpr Index SHIFTS[8][2] = {{0, 0}, {1, 1}, {2, 0}, {3, 1}, {0, 2}, {1, 3}, {2, 2}, {3, 3}};

struct Tap {
  Index down, right;
  double weight;
};

// A level whose wavelets are a few taps each.
struct Bank {
  Index height, width, members, bands;
  bool paired;
  std::vector<std::vector<Tap>> wavelets;

  Index band_width() const { return 2 * width / members; }

  void draw(bool symmetric) {
    for (Index j = 0; j <= bands; j++) {
      const Tap tap{pick(-9, 9), pick(-9, 9), noise() / 4}, other{pick(-9, 9), pick(-9, 9), noise() / 4};
      const Index centre = pick(-1, 1);
      wavelets.push_back({tap, symmetric ? Tap{2 * centre - tap.down, 2 * centre - tap.right, tap.weight} : other});
    }
  }

  template <class T>
  std::vector<std::complex<T>> on_orbits() const {
    std::vector<std::complex<T>> values;
    for (const auto& wavelet : wavelets)
      for (Index k = 0; k < 8; k += 8 / members)
        for (Index row = 0; row < height / 2; row++)
          for (Index column = 0; column <= band_width() / 2; column++) {
            std::complex<double> sum;
            for (const Tap& tap : wavelet)
              sum += tap.weight * root(tap.down * (row + SHIFTS[k][0] * height / 4), height) *
                     root(tap.right * (column + SHIFTS[k][1] * width / 4), width);
            values.emplace_back(sum);
          }
    return values;
  }

  // Call entry(is_low, coefficient, pixel, weight) for each entry of the level's matrix.
  template <class Entry>
  void each_entry(Index batch, const Entry& entry) const {
    for (Index image = 0; image < batch; image++)
      for (Index j = 0; j <= bands; j++) {
        const Index columns = j ? band_width() : width / 2, size = height / 2 * columns, step = width / columns;
        for (Index at = 0; at < size; at++) {
          const Index y = 2 * (at / columns), x = at % columns * step + y % step;
          const Index in_band = paired ? (j - 1) / 2 * 2 * size + 2 * at + (j - 1) % 2 : (j - 1) * size + at;
          for (const Tap& tap : wavelets[j]) {
            const Index row = (y + tap.down + 16 * height) % height, column = (x + tap.right + 16 * width) % width;
            entry(j == 0, j ? image * bands * size + in_band : image * size + at,
                  (image * height + row) * width + column, tap.weight * std::sqrt(2.0 * step));
          }
        }
      }
  }
};

template <class T>
double distance(const std::vector<T>& ours, const std::vector<double>& expected) {
  double worst = 0;
  for (std::size_t i = 0; i < ours.size(); i++)
    worst = std::isfinite(ours[i]) ? std::max(worst, std::abs(ours[i] - expected[i])) : HUGE_VAL;
  return worst / std::numeric_limits<T>::epsilon();
}

// The largest error, in units of T's precision. Every array has its exact size, for the address sanitizer.
template <class T>
double try_random_case() {
  const Index members = 4 * pick(1, 2), depth = pick(1, 3), unit = members / 4 << depth,
              lanes = VARIANT.vector_bytes / sizeof(T);
  const bool many = pick(0, 1), lengthy = pick(0, 3) == 0;
  const Index batch = many ? pick(4, 40) : pick(1, 3), side = (many ? 48 : 256) / unit;
  Index height = unit * pick(1, lengthy ? 2 : side), width = unit * pick(1, lengthy ? 150 : side);
  if (pick(0, 1)) std::swap(height, width);

  std::vector<T> image(batch * height * width), low(image.size() >> 2 * depth);
  for (T& value : image) value = T(noise());
  Job job{image.data(), low.data(), batch, height, width, height, width, false, members, {}, pick(1, 4)};
  std::vector<Bank> banks;
  std::vector<std::vector<T>> filters(depth), bands(depth);
  for (Index i = 0; i < depth; i++) {
    Bank& bank = banks.emplace_back(Bank{height >> i, width >> i, members, 2 * pick(0, 4), pick(0, 1) == 0, {}});
    bank.draw(pick(0, 1));
    const auto values = bank.on_orbits<T>();
    const Source<T> source{values.data(), 1 + bank.bands, members, bank.height / 2, bank.band_width() / 2 + 1,
                           bank.width};
    const std::vector<Shift> shifts = guess_shifts(source);
    const Plan<T> order(source.rows);
    const Index part = values.size() + source.count * members * (source.rows + source.columns + lanes);
    filters[i] = std::vector<T>(part);
    const Index parts = !shifts.empty() && arrange_real(source, shifts, order, lanes, filters[i].data()) ? 1 : 2;
    if (parts == 2) filters[i] = std::vector<T>(2 * part), arrange_complex(source, order, lanes, filters[i].data());
    bands[i].resize(batch * bank.bands * source.rows * bank.band_width());
    job.levels.push_back({filters[i].data(), bands[i].data(), bank.bands, parts, bank.paired});
  }

  Workspace workspace;
  double worst = 0;
  std::vector<double> x(image.begin(), image.end());
  VARIANT.transforms[sizeof(T) == 8][FORWARD](job, workspace);
  for (Index i = 0; i < depth; i++) {
    std::vector<double> coarser(x.size() / 4), expected(bands[i].size());
    banks[i].each_entry(batch, [&](bool is_low, Index at, Index pixel, double weight) {
      (is_low ? coarser : expected)[at] += weight * x[pixel];
    });
    worst = std::max(worst, distance(bands[i], expected));
    x = coarser;
  }
  worst = std::max(worst, distance(low, x));

  VARIANT.transforms[sizeof(T) == 8][INVERSE](job, workspace);
  for (Index i = depth; i--;) {
    std::vector<double> finer(x.size() * 4);
    banks[i].each_entry(batch, [&](bool is_low, Index at, Index pixel, double weight) {
      finer[pixel] += weight * (is_low ? x[at] : bands[i][at]);
    });
    x = finer;
  }
  return std::max(worst, distance(image, x));
}

}  // namespace

int main(int, char** arguments) {
  constexpr double TOLERANCE = 100;
  const int cases = std::atoi(arguments[1]);
  double worst = 0;
  for (int i = 0; i < cases; i++) worst = std::max(worst, i % 2 ? try_random_case<double>() : try_random_case<float>());
  std::printf("%d cases, the largest error %.1f times the precision\n", cases, worst);
  return worst < TOLERANCE ? 0 : 1;
}
