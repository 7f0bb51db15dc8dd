// Convolutions on rows of pixels whose channels lie side by side.
#pragma once

#include "_native/winograd.h"

namespace qdwt {
namespace {

// Hands out pieces of a stretch of memory. With none, it only counts.
struct Arena {
  float* memory;
  Index used = 0;

  float* take(Index floats) {
    const Index start = std::exchange(used, used + divide_up(floats, SKEW) * SKEW);
    return memory ? memory + start : nullptr;
  }
};

// The latest rows of a feature map, with zeros all around it.
class FeatureMap {
 public:
  const Index height, width, channels;
  Index ready = 0;  // rows made so far

  FeatureMap(Arena& zeros, Index height, Index width, Index channels, Index kept)
      : height(height), width(width), channels(channels), kept_(kept),
        stride_((width + 2 * ROWS + 2) * channels + SKEW), rows_(zeros.take((kept + 1) * stride_)) {}

  float* row(Index y) { return rows_ + (y < 0 || y >= height ? kept_ : y % kept_) * stride_ + channels; }

 private:
  Index kept_, stride_;
  float* rows_;
};

constexpr Index pixel_step(Index channels) { return GROUP * channels + SKEW; }
constexpr Index convolution_scratch(Index channels) { return POINTS * (pixel_step(channels) + PRODUCT_STEP); }

// The products at every point for `count` tiles and one panel. The last few may take in a tile that is not there.
template <Index Inputs, Index Channels>
NOINLINE void multiply_points(const float* pixels, Index count, const float* weights, float* products) {
  for (Index point = 0; point < POINTS; point++, weights += Inputs * PANEL) {
    for (Index i = 0; i < Inputs * PANEL; i += SKEW) PREFETCH(weights + Inputs * PANEL + i);
    const float* left = pixels + point * pixel_step(Channels);
    float* to = products + point * PRODUCT_STEP;
    for (Index rest = count; rest > 0;) {
      const Index taken = rest == ROWS - 1 || rest == ROWS || rest > ROWS + 2 ? ROWS : rest > 2 ? 4 : 2;
      if (taken == ROWS) multiply<ROWS>(left, Channels, weights, Inputs, to);
      else if (taken == 4) multiply<4>(left, Channels, weights, Inputs, to);
      else multiply<2>(left, Channels, weights, Inputs, to);
      left += taken * Channels, to += taken * PANEL, rest -= taken;
    }
  }
}

// What becomes of a convolution's sums.
enum class Ending { linear, relu, added };

// The next four rows of `out`. `in` has `Inputs` channels, rounded up to 8.
template <Index Inputs, Index Outputs, Ending ending>
NOINLINE void convolve(const Convolution& layer, FeatureMap& in, FeatureMap& out, float* scratch,
                       FeatureMap* base = nullptr) {
  constexpr Index CHANNELS = divide_up(Inputs, 8) * 8, STEP = pixel_step(CHANNELS);
  float *pixels = scratch, *products = scratch + POINTS * STEP, *out_rows[TILE];
  const float *in_rows[PATCH], *base_rows[TILE] = {};
  const Index rows = std::min(TILE, out.height - out.ready), width = out.width, tiles = divide_up(width, TILE);
  for (Index y = 0; y < PATCH; y++) in_rows[y] = in.row(out.ready + y - 1);
  for (Index y = 0; y < TILE; y++) out_rows[y] = out.row(out.ready + y);
  for (Index y = 0; y < TILE && base; y++) base_rows[y] = base->row(out.ready + y);

  const Index each = divide_up(tiles, 2 * divide_up(tiles, GROUP)) * 2;  // groups of nearly equal size
  for (Index first = 0; first < tiles; first += each) {
    const Index count = std::min(each, tiles - first);
    for (Index i = 0; i < count; i++)
      for (Index c = 0; c < CHANNELS; c += L)
        on_both_axes<PATCH, PATCH, transform_pixels>(in_rows, ((first + i) * TILE - 1) * CHANNELS + c, CHANNELS,
                                                     pixels + i * CHANNELS + c, STEP);
    for (Index panel = 0; panel < Outputs; panel += PANEL) {
      multiply_points<Inputs, CHANNELS>(pixels, count, layer.weights + panel * POINTS * Inputs, products);
      for (Index i = 0, left = first * TILE; i < count; i++, left += TILE)
        for (Index lane = 0; lane < PANEL; lane += L) {
          Floats tile[TILE][TILE];
          on_both_axes<PATCH, TILE, transform_products>(products + i * PANEL + lane, PATCH * PRODUCT_STEP, PRODUCT_STEP,
                                                        scalars(tile[0]), L);
          const Floats bias = Floats::load(layer.biases + panel + lane);
          UNROLL for (Index y = 0; y < TILE; y++) UNROLL for (Index x = 0; x < TILE; x++) {
            if (y >= rows || left + x >= width) continue;
            const Index at = (left + x) * Outputs + panel + lane;
            Floats sum = tile[y][x] + bias;
            if constexpr (ending == Ending::relu) sum = sum.max(Floats::splat(0));
            if constexpr (ending == Ending::added) sum = sum + Floats::load(base_rows[y] + at);
            sum.store(out_rows[y] + at);
          }
        }
    }
  }
  out.ready += rows;
}

}  // namespace
}  // namespace qdwt
