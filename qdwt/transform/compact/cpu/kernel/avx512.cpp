// The variant for AVX-512. baseline.cpp says what a variant adds to the vectors of _native.
#include "prelude.h"

#ifdef QDWT_X86
#include "_native/avx512.h"

BEGIN_TARGET("avx512f,avx2,fma,f16c")
namespace qdwt {
namespace {

INLINE float widened(Float16 x) { return _mm_cvtss_f32(_mm_cvtph_ps(_mm_cvtsi32_si128(x.bits))); }
INLINE void narrow(float x, Float16& to) { to.bits = std::uint16_t(_mm_cvtsi128_si32(_mm_cvtps_ph(_mm_set_ss(x), 0))); }

struct Halves {
  __m256i v;
  static INLINE Halves load(const void* p) { return {_mm256_loadu_si256(static_cast<const __m256i*>(p))}; }
  static INLINE Halves load_pieces(const char* p, Index step) {
    return {_mm256_inserti128_si256(_mm256_castsi128_si256(load_two(p, step)), load_two(p + 2 * step, step), 1)};
  }
  INLINE void store(void* p) const { _mm256_storeu_si256(static_cast<__m256i*>(p), v); }
  INLINE void store_pieces(char* p, Index step) const {
    store_two(p, step, _mm256_castsi256_si128(v)), store_two(p + 2 * step, step, _mm256_extracti128_si256(v, 1));
  }

 private:
  static INLINE __m128i load_two(const char* p, Index step) {
    const auto piece = reinterpret_cast<const __m128i*>(p), next = reinterpret_cast<const __m128i*>(p + step);
    return _mm_unpacklo_epi64(_mm_loadl_epi64(piece), _mm_loadl_epi64(next));
  }
  static INLINE void store_two(char* p, Index step, __m128i two) {
    _mm_storel_epi64(reinterpret_cast<__m128i*>(p), two);
    _mm_storeh_pi(reinterpret_cast<__m64*>(p + step), _mm_castsi128_ps(two));
  }
};

// With the nearest bfloat16 in the upper half of each lane.
INLINE __m512i rounded(Floats x) {
  const __m512i bits = _mm512_castps_si512(x.v),
                odd = _mm512_and_si512(_mm512_srli_epi32(bits, 16), _mm512_set1_epi32(1));
  return _mm512_add_epi32(_mm512_add_epi32(bits, _mm512_set1_epi32(0x7fff)), odd);
}

INLINE Floats widened(Halves x, Float16) { return {_mm512_cvtph_ps(x.v)}; }
INLINE Floats widened(Halves x, BFloat16) {
  return {_mm512_castsi512_ps(_mm512_slli_epi32(_mm512_cvtepu16_epi32(x.v), 16))};
}
INLINE Halves narrowed(Floats x, Float16) { return {_mm512_cvtps_ph(x.v, 0)}; }
INLINE Halves narrowed(Floats x, BFloat16) { return {_mm512_cvtepi32_epi16(_mm512_srli_epi32(rounded(x), 16))}; }

INLINE void load_pairs(const BFloat16* p, Floats& even, Floats& odd) {
  const __m512i both = _mm512_loadu_si512(p);
  even.v = _mm512_castsi512_ps(_mm512_slli_epi32(both, 16));
  odd.v = _mm512_castsi512_ps(_mm512_and_si512(both, _mm512_set1_epi32(-0x10000)));
}
INLINE void store_pairs(BFloat16* p, Floats even, Floats odd) {
  const __m512i upper = _mm512_and_si512(rounded(odd), _mm512_set1_epi32(-0x10000));
  _mm512_storeu_si512(p, _mm512_or_si512(_mm512_srli_epi32(rounded(even), 16), upper));
}

// `first` counts through the lanes of both vectors. The second result takes the lanes that are `offset` further on.
INLINE void permute(Floats& a, Floats& b, __m512i first, int offset) {
  const __m512 x = _mm512_permutex2var_ps(a.v, first, b.v);
  b.v = _mm512_permutex2var_ps(a.v, _mm512_add_epi32(first, _mm512_set1_epi32(offset)), b.v), a.v = x;
}
INLINE void permute(Doubles& a, Doubles& b, __m512i first, int offset) {
  const __m512d x = _mm512_permutex2var_pd(a.v, first, b.v);
  b.v = _mm512_permutex2var_pd(a.v, _mm512_add_epi64(first, _mm512_set1_epi64(offset)), b.v), a.v = x;
}

INLINE void unzip(Floats& a, Floats& b) {
  permute(a, b, _mm512_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30), 1);
}
INLINE void unzip(Doubles& a, Doubles& b) { permute(a, b, _mm512_setr_epi64(0, 2, 4, 6, 8, 10, 12, 14), 1); }
INLINE void zip(Floats& a, Floats& b) {
  permute(a, b, _mm512_setr_epi32(0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23), 8);
}
INLINE void zip(Doubles& a, Doubles& b) { permute(a, b, _mm512_setr_epi64(0, 8, 1, 9, 2, 10, 3, 11), 4); }

}  // namespace
}  // namespace qdwt

#include "sweep.h"
END_TARGET

const qdwt::Variant qdwt::avx512 = variant<Floats, Doubles>("avx512");
#endif
