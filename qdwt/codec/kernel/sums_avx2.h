// Eight integer sums at a time with AVX2. sums_plain.h says what each function does.
#pragma once

namespace qdwt {
namespace {

using Sums = __m256i;

INLINE Sums load(const int32_t* from) { return _mm256_loadu_si256(reinterpret_cast<const __m256i*>(from)); }

INLINE Sums add_pair(Sums sums, const int16_t* weights, int32_t pair) {
  const __m256i loaded = _mm256_loadu_si256(reinterpret_cast<const __m256i*>(weights));
  return _mm256_add_epi32(sums, _mm256_madd_epi16(loaded, _mm256_set1_epi32(pair)));
}

INLINE void store_outputs(int32_t* to, Sums sums) {
  _mm256_storeu_si256(reinterpret_cast<__m256i*>(to), _mm256_srai_epi32(sums, WEIGHT_BITS));
}

INLINE void store_activations(int32_t* pairs, Sums first, Sums second) {
  __m256i packed = _mm256_packus_epi32(_mm256_srai_epi32(first, WEIGHT_BITS), _mm256_srai_epi32(second, WEIGHT_BITS));
  packed = _mm256_permute4x64_epi64(packed, 0b11'01'10'00);  // packing interleaves the halves
  _mm256_storeu_si256(reinterpret_cast<__m256i*>(pairs), _mm256_min_epu16(packed, _mm256_set1_epi16(MAX_ACTIVATION)));
}

}  // namespace
}  // namespace qdwt
