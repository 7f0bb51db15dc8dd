// Every linear step of the network: a row of cells, each the product of a window of numbers and a matrix.
#pragma once

#include "_native/lanes.h"

namespace qdwt {
namespace {

constexpr Index L = LANES<Floats>, PANEL = 2 * L;
constexpr Index AT_ONCE = L == 16 ? 12 : 6;  // cells, whose sums fill the registers

// Cell i reads `rows` runs of `length` numbers, from first + i × step on.
struct Windows {
  const float* first;
  Index step, length, rows = 1, row_step = 0;
};

// It has a row for each number of a window. `columns` is a multiple of PANEL.
struct Matrix {
  const float* first;
  Index columns, row_step = columns;
};

// What the products are added to: a bias, with a step of 0, or other cells, or the results themselves.
struct Addends {
  const float* first;
  Index step;
};

template <Index CELLS>
NOINLINE void multiply_some(Index cells, Windows in, Matrix matrix, Addends plus, float* out) {
  if constexpr (CELLS > 1)
    if (cells < CELLS) return multiply_some<CELLS - 1>(cells, in, matrix, plus, out);
  for (Index column = 0; column < matrix.columns; column += PANEL) {
    Floats left[CELLS], right[CELLS];
    UNROLL for (Index i = 0; i < CELLS; i++) {
      const float* addend = plus.first + i * plus.step + column;
      left[i] = Floats::load(addend), right[i] = Floats::load(addend + L);
    }
    const float* weights = matrix.first + column;
    for (Index row = 0; row < in.rows; row++) {
      const float* numbers = in.first + row * in.row_step;
      for (Index k = 0; k < in.length; k++, weights += matrix.row_step) {
        const Floats a = Floats::load(weights), b = Floats::load(weights + L);
        UNROLL for (Index i = 0; i < CELLS; i++) {
          const Floats x = Floats::splat(numbers[i * in.step + k]);
          left[i] = left[i].plus(x, a), right[i] = right[i].plus(x, b);
        }
      }
    }
    UNROLL for (Index i = 0; i < CELLS; i++) {
      float* to = out + i * matrix.columns + column;
      left[i].store(to), right[i].store(to + L);
    }
  }
}

inline void multiply(Index cells, Windows in, Matrix matrix, Addends plus, float* out) {
  for (Index groups = divide_up(cells, AT_ONCE); groups > 0; groups--) {
    const Index some = cells / groups;
    multiply_some<AT_ONCE>(some, in, matrix, plus, out);
    cells -= some, in.first += some * in.step, plus.first += some * plus.step, out += some * matrix.columns;
  }
}

// `rows` and `columns` are multiples of L.
inline void transpose(const float* from, Index rows, Index columns, float* to) {
  for (Index column = 0; column < columns; column += L)
    for (Index row = 0; row < rows; row += L)
      transpose<Floats>(from + row * columns + column, columns, to + column * rows + row, rows);
}

}  // namespace
}  // namespace qdwt
