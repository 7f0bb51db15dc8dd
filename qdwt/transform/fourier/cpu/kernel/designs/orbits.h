// banks/orbits.py: where the members of a level's orbits lie. The lanes of a vector hold neighbouring columns.
#pragma once

#include "windows.h"

namespace qdwt {
namespace {

// geometry.SHIFTS, in quarters of the height and of the width. A dyadic orbit has the even ones.
constexpr Index QUARTERS[8][2] = {{0, 0}, {1, 1}, {2, 0}, {3, 1}, {0, 2}, {1, 3}, {2, 2}, {3, 3}};

// geometry.frequencies, of the index that lies some quarters of the length further on.
inline double frequency(Index index, Index quarters, Index length) {
  return double(2 * ((index + quarters * length / 4 + length / 2) % length - length / 2)) / double(length) * PI;
}

// What the orbits in one column share. Each table repeats its last entry, so that a last vector can be read whole.
struct ColumnTables {
  std::vector<double> index, frequencies[4], cos, sin;

  ColumnTables(Index columns, Index width, Index lanes) {
    for (Index i = 0; i < columns + lanes; i++) {
      const Index column = std::min(i, columns - 1);
      const std::complex<double> wave = root(column, width);
      index.push_back(double(column)), cos.push_back(wave.real()), sin.push_back(-wave.imag());
      for (Index quarters = 0; quarters < 4; quarters++)
        frequencies[quarters].push_back(frequency(column, quarters, width));
    }
  }
};

// Some neighbouring orbits of N members in one row.
template <class V, Index N>
class OrbitRun {
 public:
  OrbitRun(const Recipe& recipe, const ColumnTables& tables, Index row)
      : tables_(tables), height_(recipe.height), width_(recipe.width), row_(row) {
    for (Index quarters = 0; quarters < 4; quarters++) frequencies_[quarters] = frequency(row, quarters, height_);
  }

  Index column = 0;  // the first

  INLINE V w1(Index member) const { return V::splat(frequencies_[QUARTERS[member * 8 / N][0]]); }
  INLINE V w2(Index member) const { return V::load(&tables_.frequencies[QUARTERS[member * 8 / N][1]][column]); }

  // exp(i ω2) of the first member.
  INLINE Complex<V> wave() const { return {V::load(&tables_.cos[column]), V::load(&tables_.sin[column])}; }

  bool has_origin() const { return row_ == 0 && column == 0; }
  INLINE V if_origin(V yes, V no) const { return (w1(0) + w2(0)).if_at_most(V::splat(0), yes, no); }

  // `Orbits.side`. These are all whole numbers, and the angles lie between -π and 3π.
  INLINE V side() const {
    const V turn = V::splat(double(height_ * width_)), a = V::splat(double(2 * row_ * width_));
    const V b = V::load(&tables_.index[column]) * V::splat(double(2 * height_));
    const auto sine_sign = [&](V t) { return clipped(t * (turn - t - t) * (turn - t)); };
    return clipped(V::splat(2) * sine_sign(a + b) + sine_sign(a - b));
  }

  // `Orbits.nudged`.
  INLINE V nudged_w1(Index member, V side) const { return wrapped(w1(member).plus(side, V::splat(1e-10))); }
  INLINE V nudged_w2(Index member, V side) const { return wrapped(w2(member).plus(side, V::splat(0.618e-10))); }

 private:
  static INLINE V wrapped(V w) { return w.if_less(V::splat(-PI), w + V::splat(2 * PI), w); }

  const ColumnTables& tables_;
  Index height_, width_, row_;
  double frequencies_[4];
};

// The signs of `split_phases`: what a filter's shift makes of each member of an orbit, beyond the first one's phase.
template <Index N>
struct Signs {
  double of[7][N];

  explicit Signs(const std::vector<Shift>& shifts) {
    for (Index j = 0; j < 7; j++)
      for (Index k = 0; k < N; k++) {
        const Index* quarters = QUARTERS[k * 8 / N];
        of[j][k] = (shifts[j].down * quarters[0] + shifts[j].right * quarters[1]) % 4 ? -1 : 1;
      }
  }
};

}  // namespace
}  // namespace qdwt
