// Unscaled complex FFTs of any length, a separate one in each lane.
//
// The forward FFT decimates in frequency, from natural order to the plan's scrambled order. The inverse is its adjoint:
// the same stages backwards, with the real and imaginary parts exchanged.
#pragma once

#include "vectors.h"

namespace qdwt {
namespace {

constexpr Index L1_BYTES = 16 << 10;  // what we count on having of the nearest cache

template <class V>
INLINE void butterfly4(Complex<V>& a, Complex<V>& b, Complex<V>& c, Complex<V>& d) {
  const Complex<V> even = a + c, odd = b + d, even_step = a - c, odd_step = b - d;
  a = even + odd, b = even_step.minus_i(odd_step), c = even - odd, d = even_step.plus_i(odd_step);
}

// One butterfly's way in and out, with the twiddles on the side of the frequencies.
template <class V, Direction D, bool TWIDDLED>
struct Legs {
  const Complex<V>* from;
  Complex<V>* to;
  Index span;
  const std::complex<Scalar<V>>* twiddles;

  INLINE Complex<V> twiddle(Index k, Complex<V> z) const {
    return TWIDDLED && k ? z * Complex<V>::splat(twiddles[k - 1]) : z;
  }
  INLINE Complex<V> in(Index k) const {
    const Complex<V> z = from[k * span].get();
    return D == FORWARD ? z : twiddle(k, {z.im, z.re});
  }
  INLINE void out(Index k, Complex<V> z) const {
    to[k * span].set(D == FORWARD ? twiddle(k, z) : Complex<V>{z.im, z.re});
  }
};

// The DFT of RADIX points, or of any odd `radix` if RADIX is 0.
template <class V, Index RADIX, class L>
INLINE void butterfly(const L& legs, Index radix, const std::complex<Scalar<V>>* roots) {
  using C = Complex<V>;
  if constexpr (RADIX == 2) {
    const C a = legs.in(0), b = legs.in(1);
    legs.out(0, a + b), legs.out(1, a - b);
  } else if constexpr (RADIX == 4) {
    C a = legs.in(0), b = legs.in(1), c = legs.in(2), d = legs.in(3);
    butterfly4(a, b, c, d);
    legs.out(0, a), legs.out(1, b), legs.out(2, c), legs.out(3, d);
  } else if constexpr (RADIX == 8) {
    C b0 = legs.in(1), b1 = legs.in(3), b2 = legs.in(5), b3 = legs.in(7);
    butterfly4(b0, b1, b2, b3);
    b1 = b1.minus_i(b1), b3 = b3.plus_i(b3);  // an eighth of a turn, but for the factor √½
    C a0 = legs.in(0), a1 = legs.in(2), a2 = legs.in(4), a3 = legs.in(6);
    butterfly4(a0, a1, a2, a3);
    const V half = V::splat(Scalar<V>(0.70710678118654752440));
    legs.out(0, a0 + b0), legs.out(4, a0 - b0);
    legs.out(2, a2.minus_i(b2)), legs.out(6, a2.plus_i(b2));
    legs.out(1, a1.plus(b1, half)), legs.out(5, a1.minus(b1, half));
    legs.out(3, a3.minus(b3, half)), legs.out(7, a3.plus(b3, half));
  } else {  // Inputs j and -j meet the same cosine, and opposite sines.
    const Index n = RADIX ? RADIX : radix, half = n / 2;
    C sums[(RADIX ? RADIX : MAX_RADIX) / 2 + 1], differences[(RADIX ? RADIX : MAX_RADIX) / 2 + 1];
    const C first = legs.in(0);
    C total = first;
    const auto pair = [&](Index j) {
      const C a = legs.in(j), b = legs.in(n - j);
      sums[j].set(a + b), differences[j].set(a - b), total = total + (a + b);
    };
    if constexpr (RADIX != 0) {
      UNROLL for (Index j = 1; j <= half; j++)
        pair(j);
      legs.out(0, total);
      UNROLL for (Index k = 1; k <= half; k++) {
        C even = first.plus(sums[1], C::splat(roots[k]).re), odd = differences[1] * C::splat(roots[k]).im;
        UNROLL for (Index j = 2; j <= half; j++) {
          const C w = C::splat(roots[j * k % n]);
          even = even.plus(sums[j], w.re), odd = odd.plus(differences[j], w.im);
        }
        legs.out(k, even.plus_i(odd)), legs.out(n - k, even.minus_i(odd));
      }
    } else {
      for (Index j = 1; j <= half; j++) pair(j);
      legs.out(0, total);
      for (Index k = 1; k <= half; k++) {
        C even = first, odd = C::zero();
        for (Index j = 1, turn = k; j <= half; j++, turn += turn + k < n ? k : k - n) {
          const C w = C::splat(roots[turn]);
          even = even.plus(sums[j].get(), w.re), odd = odd.plus(differences[j].get(), w.im);
        }
        legs.out(k, even.plus_i(odd)), legs.out(n - k, even.minus_i(odd));
      }
    }
  }
}

template <class V>
class Fft {
  using C = Complex<V>;
  using Stage = typename Plan<Scalar<V>>::Stage;

 public:
  // `spare` has room for plan.spare() elements.
  Fft(const Plan<Scalar<V>>& plan, C* spare) : plan_(plan), spare_(spare) {}

  // `count` lines, one after the other. `to` may be `from`.
  void forward(const C* from, C* to, Index count) const { forward(plan_.stages.data(), from, to, count); }

  // The same, but `from` is overwritten.
  void inverse(C* from, C* to, Index count) const { inverse(plan_.stages.data(), from, to, count); }

 private:
  // Depth first, so that all the later stages of a block find it in the cache.
  void forward(const Stage* stage, const C* from, C* to, Index blocks) const {
    const Index length = stage->radix * stage->span;
    if (stage->span > 1 && blocks > 1 && blocks * length * Index(sizeof(C)) > L1_BYTES) {
      forward(stage, from, to, blocks / 2);
      return forward(stage, from + blocks / 2 * length, to + blocks / 2 * length, blocks - blocks / 2);
    }
    run<FORWARD>(*stage, from, to, blocks);
    if (stage->span > 1) forward(stage + 1, to, to, blocks * stage->radix);
  }

  void inverse(const Stage* stage, C* from, C* to, Index blocks) const {
    const Index length = stage->radix * stage->span;
    if (stage->span > 1 && blocks > 1 && blocks * length * Index(sizeof(C)) > L1_BYTES) {
      inverse(stage, from, to, blocks / 2);
      return inverse(stage, from + blocks / 2 * length, to + blocks / 2 * length, blocks - blocks / 2);
    }
    if (stage->span > 1) inverse(stage + 1, from, from, blocks * stage->radix);
    run<INVERSE>(*stage, from, to, blocks);
  }

  template <Direction D>
  INLINE void run(const Stage& stage, const C* from, C* to, Index blocks) const {
    switch (stage.radix) {
      case 2: return butterflies<D, 2>(stage, from, to, blocks);
      case 3: return butterflies<D, 3>(stage, from, to, blocks);
      case 4: return butterflies<D, 4>(stage, from, to, blocks);
      case 5: return butterflies<D, 5>(stage, from, to, blocks);
      case 7: return butterflies<D, 7>(stage, from, to, blocks);
      case 8: return butterflies<D, 8>(stage, from, to, blocks);
    }
    if (stage.radix <= MAX_RADIX) return butterflies<D, 0>(stage, from, to, blocks);
    for (Index b = 0; b < blocks; b++) convolve<D>({from + b * stage.radix, to + b * stage.radix, 1, nullptr});
  }

  template <Direction D, Index RADIX>
  static NOINLINE void butterflies(const Stage& stage, const C* from, C* to, Index blocks) {
    const Index radix = RADIX ? RADIX : stage.radix, span = stage.span;
    const auto *roots = stage.roots.data(), *twiddles = stage.twiddles.data();
    for (Index b = 0; b < blocks; b++, from += radix * span, to += radix * span) {
      butterfly<V, RADIX>(Legs<V, D, false>{from, to, span, nullptr}, radix, roots);
      for (Index j = 1; j < span; j++)
        butterfly<V, RADIX>(Legs<V, D, true>{from + j, to + j, span, twiddles + j * (radix - 1)}, radix, roots);
    }
  }

  template <Direction D>
  NOINLINE void convolve(const Legs<V, D, false>& legs) const {
    const Index n = plan_.stages.back().radix, padded = plan_.spare();
    const Fft fft(*plan_.convolution, nullptr);
    C* const line = spare_;
    const auto *chirp = plan_.chirp.data(), *spectrum = plan_.chirp_spectrum.data();
    for (Index k = 0; k < n; k++) line[k].set(legs.in(k) * C::splat(chirp[k]));
    for (Index k = n; k < padded; k++) line[k].set(C::zero());
    fft.forward(line, line, 1);
    for (Index k = 0; k < padded; k++) line[k].set(line[k].get() * C::splat(spectrum[k]));
    fft.inverse(line, line, 1);
    for (Index k = 0; k < n; k++) legs.out(k, line[k].get() * C::splat(chirp[k]));
  }

  const Plan<Scalar<V>>& plan_;
  C* spare_;
};

}  // namespace
}  // namespace qdwt
