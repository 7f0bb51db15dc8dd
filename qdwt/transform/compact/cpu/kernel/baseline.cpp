// The variant for any CPU, with what each variant adds to the vectors of _native: half precision, and pairs.
#include "_native/baseline.h"

#include "prelude.h"

namespace qdwt {
namespace {

constexpr std::uint32_t REBIAS = (127 - 15) << 23;  // from the exponent of a float16 to that of a float

INLINE float widened(Float16 x) {
  const std::uint32_t size = x.bits & 0x7fff, sign = std::uint32_t(x.bits & 0x8000) << 16;
  const std::uint32_t normal = (size << 13) + (size < 0x7c00 ? REBIAS : 2 * REBIAS);
  return same_bits<float>(sign | (size < 0x400 ? same_bits<std::uint32_t>(float(int(size)) * 0x1p-24f) : normal));
}

INLINE void narrow(float x, Float16& to) {
  const std::uint32_t bits = same_bits<std::uint32_t>(x), size = bits & 0x7fffffff;
  const std::uint32_t subnormal = same_bits<std::uint32_t>(same_bits<float>(size) + 0.5f) & 0x7ff;  // the sum rounds it
  const std::uint32_t normal = (size - REBIAS + 0xfff + (size >> 13 & 1)) >> 13;
  const std::uint32_t finite = size < REBIAS + (1 << 23) ? subnormal : std::min<std::uint32_t>(normal, 0x7c00);
  to.bits = std::uint16_t((bits >> 16 & 0x8000) | (size > 0x7f800000 ? 0x7e00 : finite));
}

// As many numbers in half precision as `Floats` has. Steps are in bytes.
struct Halves {
  static constexpr int LANES = Floats::LANES, PIECE = Floats::PIECE;
  std::uint16_t v[LANES];

  static INLINE Halves load(const void* p) { return load_pieces(static_cast<const char*>(p), 2 * PIECE); }
  static INLINE Halves load_pieces(const char* p, Index step) {
    Halves result;
    for (int i = 0; i < LANES; i += PIECE) std::memcpy(result.v + i, p + i / PIECE * step, 2 * PIECE);
    return result;
  }
  INLINE void store(void* p) const { std::memcpy(p, v, sizeof v); }
  INLINE void store_pieces(char* p, Index step) const {
    for (int i = 0; i < LANES; i += PIECE) std::memcpy(p + i / PIECE * step, v + i, 2 * PIECE);
  }
};

using qdwt::narrow, qdwt::widened;

template <class S>
INLINE Floats widened(Halves x, S) {
  float lanes[Halves::LANES];
  for (int i = 0; i < Halves::LANES; i++) lanes[i] = widened(S{x.v[i]});
  return Floats::load(lanes);
}

template <class S>
INLINE Halves narrowed(Floats x, S number) {
  float lanes[Halves::LANES];
  x.store(lanes);
  Halves result;
  for (int i = 0; i < Halves::LANES; i++) narrow(lanes[i], number), result.v[i] = number.bits;
  return result;
}

template <class T, class = std::make_integer_sequence<int, Vector<T>::LANES>>
struct Zipper;

template <class T, int... LANE>
struct Zipper<T, std::integer_sequence<int, LANE...>> {
  static constexpr int L = sizeof...(LANE);

  template <int HALF>
  static INLINE Vector<T> unzipped(Vector<T> a, Vector<T> b) {
    return {Register<T>::template pick<2 * LANE + HALF...>(a.v, b.v)};
  }
  template <int HALF>
  static INLINE Vector<T> zipped(Vector<T> a, Vector<T> b) {
    return {Register<T>::template pick<LANE % 2 * L + (HALF * L + LANE) / 2 ...>(a.v, b.v)};
  }
};

// Two vectors of neighbours become one of the even and one of the odd positions, and back. A variant may also have its
// own `load_pairs` and `store_pairs` of access.h, for a format that has a shorter way.
template <class V>
INLINE void unzip(V& a, V& b) {
  const V even = Zipper<typename V::Scalar>::template unzipped<0>(a, b);
  b = Zipper<typename V::Scalar>::template unzipped<1>(a, b), a = even;
}

template <class V>
INLINE void zip(V& a, V& b) {
  const V first = Zipper<typename V::Scalar>::template zipped<0>(a, b);
  b = Zipper<typename V::Scalar>::template zipped<1>(a, b), a = first;
}

}  // namespace
}  // namespace qdwt

#include "sweep.h"

const qdwt::Variant qdwt::baseline = variant<Floats, Doubles>("baseline");
