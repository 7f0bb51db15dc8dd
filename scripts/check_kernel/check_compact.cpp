// One variant of the kernel for compact wavelets against sums in space, on seeded random shapes, without Python.
// scripts.check_kernel runs it, and gives it a file of taps and their programs.
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <fstream>
#include <limits>

#include "halves.h"
#include "random_cases.h"
#include "schedule.h"

using namespace qdwt;

namespace {

struct Wavelet {
  Index count, side;
  bool is_dense;
  std::vector<double> taps, programs;  // a separable wavelet's taps are their outer products
};

std::vector<Wavelet> read_wavelets(const char* path) {
  std::vector<Wavelet> wavelets;
  std::ifstream file(path);
  Wavelet wavelet;
  for (Index size; file >> wavelet.count >> wavelet.side >> wavelet.is_dense >> size; wavelets.push_back(wavelet)) {
    wavelet.taps.resize(wavelet.count * wavelet.side * wavelet.side), wavelet.programs.resize(size);
    for (double& tap : wavelet.taps) file >> tap;
    for (double& number : wavelet.programs) file >> number;
  }
  return wavelets;
}

// The value of a float16, from its definition.
double from_float16(std::uint16_t bits) {
  const int exponent = bits >> 10 & 31, fraction = bits & 1023;
  const double size = exponent == 31 ? NAN : std::ldexp(fraction + (exponent ? 1024 : 0), std::max(exponent, 1) - 25);
  return bits >> 15 ? -size : size;
}

struct Size {
  Index slices, height, width;
};

// Random bands, images or volumes, in memory of their exact size for the address sanitizer.
template <class T>
struct Tensor {
  std::vector<T> wide;
  std::vector<std::uint16_t> halves;
  Array array;

  Tensor(const Job& job, Index bands, Size size, Format format, bool channels_last, bool paired = false) {
    const Index plane = size.slices * size.height * size.width, count = job.batch * job.channels * bands * plane;
    format == WORKING ? wide.resize(count) : halves.resize(count);
    for (T& value : wide) value = T(generator() / 2147483648.0 - 1);
    for (std::uint16_t& bits : halves)  // of either sign, and a little under one
      bits = pick(0, 1) << 15 | (format == BFLOAT16 ? pick(0x3e00, 0x3f7f) : pick(0x3000, 0x3bff));
    const Index column = (1 + paired) * (channels_last ? job.channels : 1), row = size.width * column;
    const Index batch = job.channels * bands * plane, channel = channels_last ? 1 + paired : bands * plane;
    void* data = format == WORKING ? static_cast<void*>(wide.data()) : halves.data();
    array = {data, format, batch, channel, plane * column, size.height * row, row, column, paired};
  }

  std::vector<double> values() const {
    std::vector<double> all(wide.begin(), wide.end());
    for (const auto bits : halves)
      all.push_back(array.format == BFLOAT16 ? widened(BFloat16{bits}) : from_float16(bits));
    return all;
  }

  void spoil() { std::fill(wide.begin(), wide.end(), NAN), std::fill(halves.begin(), halves.end(), 0xffff); }

  Index at(Index plane, Index channels, Index band, Index slice, Index row, Index column) const {
    return plane / channels * array.batch + plane % channels * array.channel + (band >> array.paired) * array.band +
           (band & array.paired) + slice * array.slice + row * array.row + column * array.column;
  }
};

Index reflected(Index position, Index length) {
  while (position < 0 || position >= length) position = position < 0 ? -1 - position : 2 * length - 1 - position;
  return position;
}

// The sample under one tap, or a negative number for a zero.
Index sample(const Level& level, const Axis& axis, Index coefficient, Index tap) {
  if (level.spread) return (coefficient + level.spread * (tap - axis.before + level.taps * axis.length)) % axis.length;
  Index position = 2 * coefficient + tap - axis.before;
  if (level.edges == WRAP) position = (position + 2 * axis.outputs * level.taps) % (2 * axis.outputs);
  if (level.edges == MIRROR) position = reflected(position, 2 * axis.outputs);
  return level.adds_mirrored ? reflected(position, axis.length) : position < axis.length ? position : -1;
}

// Call entry(filter, coefficient, pixel, tap, factor) for each entry of a level's matrix, which is that factor times
// that tap. Along the depth of a volume the factor is Haar's.
template <class T, class Entry>
void each_entry(const Job& job, const Level& level, const Tensor<T>& x, const Tensor<T>& bands, const Tensor<T>& low,
                const Entry& entry) {
  const Axis depth{level.slices, 0, (level.slices + 1) / 2};
  const Index n = level.taps, halves = 1 + job.has_volumes;
  for (Index a = 0; a < depth.outputs * level.rows.outputs * level.columns.outputs; a++)
    for (Index tap = 0; tap < halves * n * n; tap++) {
      const Index column = a % level.columns.outputs, row = a / level.columns.outputs % level.rows.outputs;
      const Index slice = a / level.columns.outputs / level.rows.outputs, is_deeper = tap / (n * n);
      const Index deep = job.has_volumes ? sample(level, depth, slice, is_deeper) : 0;
      const Index down = sample(level, level.rows, row, tap / n % n);
      const Index across = sample(level, level.columns, column, tap % n);
      for (Index plane = 0; plane < job.batch * job.channels && std::min({deep, down, across}) >= 0; plane++)
        for (Index j = 0; j < halves * level.count; j++)
          entry(j, (j ? bands : low).at(plane, job.channels, j ? j - 1 : 0, slice, row, column),
                x.at(plane, job.channels, 0, deep, down, across), j % level.count * n * n + tap % (n * n),
                job.has_volumes ? std::sqrt(0.5) * (is_deeper && j >= level.count ? -1 : 1) : level.gain);
    }
}

// In units of T's precision at the largest expected value, beyond what a number may lose when it is stored.
template <class T>
double distance(const std::vector<double>& ours, const std::vector<double>& expected, Format format = WORKING) {
  const double rounding = format == BFLOAT16 ? 0x1p-8 : format == FLOAT16 ? 0x1p-11 : 0;
  double worst = 0, largest = 1;
  for (std::size_t i = 0; i < ours.size(); i++) {
    const double error = std::abs(ours[i] - expected[i]) - rounding * std::abs(expected[i]);
    worst = std::isfinite(ours[i]) ? std::max(worst, error) : HUGE_VAL;
    largest = std::max(largest, std::abs(expected[i]));
  }
  return worst / largest / std::numeric_limits<T>::epsilon();
}

template <class T>
double try_random_case(const Wavelet& wavelet) {
  constexpr Index CHANNELS[] = {1, 1, 3, 8, 16, 19, 37};
  const Index n = wavelet.side;
  const bool is_haar = n == 2, is_undecimated = !wavelet.is_dense && pick(0, 3) == 0;
  Job job{};
  job.batch = pick(1, 2), job.channels = CHANNELS[pick(0, 6)], job.threads = pick(1, 4);
  job.has_volumes = is_haar && !is_undecimated && pick(0, 1);
  const Index unit = pick(0, 1) ? 4 : 1, depth = wavelet.is_dense ? 1 : pick(1, is_haar ? 5 : 2);
  const Index longest = pick(0, 3) ? 40 : (is_undecimated ? 1200 : 2400) / job.channels;
  Size size{job.has_volumes ? pick(1, 5) : 1, unit * pick(1, 16 / unit), unit * pick(1, longest / unit)};
  if (pick(0, 1)) std::swap(size.height, size.width);
  const Edges edges = is_undecimated || pick(0, 1) ? WRAP : wavelet.count == 13 && pick(0, 1) ? MIRROR : OPEN;
  const Format format = std::is_same_v<T, float> && !wavelet.is_dense ? Format(pick(0, 2)) : WORKING;
  const bool channels_last = pick(0, 1), adds_mirrored = pick(0, 1);
  const bool paired = format == WORKING && wavelet.count % 2 && pick(0, 1);
  const auto axis = [&](Index length) {
    const Index before = edges != OPEN ? n / 2 - 1 : wavelet.count == 4 ? n - 2 : n - 1;
    return Axis{length, before, is_undecimated ? length : (length + (edges == OPEN ? before : 0) + 1) / 2};
  };

  const std::vector<T> programs(wavelet.programs.begin(), wavelet.programs.end());
  std::vector<Tensor<T>> images, bands;
  images.reserve(depth + 1), bands.reserve(depth);
  // An adjoint that adds to rows which it has stored gets them in full precision, as in Python.
  job.image = images.emplace_back(job, 1, size, adds_mirrored && !is_haar ? WORKING : format, channels_last).array;
  for (Index i = 0; i < depth; i++) {
    const Axis rows = axis(size.height), columns = axis(size.width);
    const Index slices = size.slices, count = (1 + job.has_volumes) * wavelet.count - 1;
    size = {(slices + 1) / 2, rows.outputs, columns.outputs};
    const Array array = bands.emplace_back(job, count, size, format, channels_last, paired).array;
    job.levels.push_back({programs.data(), wavelet.count, array, rows, columns, n, edges, adds_mirrored,
                          Index(is_undecimated) << i, is_undecimated ? 0.25 : 1, slices});
    job.low = images.emplace_back(job, 1, size, format, channels_last).array;
  }
  const auto run = [&](Task task) {
    Scratch scratch;
    job.task = task;
    run_job<T>(job, VARIANT, scratch);
  };
  const auto each = [&](Index i, const auto& entry) {
    each_entry(job, job.levels[i], images[i], bands[i], images[i + 1], entry);
  };

  double worst = 0;
  if (wavelet.is_dense) {  // the order of the weights is Python's business, so compare the sorted gradients
    std::vector<T> gradient(wavelet.taps.size());
    std::vector<double> expected(gradient.size());
    job.weight_gradient = gradient.data(), run(WEIGHT_GRADIENT);
    each(0, [&](Index j, Index at, Index pixel, Index tap, double) {
      expected[tap] += double((j ? bands[0] : images[1]).wide[at]) * images[0].wide[pixel];
    });
    std::sort(gradient.begin(), gradient.end()), std::sort(expected.begin(), expected.end());
    worst = distance<T>({gradient.begin(), gradient.end()}, expected);
  }

  images[0].spoil(), run(SYNTHESIS);
  std::vector<double> x = images.back().values();
  for (Index i = depth; i--;) {
    std::vector<double> finer(images[i].values().size()), given = bands[i].values();
    each(i, [&](Index j, Index at, Index pixel, Index tap, double factor) {
      finer[pixel] += factor * wavelet.taps[tap] * (j ? given : x)[at];
    });
    x = finer;
  }
  worst = std::max(worst, distance<T>(images[0].values(), x, format));

  for (Tensor<T>& level : bands) level.spoil();
  images.back().spoil(), run(ANALYSIS), x = images[0].values();
  for (Index i = 0; i < depth; i++) {
    std::vector<double> coarser(images[i + 1].values().size()), expected(bands[i].values().size());
    each(i, [&](Index j, Index at, Index pixel, Index tap, double factor) {
      (j ? expected : coarser)[at] += factor * wavelet.taps[tap] * x[pixel];
    });
    worst = std::max(worst, distance<T>(bands[i].values(), expected, format));
    x = coarser;
  }
  return std::max(worst, distance<T>(images.back().values(), x, format));
}

}  // namespace

int main(int, char** arguments) {
  constexpr double TOLERANCE = 100;
  const int cases = std::atoi(arguments[1]);
  const std::vector<Wavelet> wavelets = read_wavelets(arguments[2]);
  double worst = 0;
  for (int i = 0; i < cases; i++) {  // two in three are in float, which has three formats
    const Wavelet& wavelet = wavelets.at(i / 3 % wavelets.size());
    worst = std::max(worst, i % 3 ? try_random_case<float>(wavelet) : try_random_case<double>(wavelet));
  }
  std::printf("%d cases, the largest error %.1f times the precision\n", cases, worst);
  return worst < TOLERANCE ? 0 : 1;
}
