// 3×3 convolutions of whole images, by the steps of _native/winograd.h. Tiles go in groups that stay in the cache:
//
//   pixels ─ transform ─ [point][tile][input] ─┬─ product ─ [point][tile][panel's output] ─ transform ─ results
//   weights ─ transform ─ [panel][point][input][panel's output]
#pragma once

#include "_native/exponentials.h"
#include "_native/winograd.h"

namespace qdwt {
namespace {

constexpr Index AT_ONCE = 2 * ROWS;  // tiles; with a whole `GROUP`, what is prefetched would not stay in the cache
constexpr Index LINE = CACHE_LINE / sizeof(float);
static_assert(AT_ONCE <= GROUP);

INLINE void transform_weights(const Floats (&g)[3], Floats (&to)[PATCH]) {
  const Floats sixth = Floats::splat(1.f / 6), quarter = Floats::splat(0.25f), half = Floats::splat(0.5f);
  const Floats even1 = Floats::splat(0) - g[0] - g[2], even2 = g[2].plus(quarter, g[0]);
  to[0] = quarter * g[0];
  to[1] = sixth * (even1 - g[1]), to[2] = sixth * (even1 + g[1]);
  to[3] = sixth * even2.plus(half, g[1]), to[4] = sixth * even2.minus(half, g[1]);
  to[5] = g[2];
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
        pixel_step(AT_ONCE * padded + SKEW) {}

  Index weight_floats() const { return panels * POINTS * job.inputs * PANEL; }
  Index thread_floats() const { return POINTS * (pixel_step + PRODUCT_STEP + padded); }

  void prepare_panel(Index panel, float* weights) const {
    const Index count = std::min(PANEL, job.outputs - panel * PANEL);
    float taps[9][PANEL] = {};
    for (Index input = 0; input < job.inputs; input++) {
      for (Index i = 0; i < count; i++)
        for (Index tap = 0; tap < 9; tap++)
          taps[tap][i] = job.weight[((panel * PANEL + i) * job.inputs + input) * 9 + tap];
      float* to = weights + (panel * POINTS * job.inputs + input) * PANEL;
      for (Index lane = 0; lane < PANEL; lane += L)
        on_both_axes<3, PATCH, transform_weights>(taps[0] + lane, 3 * PANEL, PANEL, to + lane, job.inputs * PANEL);
    }
  }

  void convolve_group(Index group, const float* weights, float* scratch) const {
    float *pixels = scratch, *products = pixels + POINTS * pixel_step, *patch = products + POINTS * PRODUCT_STEP;
    const Index count = std::min(AT_ONCE, tiles - group * AT_ONCE);
    Corner corners[AT_ONCE];
    for (Index i = 0; i < divide_up(count, ROWS) * ROWS; i++) {  // the last tile fills up the last rows
      corners[i] = corner(group * AT_ONCE + std::min(i, count - 1));
      read_tile(corners[i], pixels + i * padded, patch);
    }
    const Index next = corner(std::min((group + 1) * AT_ONCE, tiles - 1)).pixel;
    for (Index panel = 0; panel < panels; panel++) {
      for (Index point = 0; point < POINTS; point++) {
        const float* left = pixels + point * pixel_step;
        const float* right = weights + (panel * POINTS + point) * job.inputs * PANEL;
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
    prefetch_rows(job.result, job.outputs, pixel, TILE, share);
  }

  INLINE void prefetch_rows(const float* images, Index channels, Index pixel, Index rows, Index share) const {
    const Index row_step = job.width * channels, run = AT_ONCE * TILE * channels;
    if (pixel < 0 || pixel + rows * job.width + AT_ONCE * TILE > job.batch * job.height * job.width) return;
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
      on_both_axes<PATCH, TILE, transform_products>(products + lane, PATCH * PRODUCT_STEP, PRODUCT_STEP,
                                                    tile + lane, PANEL);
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
  const Index groups = divide_up(plan.tiles, AT_ONCE), threads = std::min(job.threads, groups);
  const Index floats = plan.weight_floats() + threads * plan.thread_floats();
  auto* weights = static_cast<float*>(scratch.reserve(floats * sizeof(float)));
  run_team(threads, [&](Worker& worker, Index seat) {
    float* own = weights + plan.weight_floats() + seat * plan.thread_floats();
    worker.share(plan.panels, [&](Index panel) { plan.prepare_panel(panel, weights); });
    worker.share(groups, [&](Index group) { plan.convolve_group(group, weights, own); });
  });
}

}  // namespace
}  // namespace qdwt
