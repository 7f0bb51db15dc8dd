// Moving a row between the tensors, whatever their strides, and the lines, in which each column has `depth` lanes.
#pragma once

#include "access.h"

namespace qdwt {
namespace {

template <class V, Way WAY, class S>
struct Moves {
  using T = Scalar<V>;
  static constexpr Index L = LANES<V>, PIECE = PIECE_LANES<V>;

  Index depth, lanes;
  Index lane, column;  // the tensor's strides

  INLINE Moves(const Group<T>& group, const Planes& planes)
      : depth(group.plan.depth), lanes(group.lanes), lane(planes.lane), column(planes.column) {}

  // `count` columns, to or from one line.
  INLINE void plain(S* memory, Index count, T* line) const {
    if (is_packed(1)) return flat(memory, count * depth, line);
    if (lane == 1 && lanes >= L) return by_columns(memory, column, count, line);
    if (column == 1 && can_turn(count)) return turned<1>(memory, count, line, line);
    one_by_one(memory, column, count, line);
  }

  // `count` columns, which belong to two lines in turn.
  INLINE void alternating(S* memory, Index count, T* even, T* odd) const {
    if (column == 1) return adjacent(memory, count, even, odd);
    if (lane == 1 && lanes >= L) {
      by_columns(memory, 2 * column, (count + 1) / 2, even);
      return by_columns(memory + column, 2 * column, count / 2, odd);
    }
    if (is_packed(1)) {  // a few lanes, as of RGB: each vector spills into the next columns, which then overwrite that
      const Index step = depth;
      for (const Index last = 2 * divide_up(L, step) + 2; count >= last; count -= 2) {
        vector(memory, even), vector(memory + step, odd);
        memory += 2 * step, even += step, odd += step;
      }
    }
    one_by_one(memory, 2 * column, (count + 1) / 2, even);
    one_by_one(memory + column, 2 * column, count / 2, odd);
  }

  // Column `at` of a single lane.
  INLINE void one(S* memory, Index at, T* line) const { number(memory + at * column, line); }

  // `count` columns of complex numbers.
  INLINE void paired(S* memory, Index count, T* real, T* imaginary) const {
    if (is_packed(2)) return woven(memory, count * depth, real, imaginary);
    if (column == 2) return adjacent(memory, 2 * count, real, imaginary);
    if (lane != 2) return one_by_one(memory, column, count, real), one_by_one(memory + 1, column, count, imaginary);
    for (Index i = 0; i < count; i++) woven(memory + i * column, lanes, real + i * depth, imaginary + i * depth);
  }

  // `count` columns, each to or from its own place.
  INLINE void scattered(S* memory, Index count, T* base, const Index* places) const {
    const Index stride = lane, step = column, all = lanes;
    if (stride == 1) {
      for (Index i = 0; i < count; i++) flat(memory + i * step, all, base + places[i]);
    } else if (step == 1 && can_turn(count) && count % PIECE == 0) {
      for (Index k = 0; k < all; k += L, memory += L * stride, base += L)
        for (Index i = 0; i < count; i += PIECE) {
          T* columns[PIECE];
          UNROLL for (Index j = 0; j < PIECE; j++) columns[j] = base + places[i + j];
          turn_pieces(memory + i, stride, columns);
        }
    } else {
      for (Index i = 0; i < count; i++) one_by_one(memory + i * step, 0, 1, base + places[i]);
    }
  }

 private:
  // Whether a row in memory is in the order of a line, with this many numbers for each of its own.
  INLINE bool is_packed(Index size) const {
    return lanes == depth && column == size * depth && (lane == size || depth == 1);
  }

  INLINE bool can_turn(Index count) const { return lanes % L == 0 && count >= PIECE; }

  static INLINE void number(S* memory, T* line) {
    if (WAY == READ) *line = Single<V>::load(memory);
    else Single<V>::store(*line, memory);
  }

  static INLINE void vector(S* memory, T* line) {
    if (WAY == READ) Whole<V>::load(memory).store(line);
    else Whole<V>::store(V::load(line), memory);
  }

  // Here and below, the last vector or piece may overlap the one before it.
  static INLINE void flat(S* memory, Index count, T* line) {
    if (count < L) {
      if constexpr (IS_HALF<S>)
        for (Index i = 0; i < count; i++) number(memory + i, line + i);
      else WAY == READ ? copy_lanes<V>(memory, line, count) : copy_lanes<V>(line, memory, count);
      return;
    }
    for (Index i = 0; i < count - L; i += L) vector(memory + i, line + i);
    vector(memory + count - L, line + count - L);
  }

  INLINE void by_columns(S* memory, Index step, Index count, T* line) const {
    const Index spacing = depth, last = lanes - L;
    if (last > L) {
      for (Index i = 0; i < count; i++) flat(memory + i * step, last + L, line + i * spacing);
      return;
    }
    for (Index i = 0; i < count; i++, memory += step, line += spacing)
      vector(memory, line), vector(memory + last, line + last);
  }

  NOINLINE void one_by_one(S* memory, Index step, Index count, T* line) const {
    const Index spacing = depth, stride = lane, all = lanes;
    if (stride < step && all >= PIECE)
      for (Index i = 0; i < count; i++, memory += step, line += spacing)
        for (Index k = 0; k < all; k++) number(memory + k * stride, line + k);
    else
      for (Index k = 0; k < all; k++, memory += stride, line++)
        for (Index i = 0; i < count; i++) number(memory + i * step, line + i * spacing);
  }

  // Neighbours in memory belong to two lines in turn.
  INLINE void adjacent(S* memory, Index count, T* even, T* odd) const {
    if (depth == 1) {
      woven(memory, count / 2, even, odd);
      if (count % 2) number(memory + count - 1, even + count / 2);
    } else if (can_turn(count)) turned<2>(memory, count, even, odd);
    else one_by_one(memory, 2, (count + 1) / 2, even), one_by_one(memory + 1, 2, count / 2, odd);
  }

  // Pairs of neighbours in memory, to or from two lines.
  static INLINE void woven(S* memory, Index pairs, T* even, T* odd) {
    if (pairs < L) {
      for (Index i = 0; i < pairs; i++) number(memory + 2 * i, even + i), number(memory + 2 * i + 1, odd + i);
      return;
    }
    for (Index i = 0; i < pairs - L; i += L) woven_vectors(memory + 2 * i, even + i, odd + i);
    woven_vectors(memory + 2 * (pairs - L), even + pairs - L, odd + pairs - L);
  }

  static INLINE void woven_vectors(S* memory, T* even, T* odd) {
    if (WAY == WRITE) return Whole<V>::store(V::load(even), V::load(odd), memory);
    V x, y;
    Whole<V>::load(x, y, memory);
    x.store(even), y.store(odd);
  }

  // Each lane is a run in memory, whose numbers go to LINES lines in turn: a transposition, a few columns at a time.
  template <int LINES>
  INLINE void turned(S* memory, Index count, T* even, T* odd) const {
    const Index spacing = depth, stride = lane, all = lanes;
    for (Index k = 0; k < all; k += L, memory += L * stride, even += L, odd += L) {
      Index i = 0;
      for (T *first = even, *second = odd; i + PIECE <= count; i += PIECE) {
        turn_pieces<LINES>(memory + i, stride, first, second, spacing);
        first += PIECE / LINES * spacing, second += PIECE / LINES * spacing;
      }
      if (i == count) continue;
      i = count - PIECE;
      T *first = (i % LINES ? odd : even) + i / LINES * spacing, *second = (i % 2 ? even : odd) + (i + 1) / 2 * spacing;
      turn_pieces<LINES>(memory + i, stride, first, second, spacing);
    }
  }

  template <int LINES>
  static INLINE void turn_pieces(S* memory, Index stride, T* first, T* second, Index spacing) {
    T* columns[PIECE];
    UNROLL for (Index i = 0; i < PIECE; i++) columns[i] = (i % LINES ? second : first) + i / LINES * spacing;
    turn_pieces(memory, stride, columns);
  }

  static INLINE void turn_pieces(S* memory, Index stride, T* const (&columns)[PIECE]) {
    V x[PIECE];
    UNROLL for (Index i = 0; i < PIECE; i++)
      x[i] = WAY == READ ? Pieces<V>::load(memory + i * stride, PIECE * stride) : V::load(columns[i]);
    transpose_pieces(x);
    UNROLL for (Index i = 0; i < PIECE; i++) {
      if (WAY == READ) x[i].store(columns[i]);
      else Pieces<V>::store(x[i], memory + i * stride, PIECE * stride);
    }
  }
};

// `count` columns of each of some real bands, from `offset` on, to or from the lines at `places`.
template <class V, Way WAY>
struct MoveBands {
  template <class S>
  static NOINLINE void run(const Group<Scalar<V>>& group, const Planes& planes, Index bands, Index offset, Index count,
                           Scalar<V>* base, const Index* places) {
    const Moves<V, WAY, S> moves(group, planes);
    const Index step = planes.band;
    S* memory = planes.as<S>() + offset;
    for (Index j = 0; j < bands; j++, memory += step) moves.plain(memory, count, base + places[j]);
  }
};

template <class V, Way WAY>
INLINE void move_bands(const Group<Scalar<V>>& group, const Planes& planes, Index bands, Index row, Index column,
                       Index count, Scalar<V>* base, const Index* places) {
  const Index offset = row * planes.row + column * planes.column;
  in_format<V, MoveBands<V, WAY>>(planes.format, group, planes, bands, offset, count, base, places);
}

// The same for the lowpass and every band.
template <class V, Way WAY>
NOINLINE void move_coefficients(const Group<Scalar<V>>& group, Index row, Index column, Index count, Scalar<V>* base,
                                const Index* places) {
  const Planes& bands = group.bands;
  move_bands<V, WAY>(group, group.low, 1, row, column, count, base, places);
  if (!bands.paired) return move_bands<V, WAY>(group, bands, group.plan.bands, row, column, count, base, places + 1);
  const Moves<V, WAY, Scalar<V>> moves(group, bands);
  const Index step = bands.band, last = group.plan.bands;
  Scalar<V>* memory = bands.as<Scalar<V>>() + row * bands.row + column * bands.column;
  for (Index j = 1; j <= last; j += 2, memory += step)
    moves.paired(memory, count, base + places[j], base + places[j + 1]);
}

// One column of a line to another.
template <class V>
INLINE void copy_column(const Scalar<V>* from, Scalar<V>* to, Index depth) {
  if (depth < LANES<V>) return copy_lanes<V>(from, to, depth);
  V::load(from).store(to);
  for (Index i = depth - LANES<V>; i > 0; i -= LANES<V>) V::load(from + i).store(to + i);
}

}  // namespace
}  // namespace qdwt
