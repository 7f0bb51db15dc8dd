// The network of cleanup.py.
//
// It runs down a window of the picture. Each layer makes a few rows when the next one asks for them and forgets the old
// ones, so the feature maps stay in the cache.
#pragma once

#include "convolutions.h"

namespace qdwt {
namespace {

class CleanupWindow {
 public:
  static constexpr int FOLDED = 12, PADDED = 16, FINE_CHANNELS = 32, COARSE_CHANNELS = 48;

  // The window's corner and size are multiples of 4, and it may reach up to 3 pixels past the picture.
  CleanupWindow(const CleanupJob& job, Arena& zeros, Index top, Index left, Index height, Index width)
      : job_(job), top_(top), left_(left), width_(width),
        folded_(zeros, height / 2, width / 2, PADDED, SHORT),
        head_(zeros, height / 2, width / 2, FINE_CHANNELS, LONG),
        joined_(zeros, height / 2, width / 2, FINE_CHANNELS, SHORT),
        merged_(zeros, height / 2, width / 2, FINE_CHANNELS, SHORT),
        tail_(zeros, height / 2, width / 2, PADDED, TILE),
        coarse_{coarse_map(zeros, height), coarse_map(zeros, height), coarse_map(zeros, height),
                coarse_map(zeros, height), coarse_map(zeros, height)},
        scratch_(zeros.take(convolution_scratch(COARSE_CHANNELS))),
        column_sums_(zeros.take(width + 2 * REACH)), details_(zeros.take(width)) {}

  // Writes the error for these rows and columns of the picture.
  void write(Index top, Index bottom, Index left, Index right) {
    for (Index y = top; y < bottom; y++) {
      need_tail((y - top_) / 2);
      const float* row = tail_.row((y - top_) / 2) + 2 * (y % 2);
      for (Index colour = 0; colour < job_.count; colour++) {
        float* out = job_.error + (colour * job_.height + y) * job_.width;
        const float* pair = row + (left - left_) / 2 * PADDED + 4 * colour;
        for (Index x = left; x + 1 < right; x += 2, pair += PADDED) std::memcpy(out + x, pair, 2 * sizeof(float));
        if (right % 2) out[right - 1] = *pair;
        for (Index x = left; x < right; x++) out[x] = limit(out[x], 1);
      }
    }
  }

 private:
  static constexpr int SHORT = 12, LONG = 48;  // rows kept; the head's wait for all the coarse layers
  static constexpr int REACH = 4, SIDE = 2 * REACH + 1, MAX_DETAIL = 16;

  static INLINE float limit(float x, float size) { return std::max(-size, std::min(x, size)); }
  static bool lacks(const FeatureMap& map, Index y) { return map.ready <= std::min(y, map.height - 1); }

  FeatureMap coarse_map(Arena& zeros, Index height) const {
    return {zeros, height / 4, width_ / 4, COARSE_CHANNELS, SHORT + TILE};
  }

  void need_tail(Index y) {
    while (lacks(tail_, y)) {
      need_merged(tail_.ready + TILE);
      convolve<FINE_CHANNELS, PADDED, Ending::linear>(job_.tail, merged_, tail_, scratch_);
    }
  }

  void need_merged(Index y) {
    while (lacks(merged_, y)) {
      while (lacks(joined_, merged_.ready + TILE)) go_up();
      convolve<FINE_CHANNELS, FINE_CHANNELS, Ending::relu>(job_.merge, joined_, merged_, scratch_);
    }
  }

  // Map 0 is the output of `down`, and the others those of the blocks' four convolutions.
  void need_coarse(int number, Index y) {
    FeatureMap& map = coarse_[number];
    while (lacks(map, y)) {
      if (number == 0) {
        go_down();
        continue;
      }
      need_coarse(number - 1, map.ready + TILE);
      const Convolution& layer = job_.blocks[number - 1];
      FeatureMap& in = coarse_[number - 1];
      constexpr int CHANNELS = COARSE_CHANNELS;
      if (number % 2) convolve<CHANNELS, CHANNELS, Ending::relu>(layer, in, map, scratch_);
      else convolve<CHANNELS, CHANNELS, Ending::added>(layer, in, map, scratch_, &coarse_[number - 2]);
    }
  }

  void need_head(Index y) {
    while (lacks(head_, y)) {
      while (lacks(folded_, head_.ready + TILE)) fold_details();
      convolve<FOLDED, FINE_CHANNELS, Ending::relu>(job_.head, folded_, head_, scratch_);
    }
  }

  // One coarse row from two fine ones. Two neighbouring pixels are 64 inputs in a row.
  NOINLINE void go_down() {
    constexpr Index INPUTS = 2 * FINE_CHANNELS, OUTPUTS = COARSE_CHANNELS;
    FeatureMap& map = coarse_[0];
    const Index y = map.ready++, width = map.width;
    need_head(2 * y + 1);
    const float *upper = head_.row(2 * y), *lower = head_.row(2 * y + 1), *biases = job_.down.biases;
    float *out = map.row(y), *sums = scratch_, *more = sums + ROWS * PANEL;
    for (Index x = 0; x < width; x += ROWS)
      for (Index panel = 0; panel < OUTPUTS; panel += PANEL) {
        const float* weights = job_.down.weights + panel * 2 * INPUTS;
        multiply(upper + x * INPUTS, INPUTS, weights, INPUTS, sums);
        multiply(lower + x * INPUTS, INPUTS, weights + INPUTS * PANEL, INPUTS, more);
        for (Index i = 0; i < std::min(ROWS, width - x); i++)
          UNROLL for (Index c = 0; c < PANEL; c += L) {
            const Floats sum = Floats::load(sums + i * PANEL + c) + Floats::load(more + i * PANEL + c);
            (sum + Floats::load(biases + panel + c)).store(out + (x + i) * OUTPUTS + panel + c);
          }
      }
  }

  // One fine row from half of a coarse one, joined with the head's.
  NOINLINE void go_up() {
    constexpr Index INPUTS = COARSE_CHANNELS, OUTPUTS = 2 * FINE_CHANNELS;
    FeatureMap& in = coarse_[4];
    const Index y = joined_.ready++, width = in.width;
    need_coarse(4, y / 2);
    const float *weights = job_.up.weights + y % 2 * INPUTS * OUTPUTS, *biases = job_.up.biases + y % 2 * OUTPUTS;
    const float *coarse = in.row(y / 2), *fine = head_.row(y);
    float *sums = scratch_, *out = joined_.row(y);
    for (Index x = 0; x < width; x += ROWS)
      for (Index panel = 0; panel < OUTPUTS; panel += PANEL) {
        for (Index i = 0; i < ROWS; i++) PREFETCH(fine + (x + i) * OUTPUTS + panel);
        multiply(coarse + x * INPUTS, INPUTS, weights + panel * INPUTS, INPUTS, sums);
        for (Index i = 0; i < std::min(ROWS, width - x); i++)
          UNROLL for (Index c = 0; c < PANEL; c += L) {
            const Index at = (x + i) * OUTPUTS + panel + c;
            const Floats sum = Floats::load(sums + i * PANEL + c) + Floats::load(biases + panel + c);
            (sum + Floats::load(fine + at)).max(Floats::splat(0)).store(out + at);
          }
      }
  }

  NOINLINE void fold_details() {
    const Index y = folded_.ready++;
    float* out = folded_.row(y);
    for (Index colour = 0; colour < job_.count; colour++)
      for (int r = 0; r < 2; r++) {
        find_details(colour, top_ + 2 * y + r);
        float* pair = out + 4 * colour + 2 * r;
        for (const float *from = details_, *end = from + width_; from < end; from += 2, pair += PADDED)
          std::memcpy(pair, from, 2 * sizeof(float));
      }
  }

  // A row of the picture, less the mean of the 9x9 samples around each.
  void find_details(Index colour, Index y) {
    const float *corner = job_.colours + colour * job_.colour_step + left_, *rows[SIDE];
    for (int i = 0; i < SIDE; i++)
      rows[i] = corner + std::clamp<Index>(y + i - REACH, 0, job_.height - 1) * job_.row_step;
    const Index inside = std::min(width_, job_.width - left_);
    float *__restrict sums = column_sums_ + REACH, *__restrict details = details_;
    for (Index x = 0; x < inside; x++) {
      float sum = rows[0][x];
      UNROLL for (int i = 1; i < SIDE; i++) sum += rows[i][x];
      sums[x] = sum;
    }
    std::fill(sums - REACH, sums, sums[0]);
    std::fill(sums + inside, sums + width_ + REACH, sums[inside - 1]);
    std::copy_n(rows[REACH], inside, details);
    std::fill(details + inside, details + width_, details[inside - 1]);
    for (Index x = 0; x < width_; x++) {
      float sum = 0;
      UNROLL for (int i = -REACH; i <= REACH; i++) sum += sums[x + i];
      details[x] = limit(details[x] - sum * (1.f / (SIDE * SIDE)), MAX_DETAIL);
    }
  }

  const CleanupJob& job_;
  Index top_, left_, width_;
  FeatureMap folded_, head_, joined_, merged_, tail_, coarse_[5];
  float *scratch_, *column_sums_, *details_;
};

// The windows depend on the picture's size alone, so that the number of threads changes no rounding.
void estimate_error(const CleanupJob& job, Scratch& scratch) {
  constexpr Index HALO = 32, MAX_SIDE = 512, MIN_SIDE = 128;
  const Index across = divide_up(job.width, MAX_SIDE), least = divide_up(job.height, (across > 1 ? 3 : 1) * MAX_SIDE);
  const Index down = least + (across * least % 2 && job.height >= 2 * MIN_SIDE);  // an even number divides better
  const auto cut = [](Index side, Index part, Index parts) { return divide_up(side, 4) * part / parts * 4; };

  Arena widest{nullptr};
  CleanupWindow(job, widest, 0, 0, 0, cut(job.width, 1, across) + 4 + 2 * HALO);
  const Index threads = std::min<Index>(job.threads, down * across);
  auto* memory = static_cast<float*>(scratch.reserve(threads * widest.used * sizeof(float)));

  run_team(threads, [&](Worker& worker, Index seat) {
    worker.share(down * across, [&](Index number) {
      const Index top = cut(job.height, number / across, down), bottom = cut(job.height, number / across + 1, down);
      const Index left = cut(job.width, number % across, across), right = cut(job.width, number % across + 1, across);
      const Index y = std::max<Index>(top - HALO, 0), height = std::min(bottom + HALO, cut(job.height, 1, 1)) - y;
      const Index x = std::max<Index>(left - HALO, 0), width = std::min(right + HALO, cut(job.width, 1, 1)) - x;
      Arena own{memory + seat * widest.used};
      CleanupWindow window(job, own, y, x, height, width);
      std::fill_n(own.memory, own.used, 0.f);
      window.write(top, std::min(bottom, job.height), left, std::min(right, job.width));
    });
  });
}

}  // namespace
}  // namespace qdwt
