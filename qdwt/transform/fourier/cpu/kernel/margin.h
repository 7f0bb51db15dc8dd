// The samples that pad an image along one dimension. fourier/geometry.py has the definition.
//
// They are never stored with the image. Each row gains its own just before its FFT. That FFT is linear, so the added
// rows are then made from the other rows' spectra, just before the FFTs down the columns.
#pragma once

#include "vectors.h"

namespace qdwt {
namespace {

template <class V>
class Margin {
  using C = Complex<V>;
  using T = Scalar<V>;

 public:
  // From `length` samples to `total`: with mirror images, or else with zeros.
  Margin(Index length, Index total, bool is_mirrored) : length_(length), total_(total) {
    for (Index at = length; is_mirrored && at < total; at++) {
      const double sine = std::sin((at - length + 0.5) * PI / 2 / (total - length));
      const Index after_last = mirror_index(at, length), before_first = mirror_index(at - total, length);
      blends_.push_back({after_last, before_first, T(1 - sine * sine), T(sine * sine)});
    }
  }

  Index length() const { return length_; }

  // Set the end of a line from its start.
  INLINE void fill(C* line) const {
    C* added = line + length_;
    for (const Blend& b : blends_)
      added++->set((line[b.end].get() * V::splat(b.end_weight)).plus(line[b.start].get(), V::splat(b.start_weight)));
    for (C* const end = line + total_; added < end; added++) added->set(C::zero());
  }

  // The adjoint of `fill`: each added sample is given back to the two that it came from.
  INLINE void give_back(C* line) const {
    const C* added = line + length_;
    for (const Blend& b : blends_) {
      const C z = added++->get();
      line[b.end].set(line[b.end].get().plus(z, V::splat(b.end_weight)));
      line[b.start].set(line[b.start].get().plus(z, V::splat(b.start_weight)));
    }
  }

 private:
  struct Blend {
    Index end, start;  // the samples that the mirrors at the two edges show here
    T end_weight, start_weight;
  };

  Index length_, total_;
  std::vector<Blend> blends_;
};

}  // namespace
}  // namespace qdwt
