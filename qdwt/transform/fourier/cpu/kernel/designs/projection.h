// banks/projection.py, with one orbit in each lane. A number is a vector V, or a Complex<V>.
#pragma once

#include "../vectors.h"

namespace qdwt {
namespace {

// Replace a matrix by the nearest one with orthonormal rows, by Newton-Schulz steps. Entry (i, k) is a[i × ROW_STEP +
// k × COLUMN_STEP]. Returns false if the matrix is singular.
template <Index ROWS, Index COLUMNS, Index ROW_STEP, Index COLUMN_STEP, class V>
NOINLINE bool nearest_tight(V* a) {
  constexpr Index MAX_STEPS = 40;    // a step raises a small singular value by half, so this reaches down to 1e-6
  constexpr double CLOSE = 1e-8;     // a step squares the distance from tight, and so leaves only rounding
  constexpr double ROUNDING = 5e-16;
  const V one = V::splat(1);
  for (Index step = 0; step < MAX_STEPS; step++) {
    V gap[ROWS][ROWS], squared_distance = V::splat(0);  // I - A Aᵀ, and its squared Frobenius norm
    UNROLL for (Index i = 0; i < ROWS; i++) {
      UNROLL for (Index j = 0; j <= i; j++) {
        V entry = V::splat(i == j);
        UNROLL for (Index k = 0; k < COLUMNS; k++)
          entry = entry.minus(a[i * ROW_STEP + k * COLUMN_STEP], a[j * ROW_STEP + k * COLUMN_STEP]);
        gap[i][j] = gap[j][i] = entry;
        squared_distance = squared_distance.plus(entry, i == j ? entry : entry + entry);
      }
    }
    if (!V::splat(ROUNDING * ROUNDING).any_less(squared_distance)) return true;

    // A step is A + gap A / 2. The first is that of s A, with an s that brings every squared singular value below 2.
    V keep = one, move = V::splat(0.5);
    if (step == 0 && one.any_less(squared_distance)) {
      const V squared_scale = (V::splat(2) / (one + squared_distance.sqrt())).min(one), scale = squared_scale.sqrt();
      move = move * scale * squared_scale, keep = scale * V::splat(1.5) - move;
    }
    for (Index k = 0; k < COLUMNS; k++) {
      V column[ROWS];
      UNROLL for (Index i = 0; i < ROWS; i++)
        column[i] = a[i * ROW_STEP + k * COLUMN_STEP];
      UNROLL for (Index i = 0; i < ROWS; i++) {
        V change = gap[i][0] * column[0];
        UNROLL for (Index j = 1; j < ROWS; j++)
          change = change.plus(gap[i][j], column[j]);
        a[i * ROW_STEP + k * COLUMN_STEP] = (keep * column[i]).plus(move, change);
      }
    }
    if (!V::splat(CLOSE * CLOSE).any_less(squared_distance)) return true;
  }
  return false;
}

// The next two work on N members of an orbit, STEP apart.

template <Index N, Index STEP, class V>
INLINE void normalise(Complex<V>* m) {
  V energy = V::splat(0);
  UNROLL for (Index k = 0; k < N * STEP; k += STEP)
    energy = energy + (m[k].re * m[k].re).plus(m[k].im, m[k].im);
  const V scale = V::splat(1) / energy.sqrt();
  UNROLL for (Index k = 0; k < N * STEP; k += STEP)
    m[k].set(m[k].get() * scale);
}

// Take out of `m` its part along `unit`.
template <Index N, Index STEP, class V>
INLINE void remove_part(V* m, const V* unit) {
  V part = V::splat(0);
  UNROLL for (Index k = 0; k < N * STEP; k += STEP)
    part = part.plus(m[k], unit[k]);
  UNROLL for (Index k = 0; k < N * STEP; k += STEP)
    m[k] = m[k].minus(part, unit[k]);
}

template <Index N, Index STEP, class V>
INLINE void remove_part(Complex<V>* m, const Complex<V>* unit) {
  Complex<V> part = Complex<V>::zero();
  UNROLL for (Index k = 0; k < N * STEP; k += STEP)
    part = part + m[k].get().times_conj(unit[k].get());
  part = Complex<V>::zero() - part;
  UNROLL for (Index k = 0; k < N * STEP; k += STEP)
    m[k].set(m[k].get().plus(part, unit[k].get()));
}

// Of a basis's filters (7, 8), lowpass first.
template <class Number>
INLINE void off_lowpass(Number (&m)[7][8]) {
  for (Index j = 1; j < 7; j++)
    for (Index coset : {0, 1}) remove_part<4, 2>(m[j] + coset, m[0] + coset);
}

template <class V>
NOINLINE void gram_schmidt(Complex<V> (&m)[7][8]) {
  for (Index coset : {0, 1}) normalise<4, 2>(m[0] + coset);
  off_lowpass(m);
  for (Index j = 1; j < 7; j++) {
    normalise<8, 1>(m[j]);
    for (Index later = j + 1; later < 7; later++) remove_part<8, 1>(m[later], m[j]);
  }
}

}  // namespace
}  // namespace qdwt
