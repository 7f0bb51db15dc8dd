// The two kinds of half precision. They are only stored: all arithmetic on them is in float.
#pragma once

#include <cstdint>
#include <cstring>

#include "_native/platform.h"

namespace qdwt {

struct BFloat16 {
  std::uint16_t bits;
};

struct Float16 {
  std::uint16_t bits;
};

template <class To, class From>
INLINE To same_bits(From from) {
  To to;
  std::memcpy(&to, &from, sizeof to);
  return to;
}

INLINE float widened(BFloat16 x) { return same_bits<float>(std::uint32_t(x.bits) << 16); }

// To the nearest, and a tie to the even one. A NaN stays one because its lower half is zero: arithmetic makes only such
// NaNs, or passes on those of its operands, which here are in half precision or are taps that Python has seen to.
INLINE void narrow(float x, BFloat16& to) {
  const auto bits = same_bits<std::uint32_t>(x);
  to.bits = std::uint16_t((bits + 0x7fff + (bits >> 16 & 1)) >> 16);
}

}  // namespace qdwt
