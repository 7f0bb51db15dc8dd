// 3×3 convolutions by Winograd's F(4×4, 3×3), as in Lavin and Gray (2016), with a quarter of the multiplications.
//
// A tile of 4×4 results depends on 6×6 pixels. Those and the weights are each transformed to 36 points, where the
// convolution is one matrix product over the channels for each point. A vector's lanes are channels. Tiles go in
// groups that stay in the cache:
//
//   pixels ─ transform ─ [point][tile][input] ─┬─ product ─ [point][tile][panel's output] ─ transform ─ results
//   weights ─ transform ─ [panel][point][input][panel's output]
#pragma once

#include "_native/lanes.h"

namespace qdwt {
namespace {

constexpr Index TILE = 4, PATCH = TILE + 2, POINTS = PATCH * PATCH;
constexpr Index L = LANES<Floats>;
constexpr Index PANEL = 2 * L;   // outputs that are multiplied at a time
constexpr Index ROWS = 6;        // and tiles, so that the sums fill twelve registers
constexpr Index GROUP = 2 * ROWS;
constexpr Index LINE = CACHE_LINE / sizeof(float);
constexpr Index SKEW = LINE;  // between points, or they would all compete for one cache set
constexpr Index PRODUCT_STEP = GROUP * PANEL + SKEW;

// The three transforms along one axis, at the points 0, ±1, ±2 and infinity.

INLINE void transform_pixels(const Floats (&d)[PATCH], Floats (&to)[PATCH]) {
  const Floats two = Floats::splat(2), four = Floats::splat(4);
  const Floats even1 = d[4].minus(four, d[2]), odd1 = d[3].minus(four, d[1]), even2 = d[4] - d[2], odd2 = d[3] - d[1];
  to[0] = even2.plus(four, d[0] - d[2]);
  to[1] = even1 + odd1, to[2] = even1 - odd1;
  to[3] = even2.plus(two, odd2), to[4] = even2.minus(two, odd2);
  to[5] = (d[5] - d[3]).minus(four, odd2);
}

INLINE void transform_weights(const Floats (&g)[3], Floats (&to)[PATCH]) {
  const Floats sixth = Floats::splat(1.f / 6), quarter = Floats::splat(0.25f), half = Floats::splat(0.5f);
  const Floats even1 = Floats::splat(0) - g[0] - g[2], even2 = g[2].plus(quarter, g[0]);
  to[0] = quarter * g[0];
  to[1] = sixth * (even1 - g[1]), to[2] = sixth * (even1 + g[1]);
  to[3] = sixth * even2.plus(half, g[1]), to[4] = sixth * even2.minus(half, g[1]);
  to[5] = g[2];
}

INLINE void transform_products(const Floats (&m)[PATCH], Floats (&to)[TILE]) {
  const Floats even1 = m[1] + m[2], odd1 = m[1] - m[2], even2 = m[3] + m[4], odd2 = m[3] - m[4];
  to[0] = m[0] + even1 + even2;
  to[1] = odd1.plus(Floats::splat(2), odd2);
  to[2] = even1.plus(Floats::splat(4), even2);
  to[3] = (odd1 + m[5]).plus(Floats::splat(8), odd2);
}

// One of them down the columns and then along the rows of a square of vectors. The result's are `to_step` apart.
template <Index IN, Index OUT, void TRANSFORM(const Floats (&)[IN], Floats (&)[OUT])>
INLINE void on_both_axes(const float* from, Index row_step, Index step, float* to, Index to_step) {
  Floats halfway[OUT][IN], before[IN], after[OUT];
  UNROLL for (Index column = 0; column < IN; column++) {
    UNROLL for (Index row = 0; row < IN; row++) before[row] = Floats::load(from + row * row_step + column * step);
    TRANSFORM(before, after);
    UNROLL for (Index row = 0; row < OUT; row++) halfway[row][column] = after[row];
  }
  UNROLL for (Index row = 0; row < OUT; row++) {
    TRANSFORM(halfway[row], after);
    UNROLL for (Index column = 0; column < OUT; column++) after[column].store(to + (row * OUT + column) * to_step);
  }
}

// to[ROWS][PANEL] = left[ROWS][depth] × right[depth][PANEL]
INLINE void multiply(const float* left, Index left_step, const float* right, Index depth, float* to) {
  Floats sums[ROWS][2];
  UNROLL for (Index row = 0; row < ROWS; row++) sums[row][0] = sums[row][1] = Floats::splat(0);
  for (Index i = 0; i < depth; i++) {
    const Floats first = Floats::load(right + i * PANEL), second = Floats::load(right + i * PANEL + L);
    UNROLL for (Index row = 0; row < ROWS; row++) {
      const Floats factor = Floats::splat(left[row * left_step + i]);
      sums[row][0] = sums[row][0].plus(factor, first), sums[row][1] = sums[row][1].plus(factor, second);
    }
  }
  UNROLL for (Index row = 0; row < ROWS; row++)
    sums[row][0].store(to + row * PANEL), sums[row][1].store(to + row * PANEL + L);
}

template <class To, class From>
INLINE To same_bits(From from) {
  To to;
  std::memcpy(&to, &from, sizeof to);
  return to;
}

// x / (1 + exp(-x)) to within 1e-6, with no branch, so that compilers vectorise a loop over it.
INLINE float silu(float x) {
  constexpr float LOG2_E = 1.44269504f, ROUNDER = 3 << 22, LARGEST = 40;
  constexpr int MANTISSA_BITS = 23;
  const std::int32_t size_bits = same_bits<std::int32_t>(x) & INT32_MAX, most_bits = same_bits<std::int32_t>(LARGEST);
  const std::int32_t excess = size_bits - most_bits;
  const float power = -LOG2_E * same_bits<float>(most_bits + (excess & excess >> 31));  // of min(|x|, LARGEST)
  const float whole = power + ROUNDER, f = power - (whole - ROUNDER);  // the sum's last bits hold the integer
  const float two_to_f =
      1 + f * (0.693147182f + f * (0.240223490f + f * (0.0555035694f + f * (0.00966636837f + f * 0.00133908633f))));
  const float decay =  // exp(-|x|)
      same_bits<float>(same_bits<std::uint32_t>(two_to_f) + (same_bits<std::uint32_t>(whole) << MANTISSA_BITS));
  const float above = 0.5f * (x + same_bits<float>(size_bits));
  return (above + (x - above) * decay) / (1 + decay);
}

class Winograd {
 public:
  explicit Winograd(const Convolution& job)
      : job(job),
        across(divide_up(job.width, TILE)),
        down(divide_up(job.height, TILE)),
        tiles(job.batch * down * across),
        panels(divide_up(job.outputs, PANEL)),
        padded(divide_up(job.inputs, L) * L),
        pixel_step(GROUP * padded + SKEW) {}

  Index weight_floats() const { return panels * POINTS * job.inputs * PANEL; }
  Index thread_floats() const { return POINTS * (pixel_step + PRODUCT_STEP + padded); }

  void prepare_panel(Index panel, float* weights) const {
    const Index count = std::min(PANEL, job.outputs - panel * PANEL);
    float taps[9][PANEL] = {};
    for (Index input = 0; input < job.inputs; input++) {
      for (Index i = 0; i < count; i++)
        for (Index tap = 0; tap < 9; tap++) taps[tap][i] = job.weight[((panel * PANEL + i) * job.inputs + input) * 9 + tap];
      float* to = weights + (panel * POINTS * job.inputs + input) * PANEL;
      for (Index lane = 0; lane < PANEL; lane += L)
        on_both_axes<3, PATCH, transform_weights>(taps[0] + lane, 3 * PANEL, PANEL, to + lane, job.inputs * PANEL);
    }
  }

  void convolve_group(Index group, const float* weights, float* scratch) const {
    float *pixels = scratch, *products = pixels + POINTS * pixel_step, *patch = products + POINTS * PRODUCT_STEP;
    const Index count = std::min(GROUP, tiles - group * GROUP);
    Corner corners[GROUP];
    for (Index i = 0; i < divide_up(count, ROWS) * ROWS; i++) {  // the last tile fills up the last rows
      corners[i] = corner(group * GROUP + std::min(i, count - 1));
      read_tile(corners[i], pixels + i * padded, patch);
    }
    const Index next = corner(std::min((group + 1) * GROUP, tiles - 1)).pixel;
    for (Index panel = 0; panel < panels; panel++) {
      for (Index point = 0; point < POINTS; point++) {
        const float *left = pixels + point * pixel_step, *right = weights + (panel * POINTS + point) * job.inputs * PANEL;
        prefetch(next, panel * POINTS + point);
        for (Index i = 0; i < count; i += ROWS)
          multiply(left + i * padded, padded, right, job.inputs, products + point * PRODUCT_STEP + i * PANEL);
      }
      for (Index i = 0; i < count; i++) write_tile(corners[i], panel, products + i * PANEL);
    }
  }

  struct Corner {
    Index row, column, pixel;  // in its image, and counted through the batch
  };

  Corner corner(Index tile) const {
    const Index image = tile / (down * across), row = tile / across % down * TILE, column = tile % across * TILE;
    return {row, column, (image * job.height + row) * job.width + column};
  }

  // The products leave the memory idle, so before each of them, fetch a share of what the group at `pixel` will touch.
  INLINE void prefetch(Index pixel, Index share) const {
    prefetch_rows(job.x, job.inputs, pixel - job.width, PATCH, share);
    if (job.addend) prefetch_rows(job.addend, job.outputs, pixel, TILE, share);
    prefetch_rows(job.result, job.outputs, pixel, TILE, share);
  }

  INLINE void prefetch_rows(const float* images, Index channels, Index pixel, Index rows, Index share) const {
    const Index row_step = job.width * channels, run = GROUP * TILE * channels;
    if (pixel < 0 || pixel + rows * job.width + GROUP * TILE > job.batch * job.height * job.width) return;
    for (Index i = share * LINE; i < run; i += panels * POINTS * LINE)
      for (Index row = 0; row < rows; row++) PREFETCH(images + pixel * channels + row * row_step + i);
  }

  // The last vector of a pixel may run on into the next ones. Those lanes are never multiplied.
  void read_tile(Corner at, float* to, float* patch) const {
    Index step = job.inputs, row_step = job.width * step;
    const float* from = patch;
    const bool has_row_below = at.row + PATCH <= job.height && row_step >= L;
    if (at.row > 0 && at.column > 0 && has_row_below && at.column + TILE < job.width) {
      from = job.x + (at.pixel - job.width - 1) * step;
    } else {
      copy_with_zeros(at, patch);
      step = padded, row_step = PATCH * padded;
    }
    for (Index input = 0; input < job.inputs; input += L)
      on_both_axes<PATCH, PATCH, transform_pixels>(from + input, row_step, step, to + input, pixel_step);
  }

  void copy_with_zeros(Corner at, float* patch) const {
    std::memset(patch, 0, POINTS * padded * sizeof(float));
    for (Index y = at.row ? -1 : 0; y <= TILE && at.row + y < job.height; y++)
      for (Index x = at.column ? -1 : 0; x <= TILE && at.column + x < job.width; x++)
        std::memcpy(patch + ((y + 1) * PATCH + x + 1) * padded, job.x + (at.pixel + y * job.width + x) * job.inputs,
                    job.inputs * sizeof(float));
  }

  void write_tile(Corner at, Index panel, const float* products) const {
    alignas(CACHE_LINE) float tile[TILE * TILE * PANEL];
    for (Index lane = 0; lane < PANEL; lane += L)
      on_both_axes<PATCH, TILE, transform_products>(products + lane, PATCH * PRODUCT_STEP, PRODUCT_STEP, tile + lane, PANEL);
    if (job.activate)
      for (float& value : tile) value = silu(value);

    const auto [addend, result, width, outputs] = Target{job.addend, job.result, job.width, job.outputs};
    const Index count = std::min(PANEL, outputs - panel * PANEL);
    const Index rows = std::min(TILE, job.height - at.row), columns = std::min(TILE, width - at.column);
    for (Index y = 0; y < rows; y++)
      for (Index x = 0; x < columns; x++) {
        const float* from = tile + (y * TILE + x) * PANEL;
        const Index start = (at.pixel + y * width + x) * outputs + panel * PANEL;
        if (count < PANEL) {
          for (Index i = 0; i < count; i++) result[start + i] = addend ? from[i] + addend[start + i] : from[i];
          continue;
        }
        UNROLL for (Index i = 0; i < PANEL; i += L) {
          const Floats value = Floats::load(from + i);
          (addend ? value + Floats::load(addend + start + i) : value).store(result + start + i);
        }
      }
  }

  struct Target {  // copied, since a vector's store might otherwise have changed the job
    const float* addend;
    float* result;
    Index width, outputs;
  };

  const Convolution job;
  const Index across, down, tiles, panels, padded, pixel_step;
};

void convolve(const Convolution& job, Scratch& scratch) {
  const Winograd plan(job);
  const Index groups = divide_up(plan.tiles, GROUP), threads = std::min(job.threads, groups);
  auto* weights = static_cast<float*>(scratch.reserve((plan.weight_floats() + threads * plan.thread_floats()) * sizeof(float)));
  run_team(threads, [&](Worker& worker, Index seat) {
    float* own = weights + plan.weight_floats() + seat * plan.thread_floats();
    worker.share(plan.panels, [&](Index panel) { plan.prepare_panel(panel, weights); });
    worker.share(groups, [&](Index group) { plan.convolve_group(group, weights, own); });
  });
}

}  // namespace
}  // namespace qdwt
