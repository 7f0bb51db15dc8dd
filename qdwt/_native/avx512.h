// `Floats` and `Doubles` for AVX-512. baseline.h says what each operation does.
#pragma once

#include <immintrin.h>

#include "platform.h"

#define BEGIN_AVX512 BEGIN_TARGET("avx512f,avx2,fma")

BEGIN_AVX512
namespace qdwt {
namespace {

struct Floats {
  using Scalar = float;
  __m512 v;
  static INLINE Floats splat(float x) { return {_mm512_set1_ps(x)}; }
  static INLINE Floats load(const float* p) { return {_mm512_loadu_ps(p)}; }
  static INLINE Floats load_pieces(const float* p, Index step) {
    __m512 all = _mm512_castps128_ps512(_mm_loadu_ps(p));
    all = _mm512_insertf32x4(all, _mm_loadu_ps(p + step), 1);
    all = _mm512_insertf32x4(all, _mm_loadu_ps(p + 2 * step), 2);
    return {_mm512_insertf32x4(all, _mm_loadu_ps(p + 3 * step), 3)};
  }
  INLINE void store(float* p) const { _mm512_storeu_ps(p, v); }
  INLINE void store_pieces(float* p, Index step) const {
    _mm_storeu_ps(p, _mm512_castps512_ps128(v));
    _mm_storeu_ps(p + step, _mm512_extractf32x4_ps(v, 1));
    _mm_storeu_ps(p + 2 * step, _mm512_extractf32x4_ps(v, 2));
    _mm_storeu_ps(p + 3 * step, _mm512_extractf32x4_ps(v, 3));
  }
  INLINE Floats operator+(Floats b) const { return {_mm512_add_ps(v, b.v)}; }
  INLINE Floats operator-(Floats b) const { return {_mm512_sub_ps(v, b.v)}; }
  INLINE Floats operator*(Floats b) const { return {_mm512_mul_ps(v, b.v)}; }
  INLINE Floats plus(Floats a, Floats b) const { return {_mm512_fmadd_ps(a.v, b.v, v)}; }
  INLINE Floats minus(Floats a, Floats b) const { return {_mm512_fnmadd_ps(a.v, b.v, v)}; }
  INLINE Floats operator/(Floats b) const { return {_mm512_div_ps(v, b.v)}; }
  INLINE Floats sqrt() const { return {_mm512_sqrt_ps(v)}; }
  INLINE Floats min(Floats b) const { return {_mm512_min_ps(v, b.v)}; }
  INLINE Floats max(Floats b) const { return {_mm512_max_ps(v, b.v)}; }
  INLINE Floats if_less(Floats b, Floats yes, Floats no) const {
    return {_mm512_mask_blend_ps(_mm512_cmp_ps_mask(v, b.v, _CMP_LT_OQ), no.v, yes.v)};
  }
  INLINE Floats if_at_most(Floats b, Floats yes, Floats no) const {
    return {_mm512_mask_blend_ps(_mm512_cmp_ps_mask(v, b.v, _CMP_LE_OQ), no.v, yes.v)};
  }
  INLINE bool any_less(Floats b) const { return _mm512_cmp_ps_mask(v, b.v, _CMP_LT_OQ) != 0; }
  INLINE Floats zip_low(Floats b) const { return {_mm512_unpacklo_ps(v, b.v)}; }
  INLINE Floats zip_high(Floats b) const { return {_mm512_unpackhi_ps(v, b.v)}; }
};

struct Doubles {
  using Scalar = double;
  __m512d v;
  static INLINE Doubles splat(double x) { return {_mm512_set1_pd(x)}; }
  static INLINE Doubles load(const double* p) { return {_mm512_loadu_pd(p)}; }
  static INLINE Doubles load_pieces(const double* p, Index step) {
    return {_mm512_castps_pd(Floats::load_pieces(reinterpret_cast<const float*>(p), 2 * step).v)};
  }
  INLINE void store(double* p) const { _mm512_storeu_pd(p, v); }
  INLINE void store_pieces(double* p, Index step) const {
    Floats{_mm512_castpd_ps(v)}.store_pieces(reinterpret_cast<float*>(p), 2 * step);
  }
  INLINE Doubles operator+(Doubles b) const { return {_mm512_add_pd(v, b.v)}; }
  INLINE Doubles operator-(Doubles b) const { return {_mm512_sub_pd(v, b.v)}; }
  INLINE Doubles operator*(Doubles b) const { return {_mm512_mul_pd(v, b.v)}; }
  INLINE Doubles plus(Doubles a, Doubles b) const { return {_mm512_fmadd_pd(a.v, b.v, v)}; }
  INLINE Doubles minus(Doubles a, Doubles b) const { return {_mm512_fnmadd_pd(a.v, b.v, v)}; }
  INLINE Doubles operator/(Doubles b) const { return {_mm512_div_pd(v, b.v)}; }
  INLINE Doubles sqrt() const { return {_mm512_sqrt_pd(v)}; }
  INLINE Doubles min(Doubles b) const { return {_mm512_min_pd(v, b.v)}; }
  INLINE Doubles max(Doubles b) const { return {_mm512_max_pd(v, b.v)}; }
  INLINE Doubles if_less(Doubles b, Doubles yes, Doubles no) const {
    return {_mm512_mask_blend_pd(_mm512_cmp_pd_mask(v, b.v, _CMP_LT_OQ), no.v, yes.v)};
  }
  INLINE Doubles if_at_most(Doubles b, Doubles yes, Doubles no) const {
    return {_mm512_mask_blend_pd(_mm512_cmp_pd_mask(v, b.v, _CMP_LE_OQ), no.v, yes.v)};
  }
  INLINE bool any_less(Doubles b) const { return _mm512_cmp_pd_mask(v, b.v, _CMP_LT_OQ) != 0; }
  INLINE Doubles zip_low(Doubles b) const { return {_mm512_unpacklo_pd(v, b.v)}; }
  INLINE Doubles zip_high(Doubles b) const { return {_mm512_unpackhi_pd(v, b.v)}; }
};

}  // namespace
}  // namespace qdwt
END_TARGET
