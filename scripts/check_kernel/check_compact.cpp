// One variant of the kernel for compact wavelets against sums in space, on seeded random shapes, without Python.
// scripts.check_kernel runs it, and gives it a file of taps and their programs.
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <fstream>
#include <limits>
#include <random>

#include "schedule.h"

using namespace qdwt;

namespace {

std::mt19937 generator(0);
Index pick(Index least, Index most) { return least + generator() % (most - least + 1); }

struct Wavelet {
  Index count, side;
  bool is_dense;
  std::vector<double> taps, programs;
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

// Random bands or images, in memory of their exact size for the address sanitizer.
template <class T>
struct Tensor {
  std::vector<T> values;
  Array array;

  Tensor(const Job& job, Index bands, Index height, Index width, bool channels_last, bool paired = false)
      : values(job.batch * job.channels * bands * height * width) {
    for (T& value : values) value = T(generator() / 2147483648.0 - 1);
    const Index column = (1 + paired) * (channels_last ? job.channels : 1), band = height * width * column;
    const Index channel = channels_last ? 1 + paired : bands * height * width;
    array = {values.data(), WORKING, job.channels * bands * height * width, channel, band, 0, width * column, column, paired};
  }

  Index at(Index image, Index channel, Index band, Index row, Index column) const {
    return image * array.batch + channel * array.channel + (band >> array.paired) * array.band + (band & array.paired) +
           row * array.row + column * array.column;
  }
};

Index reflected(Index position, Index length) {
  while (position < 0 || position >= length) position = position < 0 ? -1 - position : 2 * length - 1 - position;
  return position;
}

// The sample under one tap, or -1 for a zero.
Index sample(const Level& level, const Axis& axis, Index coefficient, Index tap) {
  Index position = 2 * coefficient + tap - axis.before;
  if (level.edges == WRAP) position = (position + 2 * axis.outputs * level.taps) % (2 * axis.outputs);
  if (level.edges == MIRROR) position = reflected(position, 2 * axis.outputs);
  return level.adds_mirrored ? reflected(position, axis.length) : position < axis.length ? position : -1;
}

// Call entry(filter, coefficient, pixel, tap) for each entry of a level's matrix.
template <class T, class Entry>
void each_entry(const Job& job, const Level& level, const Tensor<T>& x, const Tensor<T>& bands, const Tensor<T>& low,
                const Entry& entry) {
  for (Index a = 0; a < level.rows.outputs * level.columns.outputs; a++)
    for (Index tap = 0, row = a / level.columns.outputs; tap < level.taps * level.taps; tap++) {
      const Index column = a % level.columns.outputs;
      const Index down = sample(level, level.rows, row, tap / level.taps);
      const Index across = sample(level, level.columns, column, tap % level.taps);
      for (Index plane = 0; plane < job.batch * job.channels && down >= 0 && across >= 0; plane++)
        for (Index j = 0, image = plane / job.channels, channel = plane % job.channels; j < level.count; j++)
          entry(j, j ? bands.at(image, channel, j - 1, row, column) : low.at(image, channel, 0, row, column),
                x.at(image, channel, 0, down, across), j * level.taps * level.taps + tap);
    }
}

// In units of T's precision at the largest expected value.
template <class T>
double distance(const std::vector<T>& ours, const std::vector<double>& expected) {
  double worst = 0, largest = 1;
  for (std::size_t i = 0; i < ours.size(); i++) {
    worst = std::isfinite(ours[i]) ? std::max(worst, std::abs(ours[i] - expected[i])) : HUGE_VAL;
    largest = std::max(largest, std::abs(expected[i]));
  }
  return worst / largest / std::numeric_limits<T>::epsilon();
}

template <class T>
double try_random_case(const Wavelet& wavelet) {
  constexpr Index CHANNELS[] = {1, 1, 3, 8, 16, 19, 37};
  Job job{};
  job.batch = pick(1, 2), job.channels = CHANNELS[pick(0, 6)], job.threads = pick(1, 4);
  const Index n = wavelet.side, unit = pick(0, 1) ? 4 : 1, depth = wavelet.is_dense ? 1 : pick(1, 2);
  Index height = unit * pick(1, 20 / unit), width = unit * pick(1, (pick(0, 3) ? 20 : 1500 / job.channels) / unit);
  if (pick(0, 1)) std::swap(height, width);
  const Edges edges = pick(0, 1) ? WRAP : n % 4 && pick(0, 1) ? MIRROR : OPEN;
  const bool channels_last = pick(0, 1), adds_mirrored = pick(0, 1), paired = pick(0, 1);
  const auto axis = [&](Index length) {
    return edges == OPEN ? Axis{length, n - 1, (length + n) / 2} : Axis{length, n / 2 - 1, (length + 1) / 2};
  };

  const std::vector<T> programs(wavelet.programs.begin(), wavelet.programs.end());
  std::vector<Tensor<T>> images, bands;
  images.reserve(depth + 1), bands.reserve(depth);
  job.image = images.emplace_back(job, 1, height, width, channels_last).array;
  for (Index i = 0; i < depth; i++) {
    const Axis rows = axis(height), columns = axis(width);
    height = rows.outputs, width = columns.outputs;
    const Array array = bands.emplace_back(job, wavelet.count - 1, height, width, channels_last, paired).array;
    job.levels.push_back({programs.data(), wavelet.count, array, rows, columns, n, edges, adds_mirrored});
    job.low = images.emplace_back(job, 1, height, width, channels_last).array;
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
    each(0, [&](Index j, Index at, Index pixel, Index tap) {
      expected[tap] += double((j ? bands[0] : images[1]).values[at]) * images[0].values[pixel];
    });
    std::sort(gradient.begin(), gradient.end()), std::sort(expected.begin(), expected.end());
    worst = distance(gradient, expected);
  }

  run(SYNTHESIS);
  std::vector<double> x(images.back().values.begin(), images.back().values.end());
  for (Index i = depth; i--;) {
    std::vector<double> finer(images[i].values.size());
    each(i, [&](Index j, Index at, Index pixel, Index tap) {
      finer[pixel] += wavelet.taps[tap] * (j ? bands[i].values[at] : x[at]);
    });
    x = finer;
  }
  worst = std::max(worst, distance(images[0].values, x));

  for (Tensor<T>& level : bands) std::fill(level.values.begin(), level.values.end(), NAN);
  std::fill(images.back().values.begin(), images.back().values.end(), NAN);
  run(ANALYSIS);
  for (Index i = 0; i < depth; i++) {
    std::vector<double> coarser(images[i + 1].values.size()), expected(bands[i].values.size());
    each(i, [&](Index j, Index at, Index pixel, Index tap) {
      (j ? expected : coarser)[at] += wavelet.taps[tap] * x[pixel];
    });
    worst = std::max(worst, distance(bands[i].values, expected));
    x = coarser;
  }
  return std::max(worst, distance(images.back().values, x));
}

}  // namespace

int main(int, char** arguments) {
  constexpr double TOLERANCE = 100;
  const int cases = std::atoi(arguments[1]);
  const std::vector<Wavelet> wavelets = read_wavelets(arguments[2]);
  double worst = 0;
  for (int i = 0; i < cases; i++) {
    const Wavelet& wavelet = wavelets.at(i / 2 % wavelets.size());
    worst = std::max(worst, i % 2 ? try_random_case<double>(wavelet) : try_random_case<float>(wavelet));
  }
  std::printf("%d cases, the largest error %.1f times the precision\n", cases, worst);
  return worst < TOLERANCE ? 0 : 1;
}
