// The variant for AVX2. baseline.cpp says what a variant adds to the vectors of _native.
#include "prelude.h"

#ifdef QDWT_X86
#include "_native/avx2.h"

BEGIN_TARGET("avx2,fma,f16c")
namespace qdwt {
namespace {

INLINE float widened(Float16 x) { return _mm_cvtss_f32(_mm_cvtph_ps(_mm_cvtsi32_si128(x.bits))); }
INLINE void narrow(float x, Float16& to) { to.bits = std::uint16_t(_mm_cvtsi128_si32(_mm_cvtps_ph(_mm_set_ss(x), 0))); }

struct Halves {
  __m128i v;
  static INLINE Halves load(const void* p) { return {_mm_loadu_si128(static_cast<const __m128i*>(p))}; }
  static INLINE Halves load_pieces(const char* p, Index step) {
    const auto piece = reinterpret_cast<const __m128i*>(p), next = reinterpret_cast<const __m128i*>(p + step);
    return {_mm_unpacklo_epi64(_mm_loadl_epi64(piece), _mm_loadl_epi64(next))};
  }
  INLINE void store(void* p) const { _mm_storeu_si128(static_cast<__m128i*>(p), v); }
  INLINE void store_pieces(char* p, Index step) const {
    _mm_storel_epi64(reinterpret_cast<__m128i*>(p), v);
    _mm_storeh_pi(reinterpret_cast<__m64*>(p + step), _mm_castsi128_ps(v));
  }
};

// With the nearest bfloat16 in the upper half of each lane.
INLINE __m256i rounded(Floats x) {
  const __m256i bits = _mm256_castps_si256(x.v),
                odd = _mm256_and_si256(_mm256_srli_epi32(bits, 16), _mm256_set1_epi32(1));
  return _mm256_add_epi32(_mm256_add_epi32(bits, _mm256_set1_epi32(0x7fff)), odd);
}

INLINE Floats widened(Halves x, Float16) { return {_mm256_cvtph_ps(x.v)}; }
INLINE Floats widened(Halves x, BFloat16) {
  return {_mm256_castsi256_ps(_mm256_slli_epi32(_mm256_cvtepu16_epi32(x.v), 16))};
}
INLINE Halves narrowed(Floats x, Float16) { return {_mm256_cvtps_ph(x.v, 0)}; }
INLINE Halves narrowed(Floats x, BFloat16) {
  const __m256i bits = _mm256_srli_epi32(rounded(x), 16);
  return {_mm_packus_epi32(_mm256_castsi256_si128(bits), _mm256_extracti128_si256(bits, 1))};
}

INLINE void load_pairs(const BFloat16* p, Floats& even, Floats& odd) {
  const __m256i both = _mm256_loadu_si256(reinterpret_cast<const __m256i*>(p));
  even.v = _mm256_castsi256_ps(_mm256_slli_epi32(both, 16));
  odd.v = _mm256_castsi256_ps(_mm256_and_si256(both, _mm256_set1_epi32(-0x10000)));
}
INLINE void store_pairs(BFloat16* p, Floats even, Floats odd) {
  const __m256i both = _mm256_blend_epi16(_mm256_srli_epi32(rounded(even), 16), rounded(odd), 0xaa);
  _mm256_storeu_si256(reinterpret_cast<__m256i*>(p), both);
}

INLINE void unzip(Floats& a, Floats& b) {
  const __m256 x = _mm256_permute2f128_ps(a.v, b.v, 0x20), y = _mm256_permute2f128_ps(a.v, b.v, 0x31);
  a.v = _mm256_shuffle_ps(x, y, 0x88), b.v = _mm256_shuffle_ps(x, y, 0xdd);
}
INLINE void unzip(Doubles& a, Doubles& b) {
  const Doubles x{_mm256_permute2f128_pd(a.v, b.v, 0x20)}, y{_mm256_permute2f128_pd(a.v, b.v, 0x31)};
  a = x.zip_low(y), b = x.zip_high(y);
}
INLINE void zip(Floats& a, Floats& b) {
  const __m256 x = a.zip_low(b).v, y = a.zip_high(b).v;
  a.v = _mm256_permute2f128_ps(x, y, 0x20), b.v = _mm256_permute2f128_ps(x, y, 0x31);
}
INLINE void zip(Doubles& a, Doubles& b) {
  const __m256d x = a.zip_low(b).v, y = a.zip_high(b).v;
  a.v = _mm256_permute2f128_pd(x, y, 0x20), b.v = _mm256_permute2f128_pd(x, y, 0x31);
}

}  // namespace
}  // namespace qdwt

#include "sweep.h"
END_TARGET

const qdwt::Variant qdwt::avx2 = variant<Floats, Doubles>("avx2");
#endif
