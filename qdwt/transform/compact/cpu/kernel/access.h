// Three ways to read and write a tensor whose numbers are stored as S, converting them on the way.
//
// Each takes `ALONG` neighbours from each of `ACROSS` runs that lie `step` apart. Pairs are twice as many neighbours,
// which belong to two values in turn.
#pragma once

#include "_native/lanes.h"

namespace qdwt {
namespace {

enum Way { READ, WRITE };

using qdwt::narrow, qdwt::widened;

template <class S>
constexpr bool IS_HALF = sizeof(S) == 2;

template <class V>
struct Single {
  using Value = Scalar<V>;
  static constexpr Index ALONG = 1, ACROSS = 1;

  static INLINE Value splat(Value x) { return x; }

  template <class S>
  static INLINE Value load(const S* p, Index = 0) {
    if constexpr (IS_HALF<S>) return widened(*p);
    else return *p;
  }

  template <class S>
  static INLINE void store(Value x, S* p, Index = 0) {
    if constexpr (IS_HALF<S>) narrow(x, *p);
    else *p = x;
  }
};

template <class V>
struct Whole;

template <class V, class S>
INLINE void load_pairs(const S* p, V& even, V& odd) {
  even = Whole<V>::load(p), odd = Whole<V>::load(p + LANES<V>);
  unzip(even, odd);
}

template <class V, class S>
INLINE void store_pairs(S* p, V even, V odd) {
  zip(even, odd);
  Whole<V>::store(even, p), Whole<V>::store(odd, p + LANES<V>);
}

template <class V>
struct Whole {
  using Value = V;
  static constexpr Index ALONG = LANES<V>, ACROSS = 1;

  static INLINE V splat(Scalar<V> x) { return V::splat(x); }

  template <class S>
  static INLINE V load(const S* p, Index = 0) {
    if constexpr (IS_HALF<S>) return widened(Halves::load(p), S());
    else return V::load(p);
  }

  template <class S>
  static INLINE void store(V x, S* p, Index = 0) {
    if constexpr (IS_HALF<S>) narrowed(x, S()).store(p);
    else x.store(p);
  }

  template <class S>
  static INLINE void load(V& even, V& odd, const S* p, Index = 0) {
    load_pairs(p, even, odd);
  }

  template <class S>
  static INLINE void store(V even, V odd, S* p, Index = 0) {
    store_pairs(p, even, odd);
  }
};

template <class V>
struct Pieces {
  using Value = V;
  static constexpr Index ALONG = PIECE_LANES<V>, ACROSS = LANES<V> / ALONG;

  static INLINE V splat(Scalar<V> x) { return V::splat(x); }

  template <class S>
  static INLINE V load(const S* p, Index step) {
    if constexpr (IS_HALF<S>) return widened(Halves::load_pieces(reinterpret_cast<const char*>(p), 2 * step), S());
    else return V::load_pieces(p, step);
  }

  template <class S>
  static INLINE void store(V x, S* p, Index step) {
    if constexpr (IS_HALF<S>) narrowed(x, S()).store_pieces(reinterpret_cast<char*>(p), 2 * step);
    else x.store_pieces(p, step);
  }

  template <class S>
  static INLINE void load(V& even, V& odd, const S* p, Index step) {
    even = load(p, step), odd = load(p + ALONG, step);
    UNROLL for (Index round = 1; round < ALONG; round *= 2) {  // enough zips undo one
      const V low = even.zip_low(odd);
      odd = even.zip_high(odd), even = low;
    }
  }

  template <class S>
  static INLINE void store(V even, V odd, S* p, Index step) {
    store(even.zip_low(odd), p, step), store(even.zip_high(odd), p + ALONG, step);
  }
};

// Call `Work::run<S>` with the type in which numbers of that format are stored.
template <class V, class Work, class... Arguments>
INLINE void in_format(Format format, const Arguments&... arguments) {
  if constexpr (std::is_same_v<Scalar<V>, float>) {
    if (format == BFLOAT16) return Work::template run<BFloat16>(arguments...);
    if (format == FLOAT16) return Work::template run<Float16>(arguments...);
  }
  Work::template run<Scalar<V>>(arguments...);
}

}  // namespace
}  // namespace qdwt
