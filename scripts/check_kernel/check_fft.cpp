// One variant of the FFT kernel on seeded random shapes, without Python: its transform against sums in space, its
// designs against Parseval's identity, and its thresholds against their formula. scripts.check_kernel runs it.
#include <cstdio>
#include <cstdlib>

#include "designs/recipe.h"
#include "prepare.h"
#include "random_cases.h"
#include "workspace.h"

using namespace qdwt;

namespace {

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

// Call entry(padded pixel, pixel, weight) for each entry of the padding's matrix.
template <class Entry>
void each_padding_entry(const Job& job, const Entry& entry) {
  const auto sources = [&](Index at, Index length, Index total) -> std::vector<std::pair<Index, double>> {
    if (at < length) return {{at, 1}};
    if (!job.is_mirrored) return {};
    const auto reflect = [&](Index i) {
      while (i < 0 || i >= length) i = i < 0 ? -1 - i : 2 * length - 1 - i;
      return i;
    };
    const double fade = (1 - std::cos(PI * (at - length + 0.5) / (total - length))) / 2;
    return {{reflect(at), 1 - fade}, {reflect(at - total), fade}};
  };
  for (Index at = 0; at < job.batch * job.height * job.width; at++)
    for (const auto& [y, a] : sources(at / job.width % job.height, job.image_height, job.height))
      for (const auto& [x, b] : sources(at % job.width, job.image_width, job.width))
        entry(at, (at / job.width / job.height * job.image_height + y) * job.image_width + x, a * b);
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

  const Index rows = pick(0, 1) ? height : pick(height / 2, height);
  const Index columns = pick(0, 1) ? width : pick(width / 2, width);
  std::vector<T> image(batch * rows * columns), low(batch * height * width >> 2 * depth);
  for (T& value : image) value = T(noise());
  Job job{image.data(), low.data(), batch, rows, columns, height, width, pick(0, 1) == 0, members, {}, pick(1, 4)};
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
  std::vector<double> x(batch * height * width), unpadded(image.size());
  each_padding_entry(job, [&](Index at, Index pixel, double weight) { x[at] += weight * image[pixel]; });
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
  each_padding_entry(job, [&](Index at, Index pixel, double weight) { unpadded[pixel] += weight * x[at]; });
  return std::max(worst, distance(image, unpadded));
}

// A tight design gives each frequency a total energy of 1, and a level with its filters is undone by its adjoint.
template <class T>
double try_random_design() {
  const auto design = Recipe::Design(pick(Recipe::FRAME, Recipe::LEARNED_BASIS));
  std::vector<double> numbers{0.6, 0.3, 0.3, 0.5, 0.6};
  std::vector<Shift> shifts{{0, 0}, {0, 0}, {1, 1}, {0, 1}, {0, 0}, {1, 1}, {1, 0}};
  if (design == Recipe::COMPLEX_6 || design == Recipe::COMPLEX_12) {
    numbers = {1.6, 2.75, 0.3, 0.4}, shifts.resize(design == Recipe::COMPLEX_6 ? 13 : 25);
    for (std::size_t j = 0; j < shifts.size(); j++) shifts[j] = {0, 0, j > 0 && j % 2 == 0};
  } else if (design == Recipe::LEARNED_BASIS) {
    numbers.resize(7 * 17 * 17), shifts.clear();
    for (double& tap : numbers) tap = noise();
  } else if (design != Recipe::FRAME) {
    numbers = {0.4, 0.25, 0.25, 0.4}, shifts = {{0, 0}, {0, 0}, {1, -1}, {1, 1}, {2, 0}, {1, -1}, {1, 1}};
  }
  const bool is_basis = design >= Recipe::ORTHONORMAL;
  const Index count = is_basis ? 7 : shifts.size(), members = is_basis ? 8 : 4;
  const Index height = 4 * pick(1, 30), width = 4 * pick(1, 40), lanes = VARIANT.vector_bytes / sizeof(T);
  Recipe recipe{design, numbers.data(), shifts, {}, height, width, members, count, 0, nullptr, pick(1, 4)};
  const Index rows = recipe.rows(), columns = recipe.columns(), orbits = rows * columns;
  std::vector<std::complex<T>> plain(count * members * orbits);
  std::vector<T> prepared(recipe.parts() * count * members * (orbits + rows + columns + lanes));
  Workspace workspace;
  recipe.result = plain.data();
  if (!VARIANT.tabulate[sizeof(T) == 8](recipe, workspace)) return HUGE_VAL;
  recipe.result = prepared.data(), recipe.panel = lanes;
  if (!VARIANT.tabulate[sizeof(T) == 8](recipe, workspace)) return HUGE_VAL;

  std::vector<T> energies;
  for (Index at = 0; at < members * orbits; at++) {
    double energy = 0;
    for (Index j = 0; j < count; j++) energy += std::norm(plain[j * members * orbits + at]);
    if (at % orbits) energies.push_back(T(energy));  // Python supplies the origin's orbit of a basis
  }
  const double slack = shifts.empty() ? 100 : 1;  // random taps are badly conditioned
  const double worst = distance(energies, std::vector<double>(energies.size(), 1)) / slack;
  if (is_basis && !shifts.empty()) return worst;

  std::vector<T> image(height * width), low(image.size() / 4), bands((count - 1) * image.size() / members);
  for (T& value : image) value = T(noise());
  const std::vector<double> before(image.begin(), image.end());
  const Level level{prepared.data(), bands.data(), count - 1, recipe.parts(), false};
  const Job job{image.data(), low.data(), 1, height, width, height, width, false, members, {level}, 1};
  for (Direction direction : {FORWARD, INVERSE}) VARIANT.transforms[sizeof(T) == 8][direction](job, workspace);
  return std::max(worst, distance(image, before) / slack);
}

template <class T>
double try_random_shrinkage() {
  const Index planes = pick(1, 9), length = pick(0, 3) ? pick(1, 70) : pick(8000, 20000), parts = pick(1, 2);
  const double power = pick(2, 4) / 2.0;
  std::vector<T> values(2 * parts * planes * length), result(values.size()), thresholds(planes), sums(planes);
  for (T& value : values) value = T(noise());
  for (T& threshold : thresholds) threshold = T(std::abs(noise()));
  Shrinkage job{values.data(), values.data(), result.data(), thresholds.data(), sums.data(),
                planes,        length,        power,         parts == 2,        pick(1, 4)};
  VARIANT.shrink[sizeof(T) == 8](job);  // the gradient, for the sanitizers alone
  job.gradient = nullptr, job.threshold_gradients = nullptr;
  VARIANT.shrink[sizeof(T) == 8](job);
  std::vector<double> expected;
  for (Index i = 0; i < Index(values.size()); i++) {
    const Index at = i / 2 % (planes * length);
    double square = 0;
    for (Index k = 0; k < 2 * parts; k++) square += std::pow(values[2 * (k / 2 * planes * length + at) + k % 2], 2);
    expected.push_back(values[i] * std::max(0.0, 1 - std::pow(thresholds[at / length] / std::sqrt(square), power)));
  }
  return distance(result, expected);
}

template <class T>
double try_all() {
  return std::max({try_random_case<T>(), try_random_design<T>(), try_random_shrinkage<T>()});
}

}  // namespace

int main(int, char** arguments) {
  constexpr double TOLERANCE = 100;
  const int cases = std::atoi(arguments[1]);
  double worst = 0;
  for (int i = 0; i < cases; i++) worst = std::max(worst, i % 2 ? try_all<double>() : try_all<float>());
  std::printf("%d cases, the largest error %.1f times the precision\n", cases, worst);
  return worst < TOLERANCE ? 0 : 1;
}
