// Moving numbers in and out of the lanes of any vector type V. baseline.h lists what V must offer.
//
// Include this after BEGIN_TARGET, and <algorithm> and platform.h before it.
#pragma once

namespace qdwt {
namespace {

template <class V>
using Scalar = typename V::Scalar;
template <class V>
constexpr Index LANES = sizeof(V) / sizeof(Scalar<V>);
template <class V>
constexpr Index PIECE_LANES = 16 / sizeof(Scalar<V>);

template <class V>
INLINE Scalar<V>* scalars(V* vectors) {
  return reinterpret_cast<Scalar<V>*>(vectors);
}

// The small square of numbers that these vectors have in each piece.
template <class V>
INLINE void transpose_pieces(V (&rows)[PIECE_LANES<V>]) {
  constexpr Index PIECE = PIECE_LANES<V>;
  V zipped[PIECE];
  UNROLL for (Index round = 1; round < PIECE; round *= 2) {
    UNROLL for (Index i = 0; i < PIECE / 2; i++) {
      zipped[2 * i] = rows[i].zip_low(rows[i + PIECE / 2]);
      zipped[2 * i + 1] = rows[i].zip_high(rows[i + PIECE / 2]);
    }
    UNROLL for (Index i = 0; i < PIECE; i++)
      rows[i] = zipped[i];
  }
}

// A square of LANES × LANES numbers. Steps are from one row to the next.
template <class V>
INLINE void transpose(const Scalar<V>* from, Index from_step, Scalar<V>* to, Index to_step) {
  constexpr Index PIECE = PIECE_LANES<V>;
  UNROLL for (Index column = 0; column < LANES<V>; column += PIECE) {
    V rows[PIECE];
    UNROLL for (Index i = 0; i < PIECE; i++)
      rows[i] = V::load_pieces(from + i * from_step + column, PIECE * from_step);
    transpose_pieces(rows);
    UNROLL for (Index i = 0; i < PIECE; i++)
      rows[i].store(to + (column + i) * to_step);
  }
}

template <class V>
INLINE void copy_lanes(const Scalar<V>* from, Scalar<V>* to, Index count) {
  if (count == LANES<V>) return V::load(from).store(to);
  UNROLL for (Index i = 0; i < LANES<V> - 1; i++) {
    if (i < count) to[i] = from[i];
  }
}

// Runs of numbers in memory, one for each of the first `count` lanes.
template <class V>
struct Runs {
  Scalar<V>* data;
  Index count, step, length;

  // Element i of the runs becomes vector i × `spacing`. Lanes without a run become zero.
  NOINLINE void read(V* to, Index spacing) const {
    constexpr Index L = LANES<V>;
    const auto [from, runs, stride, n] = *this;
    if (runs == L && n >= L) {  // the last square may overlap the one before it
      for (Index i = 0; i < n; i += L) {
        const Index at = std::min(i, n - L);
        transpose<V>(from + at, stride, scalars(to + at * spacing), spacing * L);
      }
      return;
    }
    V square[L], turned[L];
    for (V& row : square) row = V::splat(0);
    for (Index i = 0; i < n; i += L) {
      const Index width = std::min(L, n), at = std::min(i, n - width);
      for (Index run = 0; run < runs; run++) copy_lanes<V>(from + run * stride + at, scalars(square + run), width);
      transpose<V>(scalars(square), L, scalars(turned), L);
      for (Index k = 0; k < width; k++) to[(at + k) * spacing].v = turned[k].v;
    }
  }

  INLINE void prefetch() const {
    for (Index i = 0; i < length; i += CACHE_LINE / sizeof(*data))
      for (Index run = 0; run < count; run++) PREFETCH(data + run * step + i);
  }

  // The reverse of `read`.
  NOINLINE void write(V* from, Index spacing) const {
    constexpr Index L = LANES<V>;
    const auto [to, runs, stride, n] = *this;
    if (runs == L && n >= L) {
      for (Index i = 0; i < n; i += L) {
        const Index at = std::min(i, n - L);
        transpose<V>(scalars(from + at * spacing), spacing * L, to + at, stride);
      }
      return;
    }
    V square[L], turned[L];
    for (V& row : square) row = V::splat(0);
    for (Index i = 0; i < n; i += L) {
      const Index width = std::min(L, n), at = std::min(i, n - width);
      for (Index k = 0; k < width; k++) square[k].v = from[(at + k) * spacing].v;
      transpose<V>(scalars(square), L, scalars(turned), L);
      for (Index run = 0; run < runs; run++) copy_lanes<V>(scalars(turned + run), to + run * stride + at, width);
    }
  }
};

}  // namespace
}  // namespace qdwt
