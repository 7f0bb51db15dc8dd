// The variant that needs no more than every CPU of the architecture has: NEON on ARM, SSE2 on x86-64.
#include "prelude.h"

#ifndef BASELINE_BYTES  // scripts/check_kernel.py widens it, to try the shapes of AVX-512 on any CPU
#define BASELINE_BYTES 16
#endif

namespace qdwt {
namespace {

#if (defined(__GNUC__) || defined(__clang__)) && !defined(PLAIN_ARRAYS)
template <class T>
struct Register {
  typedef T Type __attribute__((vector_size(BASELINE_BYTES)));
};
#else  // MSVC has no vector types
template <class T>
struct Register {
  struct Type {
    T lanes[BASELINE_BYTES / sizeof(T)];
    T& operator[](Index i) { return lanes[i]; }
    T operator[](Index i) const { return lanes[i]; }
    template <class Operation>
    INLINE Type with(Type b, Operation operation) const {
      for (Index i = 0; i < Index(std::size(lanes)); i++) b[i] = operation(lanes[i], b[i]);
      return b;
    }
    INLINE Type operator+(Type b) const { return with(b, std::plus<T>()); }
    INLINE Type operator-(Type b) const { return with(b, std::minus<T>()); }
    INLINE Type operator*(Type b) const { return with(b, std::multiplies<T>()); }
  };
};
#endif

// All that the kernel asks of an instruction set. A vector is made of pieces of 16 bytes.
template <class T>
struct Vector {
  using Scalar = T;
  static constexpr Index LANES = BASELINE_BYTES / sizeof(T), PIECE = 16 / sizeof(T);
  typename Register<T>::Type v;

  template <class Lane>
  static INLINE Vector from(const Lane& lane) {
    Vector result{};
    UNROLL for (Index i = 0; i < LANES; i++)
      result.v[i] = lane(i);
    return result;
  }

  static INLINE Vector splat(T x) {
    return from([&](Index) { return x; });
  }
  static INLINE Vector load(const T* p) {
    Vector result;
    std::memcpy(&result.v, p, sizeof v);
    return result;
  }
  static INLINE Vector load_pieces(const T* p, Index step) {  // each from `step` further on
    return LANES == PIECE ? load(p) : from([&](Index i) { return p[i / PIECE * step + i % PIECE]; });
  }
  INLINE void store(T* p) const { std::memcpy(p, &v, sizeof v); }

  INLINE Vector operator+(Vector b) const { return {v + b.v}; }
  INLINE Vector operator-(Vector b) const { return {v - b.v}; }
  INLINE Vector operator*(Vector b) const { return {v * b.v}; }
  INLINE Vector plus(Vector a, Vector b) const { return {v + a.v * b.v}; }
  INLINE Vector minus(Vector a, Vector b) const { return {v - a.v * b.v}; }

  // Within each piece, the lower or upper halves of both vectors, in turns.
  INLINE Vector zip_low(Vector b) const { return zip(b, 0); }
  INLINE Vector zip_high(Vector b) const { return zip(b, PIECE / 2); }
  INLINE Vector zip(Vector b, Index start) const {
    return from([&](Index i) { return (i % 2 ? b.v : v)[i / PIECE * PIECE + start + i % PIECE / 2]; });
  }
};

}  // namespace
}  // namespace qdwt

#include "schedule.h"

const qdwt::Variant qdwt::baseline = variant<Vector<float>, Vector<double>>("baseline");
