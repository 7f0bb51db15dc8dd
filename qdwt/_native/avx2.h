// `Floats` and `Doubles` for AVX2. baseline.h says what each operation does.
#pragma once

#include <immintrin.h>

#include "platform.h"

#define BEGIN_AVX2 BEGIN_TARGET("avx2,fma")

BEGIN_AVX2
namespace qdwt {
namespace {

struct Floats {
  using Scalar = float;
  __m256 v;
  static INLINE Floats splat(float x) { return {_mm256_set1_ps(x)}; }
  static INLINE Floats load(const float* p) { return {_mm256_loadu_ps(p)}; }
  static INLINE Floats load_pieces(const float* p, Index step) {
    return {_mm256_insertf128_ps(_mm256_castps128_ps256(_mm_loadu_ps(p)), _mm_loadu_ps(p + step), 1)};
  }
  INLINE void store(float* p) const { _mm256_storeu_ps(p, v); }
  INLINE void store_pieces(float* p, Index step) const {
    _mm_storeu_ps(p, _mm256_castps256_ps128(v)), _mm_storeu_ps(p + step, _mm256_extractf128_ps(v, 1));
  }
  INLINE Floats operator+(Floats b) const { return {_mm256_add_ps(v, b.v)}; }
  INLINE Floats operator-(Floats b) const { return {_mm256_sub_ps(v, b.v)}; }
  INLINE Floats operator*(Floats b) const { return {_mm256_mul_ps(v, b.v)}; }
  INLINE Floats plus(Floats a, Floats b) const { return {_mm256_fmadd_ps(a.v, b.v, v)}; }
  INLINE Floats minus(Floats a, Floats b) const { return {_mm256_fnmadd_ps(a.v, b.v, v)}; }
  INLINE Floats operator/(Floats b) const { return {_mm256_div_ps(v, b.v)}; }
  INLINE Floats sqrt() const { return {_mm256_sqrt_ps(v)}; }
  INLINE Floats min(Floats b) const { return {_mm256_min_ps(v, b.v)}; }
  INLINE Floats max(Floats b) const { return {_mm256_max_ps(v, b.v)}; }
  INLINE Floats if_less(Floats b, Floats yes, Floats no) const {
    return {_mm256_blendv_ps(no.v, yes.v, _mm256_cmp_ps(v, b.v, _CMP_LT_OQ))};
  }
  INLINE Floats if_at_most(Floats b, Floats yes, Floats no) const {
    return {_mm256_blendv_ps(no.v, yes.v, _mm256_cmp_ps(v, b.v, _CMP_LE_OQ))};
  }
  INLINE bool any_less(Floats b) const { return _mm256_movemask_ps(_mm256_cmp_ps(v, b.v, _CMP_LT_OQ)) != 0; }
  INLINE Floats zip_low(Floats b) const { return {_mm256_unpacklo_ps(v, b.v)}; }
  INLINE Floats zip_high(Floats b) const { return {_mm256_unpackhi_ps(v, b.v)}; }
};

struct Doubles {
  using Scalar = double;
  __m256d v;
  static INLINE Doubles splat(double x) { return {_mm256_set1_pd(x)}; }
  static INLINE Doubles load(const double* p) { return {_mm256_loadu_pd(p)}; }
  static INLINE Doubles load_pieces(const double* p, Index step) {
    return {_mm256_insertf128_pd(_mm256_castpd128_pd256(_mm_loadu_pd(p)), _mm_loadu_pd(p + step), 1)};
  }
  INLINE void store(double* p) const { _mm256_storeu_pd(p, v); }
  INLINE void store_pieces(double* p, Index step) const {
    _mm_storeu_pd(p, _mm256_castpd256_pd128(v)), _mm_storeu_pd(p + step, _mm256_extractf128_pd(v, 1));
  }
  INLINE Doubles operator+(Doubles b) const { return {_mm256_add_pd(v, b.v)}; }
  INLINE Doubles operator-(Doubles b) const { return {_mm256_sub_pd(v, b.v)}; }
  INLINE Doubles operator*(Doubles b) const { return {_mm256_mul_pd(v, b.v)}; }
  INLINE Doubles plus(Doubles a, Doubles b) const { return {_mm256_fmadd_pd(a.v, b.v, v)}; }
  INLINE Doubles minus(Doubles a, Doubles b) const { return {_mm256_fnmadd_pd(a.v, b.v, v)}; }
  INLINE Doubles operator/(Doubles b) const { return {_mm256_div_pd(v, b.v)}; }
  INLINE Doubles sqrt() const { return {_mm256_sqrt_pd(v)}; }
  INLINE Doubles min(Doubles b) const { return {_mm256_min_pd(v, b.v)}; }
  INLINE Doubles max(Doubles b) const { return {_mm256_max_pd(v, b.v)}; }
  INLINE Doubles if_less(Doubles b, Doubles yes, Doubles no) const {
    return {_mm256_blendv_pd(no.v, yes.v, _mm256_cmp_pd(v, b.v, _CMP_LT_OQ))};
  }
  INLINE Doubles if_at_most(Doubles b, Doubles yes, Doubles no) const {
    return {_mm256_blendv_pd(no.v, yes.v, _mm256_cmp_pd(v, b.v, _CMP_LE_OQ))};
  }
  INLINE bool any_less(Doubles b) const { return _mm256_movemask_pd(_mm256_cmp_pd(v, b.v, _CMP_LT_OQ)) != 0; }
  INLINE Doubles zip_low(Doubles b) const { return {_mm256_unpacklo_pd(v, b.v)}; }
  INLINE Doubles zip_high(Doubles b) const { return {_mm256_unpackhi_pd(v, b.v)}; }
};

}  // namespace
}  // namespace qdwt
END_TARGET
