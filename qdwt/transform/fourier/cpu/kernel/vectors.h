// Complex numbers, for any vector type V.
#pragma once

#include "_native/lanes.h"

namespace qdwt {
namespace {

// One complex number in each lane.
template <class V>
struct Complex {
  V re, im;

  static INLINE Complex zero() { return {V::splat(0), V::splat(0)}; }
  static INLINE Complex splat(const std::complex<Scalar<V>>& z) {
    const auto* parts = reinterpret_cast<const Scalar<V>*>(&z);
    return {V::splat(parts[0]), V::splat(parts[1])};
  }

  INLINE Complex operator+(Complex b) const { return {re + b.re, im + b.im}; }
  INLINE Complex operator-(Complex b) const { return {re - b.re, im - b.im}; }
  INLINE Complex operator*(V b) const { return {re * b, im * b}; }
  INLINE Complex operator*(Complex b) const { return {(re * b.re).minus(im, b.im), (re * b.im).plus(im, b.re)}; }
  INLINE Complex times_conj(Complex b) const { return {(re * b.re).plus(im, b.im), (im * b.re).minus(re, b.im)}; }
  INLINE Complex times_conj(V b) const { return *this * b; }
  INLINE Complex plus_i(Complex b) const { return {re - b.im, im + b.re}; }
  INLINE Complex minus_i(Complex b) const { return {re + b.im, im - b.re}; }
  INLINE Complex plus(Complex a, V b) const { return {re.plus(a.re, b), im.plus(a.im, b)}; }
  INLINE Complex minus(Complex a, V b) const { return {re.minus(a.re, b), im.minus(a.im, b)}; }
  INLINE Complex plus(Complex a, Complex b) const {
    return {re.plus(a.re, b.re).minus(a.im, b.im), im.plus(a.re, b.im).plus(a.im, b.re)};
  }
  INLINE Complex plus_conj(Complex a, Complex b) const {  // this + a × conj(b)
    return {re.plus(a.re, b.re).plus(a.im, b.im), im.plus(a.im, b.re).minus(a.re, b.im)};
  }
  INLINE Complex plus_conj(Complex a, V b) const { return plus(a, b); }

  // Member by member: compilers copy a whole struct in narrow pieces.
  INLINE Complex get() const { return {{re.v}, {im.v}}; }
  INLINE void set(Complex z) { re.v = z.re.v, im.v = z.im.v; }
};

}  // namespace
}  // namespace qdwt
