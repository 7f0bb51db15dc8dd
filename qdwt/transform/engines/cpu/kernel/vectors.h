// Complex numbers and transposes, for any vector type V. baseline.cpp lists what V must offer.
#pragma once

namespace qdwt {
namespace {

constexpr Index CACHE_LINE = 64;

template <class V>
using Scalar = typename V::Scalar;
template <class V>
constexpr Index LANES = sizeof(V) / sizeof(Scalar<V>);

// One complex number in each lane.
template <class V>
struct Complex {
  V re, im;

  static INLINE Complex zero() { return {V::splat(0), V::splat(0)}; }
  static INLINE Complex splat(const std::complex<Scalar<V>>& z) {
    const auto* parts = reinterpret_cast<const Scalar<V>*>(&z);
    return {V::splat(parts[0]), V::splat(parts[1])};
  }

  INLINE Complex operator+(Complex b) const { return {re + b.re, im + b.im}; }
  INLINE Complex operator-(Complex b) const { return {re - b.re, im - b.im}; }
  INLINE Complex operator*(V b) const { return {re * b, im * b}; }
  INLINE Complex operator*(Complex b) const { return {(re * b.re).minus(im, b.im), (re * b.im).plus(im, b.re)}; }
  INLINE Complex times_conj(Complex b) const { return {(re * b.re).plus(im, b.im), (im * b.re).minus(re, b.im)}; }
  INLINE Complex times_conj(V b) const { return *this * b; }
  INLINE Complex plus_i(Complex b) const { return {re - b.im, im + b.re}; }
  INLINE Complex minus_i(Complex b) const { return {re + b.im, im - b.re}; }
  INLINE Complex plus(Complex a, V b) const { return {re.plus(a.re, b), im.plus(a.im, b)}; }
  INLINE Complex minus(Complex a, V b) const { return {re.minus(a.re, b), im.minus(a.im, b)}; }
  INLINE Complex plus(Complex a, Complex b) const {
    return {re.plus(a.re, b.re).minus(a.im, b.im), im.plus(a.re, b.im).plus(a.im, b.re)};
  }
  INLINE Complex plus_conj(Complex a, Complex b) const {  // this + a × conj(b)
    return {re.plus(a.re, b.re).plus(a.im, b.im), im.plus(a.im, b.re).minus(a.re, b.im)};
  }
  INLINE Complex plus_conj(Complex a, V b) const { return plus(a, b); }

  // Member by member: compilers copy a whole struct in narrow pieces.
  INLINE Complex get() const { return {{re.v}, {im.v}}; }
  INLINE void set(Complex z) { re.v = z.re.v, im.v = z.im.v; }
};

template <class V>
INLINE Scalar<V>* scalars(V* vectors) {
  return reinterpret_cast<Scalar<V>*>(vectors);
}

// A square of LANES × LANES numbers. Steps are from one row to the next.
template <class V>
INLINE void transpose(const Scalar<V>* from, Index from_step, Scalar<V>* to, Index to_step) {
  constexpr Index PIECE = 16 / sizeof(Scalar<V>);
  UNROLL for (Index column = 0; column < LANES<V>; column += PIECE) {
    V rows[PIECE], zipped[PIECE];
    UNROLL for (Index i = 0; i < PIECE; i++)
      rows[i] = V::load_pieces(from + i * from_step + column, PIECE * from_step);
    UNROLL for (Index round = 1; round < PIECE; round *= 2) {
      UNROLL for (Index i = 0; i < PIECE / 2; i++) {
        zipped[2 * i] = rows[i].zip_low(rows[i + PIECE / 2]);
        zipped[2 * i + 1] = rows[i].zip_high(rows[i + PIECE / 2]);
      }
      UNROLL for (Index i = 0; i < PIECE; i++)
        rows[i] = zipped[i];
    }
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
