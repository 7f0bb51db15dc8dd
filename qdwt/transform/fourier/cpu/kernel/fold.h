// The product of a panel of orbits with the filters, and its adjoint.
#pragma once

#include "rows.h"

namespace qdwt {
namespace {

// A panel of a level. All its rows are frequencies, in scrambled order.
template <class V>
struct Orbits {
  const Plan<Scalar<V>>*tall, *half;  // for the columns of the level's image, and for those of its bands
  Complex<V>* sets[4];                // the image's spectrum
  Complex<V>*low, *bands;
  Filters<const Scalar<V>> filters;
  Index column;  // the panel's first
};

// For orbits of N members, and filters of so many PARTS.
template <class V, Lanes LAYOUT, Index N, Index PARTS>
class Fold {
  using C = Complex<V>;
  using T = Scalar<V>;
  static constexpr Index COSETS = N / 4;  // the lowpass is sampled more densely: it adds up every COSETS-th member

 public:
  static NOINLINE void down(const Orbits<V>& orbits) {
    const Fold f(orbits);
    const T* m = f.panel_;
    for (Index row = 0; row < f.rows_; row++) {
      C x[N];
      UNROLL for (Index k = 0; k < N; k++)
        x[k] = f.member(k, row).get();
      UNROLL for (Index coset = 0; coset < COSETS; coset++) {
        C sum = x[coset].times_conj(f.weight(m, coset));
        UNROLL for (Index k = coset + COSETS; k < N; k += COSETS)
          sum = sum.plus_conj(x[k], f.weight(m, k));
        f.low(coset, row).set(f.has_phase(0) ? sum.times_conj(f.phase(0, row)) : sum);
      }
      m += N * PARTS * f.step_;
      for (Index j = 1; j < f.count_; j++, m += N * PARTS * f.step_) {
        C sum = x[0].times_conj(f.weight(m, 0));
        UNROLL for (Index k = 1; k < N; k++)
          sum = sum.plus_conj(x[k], f.weight(m, k));
        if (f.has_phase(j)) sum = sum.times_conj(f.phase(j, row));
        f.band(j, row).set(sum);
      }
    }
    f.each_at_origin([&](Index k, C& y, const C& m) { y.set(y.plus_conj(f.member(k, 0), m)); });
  }

  // It spoils the bands.
  static NOINLINE void up(const Orbits<V>& orbits) {
    const Fold f(orbits);
    C origin[N];
    for (C& x : origin) x.set(C::zero());
    f.each_at_origin([&](Index k, C& y, const C& m) { origin[k].set(origin[k].plus(y, m)); });
    for (Index row = 0; row < f.rows_; row++) {
      // Four members at a time, which fit into the registers.
      UNROLL for (Index coset = 0; coset < COSETS; coset++) {
        const T* m = f.panel_ + row * f.count_ * N * PARTS * f.step_;
        C x[4], y = f.low(coset, row).get();
        if (f.has_phase(0)) y = y * f.phase(0, row);
        UNROLL for (Index i = 0; i < 4; i++)
          x[i] = y * f.weight(m, coset + i * COSETS);
        for (Index j = 1; j < f.count_; j++) {
          m += N * PARTS * f.step_, y = f.band(j, row).get();
          if (coset == 0 && f.has_phase(j)) {
            y = y * f.phase(j, row);
            if (COSETS > 1) f.band(j, row).set(y);
          }
          UNROLL for (Index i = 0; i < 4; i++)
            x[i] = x[i].plus(y, f.weight(m, coset + i * COSETS));
        }
        UNROLL for (Index i = 0; i < 4; i++)
          f.member(coset + i * COSETS, row).set(x[i]);
      }
    }
    if (f.has_origin())
      for (Index k = 0; k < N; k++) f.member(k, 0).set(f.member(k, 0) + origin[k]);
  }

 private:
  // A copy of everything, which the compiler then knows that no store can change.
  INLINE explicit Fold(const Orbits<V>& o)
      : orbits_(o),
        rows_(o.filters.rows),
        count_(o.filters.count),
        step_(std::min(LANES<V>, o.filters.columns - o.column / LANES<V> * LANES<V>)),
        panel_(o.filters.panel(o.column / LANES<V> * LANES<V>) + o.column % LANES<V>),
        column_phases_(PARTS == 1 ? o.filters.column_phases() + o.column : nullptr),
        row_phases_(PARTS == 1 ? o.filters.row_phases() : nullptr),
        has_phase_(PARTS == 1 ? o.filters.has_phase() : nullptr),
        frequency_(o.half->frequency.data()),
        half_place_(o.half->place.data()),
        tall_place_(o.tall->place.data()) {}

  static INLINE V columns(const T* first) { return LAYOUT == IMAGES ? V::splat(*first) : V::load(first); }

  INLINE auto weight(const T* m, Index k) const {
    if constexpr (PARTS == 1) return columns(m + k * step_);
    else return C{columns(m + 2 * k * step_), columns(m + (2 * k + 1) * step_)};
  }

  INLINE bool has_phase(Index j) const { return PARTS == 1 && has_phase_[j] != 0; }

  INLINE C phase(Index j, Index row) const {
    const Index width = orbits_.filters.columns;
    const T *u = row_phases_ + 2 * (row * count_ + j), *v = column_phases_ + 2 * j * width;
    return C{V::splat(u[0]), V::splat(u[1])} * C{columns(v), columns(v + width)};
  }

  INLINE bool has_origin() const { return PARTS == 1 && orbits_.column == 0; }

  // Call use(member, coefficient, weight) for what real filters leave out: the imaginary parts on the origin's orbit.
  template <class Use>
  INLINE void each_at_origin(const Use& use) const {
    for (Index j = 0; has_origin() && j < count_; j++) {
      for (Index k = 0; k < N; k++) {
        const T imaginary[LANES<V>] = {orbits_.filters.origin()[j * N + k]};
        if (*imaginary != 0)
          use(k, j ? band(j, 0) : low(k % COSETS, 0), phase(j, 0) * C{V::splat(0), columns(imaginary)});
      }
    }
  }

  // As in geometry.SHIFTS, a member lies some quarters of the height below the first, in one of the sets of columns.
  INLINE C& member(Index k, Index row) const {
    const Index quarters = N == 4 ? k % 2 * 2 : k % 4, set = N == 4 ? k / 2 : k / 4 * 2 + k % 2;
    const Index frequency = frequency_[row] + (quarters * rows_ >> 1);
    return orbits_.sets[set][tall_place_[quarters < 3 || frequency < 2 * rows_ ? frequency : frequency - 2 * rows_]];
  }

  INLINE C& low(Index coset, Index row) const {
    if (coset == 0) return orbits_.low[row];
    const Index frequency = frequency_[row] + (rows_ >> 1);
    return orbits_.low[rows_ + half_place_[frequency < rows_ ? frequency : frequency - rows_]];
  }

  INLINE C& band(Index j, Index row) const { return orbits_.bands[(j - 1) * rows_ + row]; }

  const Orbits<V> orbits_;
  const Index rows_, count_, step_;
  const T *panel_, *column_phases_, *row_phases_, *has_phase_;
  const std::int32_t *frequency_, *half_place_, *tall_place_;
};

template <class V, Lanes LAYOUT>
void fold(const Orbits<V>& o) {
  if (o.filters.members == 4) o.filters.parts == 1 ? Fold<V, LAYOUT, 4, 1>::down(o) : Fold<V, LAYOUT, 4, 2>::down(o);
  else o.filters.parts == 1 ? Fold<V, LAYOUT, 8, 1>::down(o) : Fold<V, LAYOUT, 8, 2>::down(o);
}

template <class V, Lanes LAYOUT>
void unfold(const Orbits<V>& o) {
  if (o.filters.members == 4) o.filters.parts == 1 ? Fold<V, LAYOUT, 4, 1>::up(o) : Fold<V, LAYOUT, 4, 2>::up(o);
  else o.filters.parts == 1 ? Fold<V, LAYOUT, 8, 1>::up(o) : Fold<V, LAYOUT, 8, 2>::up(o);
}

}  // namespace
}  // namespace qdwt
