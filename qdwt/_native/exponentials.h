// Functions of one float, to within 1e-6. They have no branch, so compilers vectorise a loop over them.
//
// Include this after BEGIN_TARGET, and <cstdint>, <cstring> and platform.h before it.
#pragma once

namespace qdwt {
namespace {

constexpr int MANTISSA_BITS = 23;

template <class To, class From>
INLINE To same_bits(From from) {
  To to;
  std::memcpy(&to, &from, sizeof to);
  return to;
}

// exp(-min(|x|, 40))
INLINE float decay(float x) {
  constexpr float LOG2_E = 1.44269504f, ROUNDER = 3 << 22, LARGEST = 40;
  const std::int32_t size_bits = same_bits<std::int32_t>(x) & INT32_MAX, most_bits = same_bits<std::int32_t>(LARGEST);
  const std::int32_t excess = size_bits - most_bits;
  const float power = -LOG2_E * same_bits<float>(most_bits + (excess & excess >> 31));
  const float whole = power + ROUNDER, f = power - (whole - ROUNDER);  // the sum's last bits hold the integer
  const float two_to_f =
      1 + f * (0.693147182f + f * (0.240223490f + f * (0.0555035694f + f * (0.00966636837f + f * 0.00133908633f))));
  return same_bits<float>(same_bits<std::uint32_t>(two_to_f) + (same_bits<std::uint32_t>(whole) << MANTISSA_BITS));
}

// 1 / (1 + exp(-x))
INLINE float sigmoid(float x) {
  const float small = decay(x);
  const std::int32_t is_negative = same_bits<std::int32_t>(x) >> 31, one = same_bits<std::int32_t>(1.f);
  return same_bits<float>(one + (is_negative & (same_bits<std::int32_t>(small) - one))) / (1 + small);
}

// x × sigmoid(x)
INLINE float silu(float x) {
  const float small = decay(x), above = 0.5f * (x + same_bits<float>(same_bits<std::int32_t>(x) & INT32_MAX));
  return (above + (x - above) * small) / (1 + small);
}

// log(x), for a finite x of at least 1.
INLINE float logarithm(float x) {
  constexpr float LOG_2 = 0.693147181f, ROOT_HALF = 0.707106781f;
  const std::uint32_t bits = same_bits<std::uint32_t>(x);
  const std::uint32_t power = (bits - same_bits<std::uint32_t>(ROOT_HALF)) >> MANTISSA_BITS;
  const float rest = same_bits<float>(bits - (power << MANTISSA_BITS)), z = (rest - 1) / (rest + 1), z2 = z * z;
  return LOG_2 * std::int32_t(power) + z * (2 + z2 * (2.f / 3 + z2 * (2.f / 5 + z2 * (2.f / 7))));
}

}  // namespace
}  // namespace qdwt
