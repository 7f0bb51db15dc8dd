// The steps of a 3×3 convolution by Winograd's F(4×4, 3×3), as in Lavin and Gray (2016).
//
// A tile of 4×4 results depends on 6×6 pixels. Those and the weights are each transformed to 36 points, where the
// convolution is one matrix product over the channels for each point. That takes a quarter of the multiplications.
// A vector's lanes are channels. Include this after BEGIN_TARGET.
#pragma once

#include "lanes.h"

namespace qdwt {
namespace {

constexpr Index TILE = 4, PATCH = TILE + 2, POINTS = PATCH * PATCH;
constexpr Index L = LANES<Floats>;
constexpr Index PANEL = 2 * L;  // outputs that are multiplied at a time
constexpr Index ROWS = 6;       // and tiles, so that the sums fill twelve registers
constexpr Index GROUP = 3 * ROWS;                   // tiles that share one reading of the weights
constexpr Index SKEW = CACHE_LINE / sizeof(float);  // between points, or they would all compete for one cache set
constexpr Index PRODUCT_STEP = GROUP * PANEL + SKEW;

// The transforms along one axis, at the points 0, ±1, ±2 and infinity.

INLINE void transform_pixels(const Floats (&d)[PATCH], Floats (&to)[PATCH]) {
  const Floats two = Floats::splat(2), four = Floats::splat(4);
  const Floats even1 = d[4].minus(four, d[2]), odd1 = d[3].minus(four, d[1]), even2 = d[4] - d[2], odd2 = d[3] - d[1];
  to[0] = even2.plus(four, d[0] - d[2]);
  to[1] = even1 + odd1, to[2] = even1 - odd1;
  to[3] = even2.plus(two, odd2), to[4] = even2.minus(two, odd2);
  to[5] = (d[5] - d[3]).minus(four, odd2);
}

INLINE void transform_products(const Floats (&m)[PATCH], Floats (&to)[TILE]) {
  const Floats even1 = m[1] + m[2], odd1 = m[1] - m[2], even2 = m[3] + m[4], odd2 = m[3] - m[4];
  to[0] = m[0] + even1 + even2;
  to[1] = odd1.plus(Floats::splat(2), odd2);
  to[2] = even1.plus(Floats::splat(4), even2);
  to[3] = (odd1 + m[5]).plus(Floats::splat(8), odd2);
}

// One of them down the columns and then along the rows of a square of vectors. Its rows start `offset` after `rows`,
// and the result's vectors are `to_step` apart.
template <Index IN, Index OUT, void TRANSFORM(const Floats (&)[IN], Floats (&)[OUT])>
INLINE void on_both_axes(const float* const (&rows)[IN], Index offset, Index step, float* to, Index to_step) {
  Floats halfway[OUT][IN], before[IN], after[OUT];
  UNROLL for (Index column = 0; column < IN; column++) {
    UNROLL for (Index row = 0; row < IN; row++) before[row] = Floats::load(rows[row] + offset + column * step);
    TRANSFORM(before, after);
    UNROLL for (Index row = 0; row < OUT; row++) halfway[row][column] = after[row];
  }
  UNROLL for (Index row = 0; row < OUT; row++) {
    TRANSFORM(halfway[row], after);
    UNROLL for (Index column = 0; column < OUT; column++) after[column].store(to + (row * OUT + column) * to_step);
  }
}

// The same for rows that are `row_step` apart.
template <Index IN, Index OUT, void TRANSFORM(const Floats (&)[IN], Floats (&)[OUT])>
INLINE void on_both_axes(const float* from, Index row_step, Index step, float* to, Index to_step) {
  const float* rows[IN];
  UNROLL for (Index row = 0; row < IN; row++) rows[row] = from + row * row_step;
  on_both_axes<IN, OUT, TRANSFORM>(rows, 0, step, to, to_step);
}

// to[COUNT][PANEL] = left[COUNT][depth] × right[depth][PANEL]
template <Index COUNT = ROWS>
INLINE void multiply(const float* left, Index left_step, const float* right, Index depth, float* to) {
  Floats sums[COUNT][2];
  UNROLL for (Index row = 0; row < COUNT; row++) sums[row][0] = sums[row][1] = Floats::splat(0);
  for (Index i = 0; i < depth; i++) {
    const Floats first = Floats::load(right + i * PANEL), second = Floats::load(right + i * PANEL + L);
    UNROLL for (Index row = 0; row < COUNT; row++) {
      const Floats factor = Floats::splat(left[row * left_step + i]);
      sums[row][0] = sums[row][0].plus(factor, first), sums[row][1] = sums[row][1].plus(factor, second);
    }
  }
  UNROLL for (Index row = 0; row < COUNT; row++)
    sums[row][0].store(to + row * PANEL), sums[row][1].store(to + row * PANEL + L);
}

}  // namespace
}  // namespace qdwt
