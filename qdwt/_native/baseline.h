// `Floats` and `Doubles` from what every CPU of the architecture has: NEON on ARM, SSE2 on x86-64.
#pragma once

#include <cmath>
#include <cstring>
#include <functional>
#include <utility>

#include "platform.h"

#ifndef BASELINE_BYTES  // scripts/check_kernel.py widens it, to try the shapes of AVX-512 on any CPU
#define BASELINE_BYTES 16
#endif

namespace qdwt {
namespace {

#if (defined(__GNUC__) || defined(__clang__)) && !defined(PLAIN_ARRAYS)
template <class T>
struct Register {
  typedef T Type __attribute__((vector_size(BASELINE_BYTES)));

  template <int... LANE>  // counted through both
  static INLINE Type pick(Type a, Type b) {
#ifdef __clang__
    return __builtin_shufflevector(a, b, LANE...);
#else
    return __builtin_shuffle(a, b, decltype(a < b){LANE...});
#endif
  }
};
#else  // MSVC has no vector types
template <class T>
struct Register {
  static constexpr Index LANES = BASELINE_BYTES / sizeof(T);

  struct Type {
    T lanes[LANES];
    template <class Operation>
    INLINE Type with(Type b, Operation operation) const {
      for (Index i = 0; i < LANES; i++) b.lanes[i] = operation(lanes[i], b.lanes[i]);
      return b;
    }
    INLINE Type operator+(Type b) const { return with(b, std::plus<T>()); }
    INLINE Type operator-(Type b) const { return with(b, std::minus<T>()); }
    INLINE Type operator*(Type b) const { return with(b, std::multiplies<T>()); }
    INLINE Type operator/(Type b) const { return with(b, std::divides<T>()); }
    INLINE T operator[](int lane) const { return lanes[lane]; }
  };

  template <int... LANE>
  static INLINE Type pick(Type a, Type b) {
    return {(LANE < LANES ? a : b).lanes[LANE % LANES]...};
  }
};
#endif

// All that an extension asks of an instruction set. A vector is made of pieces of 16 bytes.
template <class T, class = std::make_integer_sequence<int, BASELINE_BYTES / sizeof(T)>>
struct Vector;

template <class T, int... LANE>
struct Vector<T, std::integer_sequence<int, LANE...>> {
  using Scalar = T;
  using Type = typename Register<T>::Type;
  static constexpr int LANES = sizeof...(LANE), PIECE = 16 / sizeof(T);
  Type v;

  static INLINE Vector splat(T x) { return {Type{(void(LANE), x)...}}; }
  static INLINE Vector load(const T* p) {
    Vector result;
    std::memcpy(&result.v, p, sizeof(Type));
    return result;
  }
  static INLINE Vector load_pieces(const T* p, Index step) {  // each from `step` further on
    return LANES == PIECE ? load(p) : Vector{Type{p[LANE / PIECE * step + LANE % PIECE]...}};
  }
  INLINE void store(T* p) const { std::memcpy(p, &v, sizeof v); }
  INLINE void store_pieces(T* p, Index step) const {
    for (int piece = 0; piece < LANES / PIECE; piece++)
      std::memcpy(p + piece * step, reinterpret_cast<const char*>(&v) + 16 * piece, 16);
  }

  INLINE Vector operator+(Vector b) const { return {v + b.v}; }
  INLINE Vector operator-(Vector b) const { return {v - b.v}; }
  INLINE Vector operator*(Vector b) const { return {v * b.v}; }
  INLINE Vector plus(Vector a, Vector b) const { return {v + a.v * b.v}; }
  INLINE Vector minus(Vector a, Vector b) const { return {v - a.v * b.v}; }
  INLINE Vector operator/(Vector b) const { return {v / b.v}; }
  INLINE Vector sqrt() const { return {Type{std::sqrt(v[LANE])...}}; }

  // A comparison with a NaN is false, and then `min` and `max` give b.
  INLINE Vector min(Vector b) const { return if_less(b, *this, b); }
  INLINE Vector max(Vector b) const { return b.if_less(*this, *this, b); }
#if (defined(__GNUC__) || defined(__clang__)) && !defined(PLAIN_ARRAYS)
  INLINE Vector if_less(Vector b, Vector yes, Vector no) const { return {v < b.v ? yes.v : no.v}; }
  INLINE Vector if_at_most(Vector b, Vector yes, Vector no) const { return {v <= b.v ? yes.v : no.v}; }
#else
  INLINE Vector if_less(Vector b, Vector yes, Vector no) const {
    return {Type{(v[LANE] < b.v[LANE] ? yes : no).v[LANE]...}};
  }
  INLINE Vector if_at_most(Vector b, Vector yes, Vector no) const {
    return {Type{(v[LANE] <= b.v[LANE] ? yes : no).v[LANE]...}};
  }
#endif
  INLINE bool any_less(Vector b) const { return (int(v[LANE] < b.v[LANE]) | ...) != 0; }

  // Within each piece, the lower or upper halves of both vectors, in turns.
  INLINE Vector zip_low(Vector b) const { return zip<0>(b); }
  INLINE Vector zip_high(Vector b) const { return zip<PIECE / 2>(b); }
  template <int START>
  INLINE Vector zip(Vector b) const {
    return {Register<T>::template pick<LANE % 2 * LANES + LANE / PIECE * PIECE + START + LANE % PIECE / 2 ...>(v, b.v)};
  }
};

using Floats = Vector<float>;
using Doubles = Vector<double>;

}  // namespace
}  // namespace qdwt
