// The `solve` of the designs in banks/, in double precision. Each class follows the one of its name there.
//
// A design is made for one row of orbits, and fills `Values`, (filters, members), for a run of them. Real values leave
// out the phases of the recipe's shifts, and the origin of a basis. `solve` returns false if the filters are singular.
#pragma once

#include "orbits.h"
#include "projection.h"

namespace qdwt {
namespace {

template <class V>
class Frame {
 public:
  using Values = V[7][4];

  Frame(const Recipe& recipe, Index)
      : ring_(recipe.numbers[0]),
        inward_(recipe.numbers[1]),
        widths_{recipe.numbers[2], recipe.numbers[3], recipe.numbers[4]},
        signs_(recipe.shifts) {}

  bool solve(const OrbitRun<V, 4>& orbits, Values& m) const {
    const V one = V::splat(1);
    for (Index k = 0; k < 4; k++) {
      const V w1 = orbits.w1(k), w2 = orbits.w2(k);
      V squares[6];
      squared_wedges(w1, w2, widths_, squares);
      const V edge = V::splat(PI / 2).minus(V::splat(inward_), one - squares[1] - squares[4]);
      const V low = share(edge - magnitude(w1), ring_).sqrt() * share(edge - magnitude(w2), ring_).sqrt();
      const V rest = one - rounded(low * low);
      m[0][k] = low * V::splat(signs_.of[0][k]);
      for (Index j = 1; j < 7; j++) m[j][k] = root_of(rest * squares[j - 1]) * V::splat(signs_.of[j][k]);
    }
    return nearest_tight<4, 7, 1, 4>(m[0]);
  }

 private:
  double ring_, inward_;
  WedgeWidths widths_;
  Signs<4> signs_;
};

template <class V, Index DIRECTIONS>
class ComplexFrame {
 public:
  using Values = V[1 + 2 * DIRECTIONS][4];

  ComplexFrame(const Recipe& recipe, Index)
      : cutoff_(recipe.numbers[0]), flatness_(recipe.numbers[1]), wedges_(recipe.numbers[2], recipe.numbers[3]) {}

  bool solve(const OrbitRun<V, 4>& orbits, Values& m) const {
    for (Index k = 0; k < 4; k++) {
      const V w1 = orbits.w1(k), w2 = orbits.w2(k), faded = fade(w1, w2);
      const V high = quarter_cosine(V::splat(1) - faded) * V::splat(std::sqrt(0.5));
      V wedges[2][DIRECTIONS];
      wedges_(w1, w2, wedges);
      m[0][k] = quarter_cosine(faded);
      for (Index d = 0; d < DIRECTIONS; d++) {
        m[1 + 2 * d][k] = high * (wedges[0][d] + wedges[1][d]);
        m[2 + 2 * d][k] = high * (wedges[0][d] - wedges[1][d]);
      }
    }
    return nearest_tight<4, 1 + 2 * DIRECTIONS, 1, 4>(m[0]);
  }

  // The values at (-ω1, ω2), which are those of another row: each direction takes its mirror image's place.
  static void reflect(const Values& m, Values& image) {
    for (Index k = 0; k < 4; k++) {
      image[0][k ^ 1] = m[0][k];
      for (Index d = 0; d < DIRECTIONS; d++) {
        const Index other = (3 * DIRECTIONS / 2 - 1 - d) % DIRECTIONS;
        const bool turns_round = other == d && 2 * d < DIRECTIONS;  // it points along ω1
        image[1 + 2 * other][k ^ 1] = m[1 + 2 * d][k];
        image[2 + 2 * other][k ^ 1] = m[2 + 2 * d][k] * V::splat(turns_round ? -1 : 1);
      }
    }
  }

 private:
  INLINE V fade(V w1, V w2) const {
    const V one = V::splat(1), x = w1 * w1, y = w2 * w2, squared_cutoff = V::splat(cutoff_ * cutoff_);
    const V fourth_power = (x * x).plus(y, y) / (squared_cutoff * squared_cutoff);  // of the radius over the cutoff
    if (!fourth_power.any_less(one)) return one;
    return each_lane(fourth_power.min(one), [&](double value) { return std::pow(value, flatness_ / 4); });
  }

  double cutoff_, flatness_;
  OneSidedWedges<V, DIRECTIONS> wedges_;
};

template <class V>
class Orthonormal {
 public:
  using Values = V[7][8];

  Orthonormal(const Recipe& recipe, Index)
      : ring_(recipe.numbers[0]),
        widths_{recipe.numbers[1], recipe.numbers[2], recipe.numbers[3]},
        signs_(recipe.shifts) {}

  bool solve(const OrbitRun<V, 8>& orbits, Values& m) const {
    const V zero = V::splat(0), side = orbits.side();
    V w1[8], w2[8], norms[2] = {zero, zero};
    for (Index k = 0; k < 8; k++) {
      w1[k] = orbits.nudged_w1(k, side), w2[k] = orbits.nudged_w2(k, side);
      m[0][k] = edge(w1[k], w2[k]) * edge(w2[k], w1[k]);
      norms[k % 2] = norms[k % 2] + rounded(m[0][k] * m[0][k]);
    }
    for (V& norm : norms) norm = norm.sqrt();
    for (Index k = 0; k < 8; k++) {
      const V low = m[0][k] = m[0][k] / norms[k % 2], rest = (V::splat(1) - rounded(low * low)).max(zero);
      V squares[6];
      squared_wedges(w1[k], w2[k], widths_, squares);
      for (Index j = 1; j < 7; j++) m[j][k] = root_of(rest * squares[j - 1]) * V::splat(signs_.of[j][k]);
    }
    off_lowpass(m);
    if (orbits.has_origin())  // it is singular, and is set later
      for (Index j = 1; j < 7; j++)
        for (Index k = 0; k < 8; k++) m[j][k] = orbits.if_origin(V::splat(j == k), m[j][k]);
    return nearest_tight<6, 8, 8, 1>(m[1]);
  }

 private:
  NOINLINE V edge(V across, V along) const {
    const V distance = V::splat(PI / 2) - magnitude(across), angle = V::splat(3) * magnitude(along);
    V width = V::splat(TINY);
    if (angle.any_less(V::splat(PI / 2)) && magnitude(distance).any_less(V::splat(ring_)))
      width = width.max(each_lane(angle.min(V::splat(PI / 2)), [&](double x) { return ring_ * std::cos(x); }));
    return root_of(share(distance / width));
  }

  double ring_;
  WedgeWidths widths_;
  Signs<8> signs_;
};

template <class V>
class Shannon {
 public:
  using Values = V[7][8];

  Shannon(const Recipe& recipe, Index) : signs_(recipe.shifts) {}

  bool solve(const OrbitRun<V, 8>& orbits, Values& m) const {
    const V zero = V::splat(0), half = V::splat(0.5), side = orbits.side();
    const auto or_tie = [&](double tie) { return magnitude(side).if_less(half, V::splat(tie), side); };
    for (Index k = 0; k < 8; k++) {
      const auto region_towards = [&](V side) { return region(orbits.nudged_w1(k, side), orbits.nudged_w2(k, side)); };
      const V ahead = region_towards(or_tie(1)), behind = region_towards(or_tie(-1));
      for (Index j = 0; j < 7; j++) {
        const auto half_if = [&](V found) { return magnitude(found - V::splat(j)).if_less(half, half, zero); };
        m[j][k] = root_of(half_if(ahead) + half_if(behind)) * V::splat(signs_.of[j][k]);
      }
    }
    return true;
  }

 private:
  // geometry.region
  static INLINE V region(V w1, V w2) {
    const V x = magnitude(w1), y = magnitude(w2), three = V::splat(3);
    const auto if_rising = [&](double yes, double no) {
      return V::splat(0).if_less(w1 * w2, V::splat(yes), V::splat(no));
    };
    const V oblique = y.if_less(x, if_rising(1, 3), if_rising(6, 4));
    const V band = (three * y).if_less(x, V::splat(2), (three * x).if_less(y, V::splat(5), oblique));
    return x.max(y).if_less(V::splat(PI / 2), V::splat(0), band);
  }

  Signs<8> signs_;
};

// `Learned` on a `Blank` base. Its numbers are the admissible taps (7, TAPS, TAPS).
template <class V>
class LearnedBasis {
  static constexpr Index RADIUS = 8, TAPS = 2 * RADIUS + 1;
  using Number = std::complex<double>;

 public:
  using Values = Complex<V>[7][8];

  // Sum the taps down their columns. That leaves, for each filter and member, a Fourier series in ω2.
  LearnedBasis(const Recipe& recipe, Index row) {
    Number waves[TAPS];
    for (Index s = 0; s < TAPS; s++) waves[s] = root((s - RADIUS) * row, recipe.height);
    for (Index k = 0; k < 4; k++) {
      for (Index j = 0; j < 7; j++) {
        Number sums[TAPS];
        for (Index s = 0; s < TAPS; s++) {
          const Number wave = turned(waves[s], QUARTERS[k][0] * (s - RADIUS));
          for (Index t = 0; t < TAPS; t++) sums[t] += wave * recipe.numbers[(j * TAPS + s) * TAPS + t];
        }
        Series& series = series_[j][k];
        series.constant = sums[RADIUS];
        for (Index t = 1; t <= RADIUS; t++) {
          const Number right = turned(sums[RADIUS + t], QUARTERS[k][1] * t);
          const Number left = turned(sums[RADIUS - t], -QUARTERS[k][1] * t);
          series.cos[t - 1] = right + left, series.sin[t - 1] = turned(right - left, 1);
        }
      }
    }
  }

  bool solve(const OrbitRun<V, 8>& orbits, Values& m) const {
    using C = Complex<V>;
    C waves[RADIUS];  // exp(i t ω2), from t = 1
    waves[0].set(orbits.wave());
    for (Index t = 1; t < RADIUS; t++) waves[t].set(waves[t / 2].get() * waves[(t - 1) / 2].get());
    for (Index j = 0; j < 7; j++) {
      for (Index k = 0; k < 4; k++) {  // member k + 4 lies π further on, where the odd terms change their sign
        const Series& series = series_[j][k];
        C odd = C::zero(), even = C::splat(series.constant);
        UNROLL for (Index t = 0; t < RADIUS; t++) {
          C& sum = t % 2 ? even : odd;
          sum = sum.plus(C::splat(series.cos[t]), waves[t].re).plus(C::splat(series.sin[t]), waves[t].im);
        }
        m[j][k].set(even + odd), m[j][k + 4].set(even - odd);
      }
    }
    gram_schmidt(m);
    return true;
  }

 private:
  struct Series {
    Number constant, cos[RADIUS], sin[RADIUS];
  };

  // z (-i)^quarters
  static INLINE Number turned(Number z, Index quarters) {
    if (quarters & 1) z = {z.imag(), -z.real()};
    return quarters & 2 ? -z : z;
  }

  Series series_[7][4];
};

}  // namespace
}  // namespace qdwt
