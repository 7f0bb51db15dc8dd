// Thresholding complex numbers by their magnitudes, and its gradient. thresholds.py has the definition.
#pragma once

#include "vectors.h"

namespace qdwt {
namespace {

// The stretch of a job that has one threshold. A coefficient has a complex number in each of PARTS arrays.
template <class V, Index PARTS>
class Shrinker {
  using C = Complex<V>;
  using T = Scalar<V>;
  static constexpr Index L = LANES<V>;

 public:
  Shrinker(const Shrinkage& job, T threshold)
      : values_(static_cast<const T*>(job.values)),
        gradient_(static_cast<const T*>(job.gradient)),
        result_(static_cast<T*>(job.result)),
        part_step_(2 * job.planes * job.length),
        is_hard_(std::isinf(job.power)),
        power_(T(job.power)),
        threshold_(V::splat(threshold)),
        doubt_(V::splat(4 * std::numeric_limits<T>::epsilon() * threshold + SMALL)) {}

  // Fill the results from `start` to `end`. Returns their share in the threshold's gradient, if the job has one.
  NOINLINE double run(Index start, Index end) const {
    const Shrinker self = *this;  // which no store can change
    V total = V::splat(0);
    if (!gradient_) for (Index at = start; at < end; at += L) self.apply(at, std::min(L, end - at));
    else for (Index at = start; at < end; at += L) total = total + self.differentiate(at, std::min(L, end - at));
    return std::accumulate(scalars(&total), scalars(&total) + L, 0.0);
  }

 private:
  // Between these, a magnitude's square neither underflows nor overflows.
  static constexpr T SMALL = T(sizeof(T) == 4 ? 1e-15 : 1e-140), LARGE = 1 / SMALL;

  INLINE void apply(Index at, Index count) const {
    C x[PARTS];
    read(values_, at, count, x);
    const V size = magnitude(x), ratio = threshold_ / size, scale = V::splat(1).minus(ratio, excess(ratio));
    UNROLL for (Index part = 0; part < PARTS; part++)
      write(if_kept(size, is_hard_ ? x[part] : x[part] * scale), part, at, count);
  }

  // ratio^(power - 1)
  INLINE V excess(V ratio) const { return power_ == 2 ? ratio : power_ == 1.5 ? ratio.sqrt() : V::splat(1); }

  // A kept coefficient is x (1 - r^p), with r = t/|x|. The part of its gradient along x also changes r.
  INLINE V differentiate(Index at, Index count) const {
    C x[PARTS], g[PARTS];
    read(values_, at, count, x), read(gradient_, at, count, g);
    const V zero = V::splat(0), size = magnitude(x), ratio = threshold_ / size, rest = excess(ratio);
    V along = zero;
    UNROLL for (Index part = 0; part < PARTS; part++) {
      x[part] = {x[part].re / size, x[part].im / size};
      along = along.plus(x[part].re, g[part].re).plus(x[part].im, g[part].im);
    }
    along = along * V::splat(power_);
    UNROLL for (Index part = 0; part < PARTS; part++) {
      const C soft = g[part].minus(g[part].minus(x[part], along), ratio * rest);
      write(if_kept(size, is_hard_ ? g[part] : soft), part, at, count);
    }
    return size.if_at_most(threshold_.max(zero), zero, zero.minus(along, rest));
  }

  INLINE C if_kept(V size, C z) const {
    const V zero = V::splat(0);
    return {size.if_at_most(threshold_, zero, z.re), size.if_at_most(threshold_, zero, z.im)};
  }

  // It is taken with care wherever the quick way could fall on the wrong side of the threshold.
  INLINE V magnitude(const C (&x)[PARTS]) const {
    V square = V::splat(0);
    UNROLL for (Index part = 0; part < PARTS; part++)
      square = square.plus(x[part].re, x[part].re).plus(x[part].im, x[part].im);
    const V size = square.sqrt(), distance = (size - threshold_).max(threshold_ - size);
    if (!distance.any_less(doubt_) && !V::splat(LARGE).any_less(size)) return size;
    T sizes[L] = {}, re[L], im[L];
    for (Index part = 0; part < PARTS; part++) {
      x[part].re.store(re), x[part].im.store(im);
      for (Index i = 0; i < L; i++) sizes[i] = std::hypot(sizes[i], std::hypot(re[i], im[i]));
    }
    return V::load(sizes);
  }

  // The lanes are in an order that only `write` needs to know. Those beyond `count` are zero.
  INLINE void read(const T* array, Index at, Index count, C (&x)[PARTS]) const {
    UNROLL for (Index part = 0; part < PARTS; part++) {
      const T* from = array + part * part_step_ + 2 * at;
      T padded[2 * L];
      if (count < L) std::fill_n(padded, 2 * L, T(0)), std::copy_n(from, 2 * count, padded), from = padded;
      x[part] = {V::load(from), V::load(from + L)};
      UNROLL for (Index bytes = sizeof(T); bytes < 16; bytes *= 2)
        x[part] = {x[part].re.zip_low(x[part].im), x[part].re.zip_high(x[part].im)};
    }
  }

  INLINE void write(C z, Index part, Index at, Index count) const {
    T padded[2 * L], *place = result_ + part * part_step_ + 2 * at, *to = count < L ? padded : place;
    z.re.zip_low(z.im).store(to), z.re.zip_high(z.im).store(to + L);
    if (count < L) std::copy_n(padded, 2 * count, place);
  }

  const T *values_, *gradient_;
  T* result_;
  Index part_step_;
  bool is_hard_;
  T power_;
  V threshold_, doubt_;
};

template <class V>
void shrink(const Shrinkage& job) {
  using T = Scalar<V>;
  constexpr Index TASK = 1 << 13;  // coefficients: a piece of a large plane, or several small planes
  const Index pieces = divide_up(job.length, TASK), planes = std::max<Index>(1, TASK / job.length);
  const Index tasks = divide_up(job.planes, planes) * pieces;
  std::vector<double> sums(job.threshold_gradients ? job.planes * pieces : 0);
  run_team(std::clamp<Index>(tasks / 2, 1, job.threads), [&](Worker& worker, Index) {
    worker.share(tasks, [&](Index task) {
      const Index first = task / pieces * planes, piece = task % pieces;
      for (Index plane = first; plane < std::min(first + planes, job.planes); plane++) {
        const T threshold = static_cast<const T*>(job.thresholds)[plane];
        const Index start = plane * job.length + piece * TASK, end = std::min(start + TASK, (plane + 1) * job.length);
        const double sum = job.is_joint ? Shrinker<V, 2>(job, threshold).run(start, end)
                                        : Shrinker<V, 1>(job, threshold).run(start, end);
        if (job.threshold_gradients) sums[plane * pieces + piece] = sum;
      }
    });
  });
  for (Index plane = 0; job.threshold_gradients && plane < job.planes; plane++) {
    const double* first = &sums[plane * pieces];
    static_cast<T*>(job.threshold_gradients)[plane] = T(std::accumulate(first, first + pieces, 0.0));
  }
}

}  // namespace
}  // namespace qdwt
