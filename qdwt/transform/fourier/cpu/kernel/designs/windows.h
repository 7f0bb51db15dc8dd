// banks/windows.py, for a vector of frequencies. That file is the definition, and explains each window.
//
// A window is the square root of a share, which turns the share's last bit near 0 into an error of 1e-8. So wherever
// nearly equal numbers are subtracted, these functions round as NumPy does.
#pragma once

#include "../vectors.h"

namespace qdwt {
namespace {

constexpr double TINY = 1e-13;

template <class V>
INLINE V magnitude(V x) {
  return x.max(V::splat(0) - x);
}

template <class V>
INLINE V clipped(V x) {  // to [-1, 1]
  return x.max(V::splat(-1)).min(V::splat(1));
}

// A product that is not negative, kept from being fused with the sum that it goes into.
template <class V>
INLINE V rounded(V product) {
  return product.max(V::splat(0));
}

// The square root, skipped where it changes nothing: most windows are 0 at most frequencies.
template <class V>
INLINE V root_of(V square) {
  return V::splat(0).any_less(square) ? square.sqrt() : square;
}

template <class V, class Function>
INLINE V each_lane(V x, const Function& function) {
  double lanes[LANES<V>];
  x.store(lanes);
  for (double& lane : lanes) lane = function(lane);
  return V::load(lanes);
}

// The sum of the Taylor coefficients of cos(π/2 √z), from that of z^first on.
constexpr double cosine_tail(int first) {
  double term = 1, sum = 0;
  for (int n = 1; n < 16; n++) {
    term *= -PI * PI / (8 * n * (2 * n - 1));
    if (n >= first) sum += term;
  }
  return sum;
}

// cos(π/2 u) for u in [0, 1]. As 1 - u² (1 + (1 - u²) p(u²)) it is exact at both ends, and correctly rounded near 1.
template <class V>
INLINE V quarter_cosine(V u) {
  constexpr double P[] = {cosine_tail(10), cosine_tail(9), cosine_tail(8), cosine_tail(7), cosine_tail(6),
                          cosine_tail(5),  cosine_tail(4), cosine_tail(3), cosine_tail(2)};
  const V one = V::splat(1), z = u * u;
  V p = V::splat(P[0]);
  constexpr Index TERMS = sizeof P / sizeof *P;
  UNROLL for (Index i = 1; i < TERMS; i++)
    p = V::splat(P[i]).plus(p, z);
  return one.minus(z, one.plus(one - z, p));
}

// Of a distance that has been divided by the width.
template <class V>
INLINE V ramp(V t) {
  const V zero = V::splat(0), one = V::splat(1), size = magnitude(t);
  if (!size.any_less(one)) return clipped(t);
  const V rise = quarter_cosine(one - quarter_cosine(one - size.min(one)));
  return t.if_less(zero, zero - rise, rise);
}

template <class V>
INLINE V share(V t) {
  return (V::splat(1) + ramp(t)) * V::splat(0.5);
}

template <class V>
INLINE V share(V distance, double width) {
  return share(distance * V::splat(1 / width));
}

// Call add(weight, ω1, ω2) for each copy of the plane that reaches these frequencies.
template <class V, class Add>
INLINE void each_copy(V w1, V w2, double outer, const Add& add) {
  const V zero = V::splat(0), one = V::splat(1), pi = V::splat(PI);
  const V keep1 = share(pi - magnitude(w1), outer), keep2 = share(pi - magnitude(w2), outer);
  const auto far = [&](V w) { return w - w.if_less(zero, V::splat(-2 * PI), V::splat(2 * PI)); };
  const Index copies1 = 1 + keep1.any_less(one), copies2 = 1 + keep2.any_less(one);
  for (Index i = 0; i < copies1; i++)
    for (Index j = 0; j < copies2; j++)
      add((i ? one - keep1 : keep1) * (j ? one - keep2 : keep2), i ? far(w1) : w1, j ? far(w2) : w2);
}

struct WedgeWidths {
  double slope, diagonal, outer;
};

// The squares of `wedges`.
template <class V>
NOINLINE void squared_wedges(V w1, V w2, const WedgeWidths& widths, V* squares) {
  const V zero = V::splat(0), one = V::splat(1);
  for (Index j = 0; j < 6; j++) squares[j] = zero;
  each_copy(w1, w2, widths.outer, [&](V weight, V u, V v) {
    const V x = magnitude(u).max(V::splat(TINY)), y = magnitude(v).max(V::splat(TINY)), ratio = x.min(y) / x.max(y);
    const V cone = share(x.if_less(y, ratio - one, one - ratio), widths.diagonal);
    const V off_axis = share(ratio - V::splat(1.0 / 3), widths.slope);
    const V side1 = rounded(cone * x.if_less(y, one, off_axis));
    const V side2 = rounded((one - cone) * x.if_less(y, off_axis, one));
    const V falling = (u * v).if_less(zero, weight, zero), rising = weight - falling;
    squares[0] = squares[0].plus(rising, side1);
    squares[1] = squares[1].plus(weight, cone - side1);
    squares[2] = squares[2].plus(falling, side1);
    squares[3] = squares[3].plus(falling, side2);
    squares[4] = squares[4].plus(weight, one - cone - side2);
    squares[5] = squares[5].plus(rising, side2);
  });
}

// `one_sided_wedges`, for D directions.
template <class V, Index D>
class OneSidedWedges {
 public:
  OneSidedWedges(double overlap, double outer) : outer_(outer) {
    for (Index d = 0; d < D; d++) {
      const double ray = PI / 4 - PI * d / D;
      sin_[d] = std::sin(ray) / overlap, cos_[d] = std::cos(ray) / overlap;
      is_negative_[d] = ray - PI / (2 * D) < -TINY;
    }
  }

  // The wedges along the bands' angles, and their mirror images.
  NOINLINE void operator()(V w1, V w2, V (&wedges)[2][D]) const {
    const V zero = V::splat(0), one = V::splat(1);
    for (Index d = 0; d < D; d++) wedges[0][d] = wedges[1][d] = zero;
    each_copy(w1, w2, outer_, [&](V weight, V u, V v) {
      const V inverse_radius = one / (u * u).plus(v, v).sqrt().max(V::splat(TINY));
      V past[D + 1];
      for (Index d = 0; d < D; d++)
        past[d] = ramp((u * V::splat(sin_[d])).minus(v, V::splat(cos_[d])) * inverse_radius);
      past[D] = zero - past[0];
      for (Index d = 0; d < D; d++) {
        const V first = past[d], second = past[d + 1];
        V &ahead = wedges[is_negative_[d]][d], &behind = wedges[!is_negative_[d]][d];
        ahead = ahead.plus(weight, first.if_less(second, zero, (one + first) * (one - second)));
        behind = behind.plus(weight, second.if_less(first, zero, (one - first) * (one + second)));
      }
    });
    V total = zero;
    for (Index d = 0; d < D; d++) total = total + (wedges[0][d] + wedges[1][d]);
    const V scale = one / total;
    for (auto& side : wedges)
      for (V& square : side) square = root_of(square * scale);
  }

 private:
  double sin_[D], cos_[D], outer_;  // of each ray, over the overlap
  bool is_negative_[D];
};

}  // namespace
}  // namespace qdwt
