// The product of a strip of orbits with the filters, and its adjoint.
#pragma once

#include "rows.h"

namespace qdwt {
namespace {

// The N members of an orbit, as in geometry.SHIFTS: how many quarters of the height each lies below the first, and in
// which set of columns. The lowpass adds up every (N / 4)-th.
template <Index N>
constexpr Index member_quarters(Index k) { return N == 4 ? k % 2 * 2 : k % 4; }
template <Index N>
constexpr Index member_set(Index k) { return N == 4 ? k / 2 : k / 4 * 2 + k % 2; }

// All the rows are frequencies, in scrambled order.
template <class V, Lanes LAYOUT>
struct Orbits {
  using C = Complex<V>;

  const Plan<Scalar<V>>&tall, &half;  // for the columns of the level's image, and for those of its bands
  C* sets[4];                         // the image's spectrum
  C* low;                             // N / 4 sets
  C* bands;
  Index band_count;
  const Scalar<V>* filters;
  Index filter_step;

  template <Index N>
  NOINLINE void fold() const {
    const Orbits o = *this;
    const Index rows = o.half.length;
    const Scalar<V>* m = o.filters;
    for (Index row = 0; row < rows; row++) {
      const Index frequency = o.half.frequency[row];
      C x[N];
      UNROLL for (Index k = 0; k < N; k++) x[k] = o.template member<N>(k, frequency).get();
      UNROLL for (Index set = 0; set < N / 4; set++) {
        C sum = x[set].times_conj(o.filter(m, set));
        UNROLL for (Index k = set + N / 4; k < N; k += N / 4) sum = sum.plus_conj(x[k], o.filter(m, k));
        o.lowpass(set, row, frequency).set(sum);
      }
      m += 2 * N * o.filter_step;
      for (Index j = 0; j < o.band_count; j++, m += 2 * N * o.filter_step) {
        C sum = x[0].times_conj(o.filter(m, 0));
        UNROLL for (Index k = 1; k < N; k++) sum = sum.plus_conj(x[k], o.filter(m, k));
        o.bands[j * rows + row].set(sum);
      }
    }
  }

  template <Index N>
  NOINLINE void unfold() const {
    const Orbits o = *this;
    const Index rows = o.half.length, step = 2 * N * o.filter_step;
    for (Index row = 0; row < rows; row++) {
      const Index frequency = o.half.frequency[row];
      UNROLL for (Index set = 0; set < N / 4; set++) {  // four members at a time, which fit into the registers
        const Scalar<V>* m = o.filters + row * (1 + o.band_count) * step;
        C x[4], y = o.lowpass(set, row, frequency).get();
        UNROLL for (Index i = 0; i < 4; i++) x[i] = y * o.filter(m, set + i * N / 4);
        for (Index j = 0; j < o.band_count; j++) {
          m += step, y = o.bands[j * rows + row].get();
          UNROLL for (Index i = 0; i < 4; i++) x[i] = x[i].plus(y, o.filter(m, set + i * N / 4));
        }
        UNROLL for (Index i = 0; i < 4; i++) o.template member<N>(set + i * N / 4, frequency).set(x[i]);
      }
    }
  }

  INLINE C filter(const Scalar<V>* m, Index k) const {
    const Scalar<V>*re = m + 2 * k * filter_step, *im = re + filter_step;
    return LAYOUT == IMAGES ? C{V::splat(*re), V::splat(*im)} : C{V::load(re), V::load(im)};
  }

  template <Index N>
  INLINE C& member(Index k, Index frequency) const {
    const Index row = frequency + member_quarters<N>(k) * tall.length / 4;
    return sets[member_set<N>(k)][tall.place[member_quarters<N>(k) < 3 || row < tall.length ? row : row - tall.length]];
  }

  INLINE C& lowpass(Index set, Index row, Index frequency) const {
    const Index turn = half.length / 2;
    return set == 0 ? low[row] : low[half.length + half.place[frequency < turn ? frequency + turn : frequency - turn]];
  }
};

}  // namespace
}  // namespace qdwt
