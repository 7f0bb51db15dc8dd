// Which sample stands at each position of an axis that has been extended beyond the image.
#pragma once

#include <algorithm>
#include <vector>

#include "job.h"

namespace qdwt {

constexpr Index NOWHERE = -1;

struct Sample {
  Index index;  // NOWHERE where a zero is read, or nothing is written
  bool is_reflected = false;
};

inline Index modulo(Index a, Index b) { return (a % b + b) % b; }

inline Sample mirrored(Index position, Index length) {
  const Index index = modulo(position, 2 * length);
  return index < length ? Sample{index} : Sample{2 * length - 1 - index, true};
}

// One axis of one level, as a task sweeps along it. Block 0 starts `before` pixels before the image. Analysis makes
// coefficient a from the blocks a .. a + margin, and synthesis makes block a from the coefficients a - margin .. a.
class Extent {
 public:
  Extent(const Axis& axis, const Level& level, Task task)
      : axis_(axis),
        block_(level.block()),
        spread_(level.spread ? level.spread % axis.outputs : 1),
        margin_((level.reach() - 1) * spread_),
        edges_(level.edges),
        adds_mirrored_(level.adds_mirrored),
        is_adjoint_(task == SYNTHESIS) {
    axis_.before *= spread_;
    if (edges_ == WRAP) begin_ = position_of(margin_), end_ = begin_ + block_ * axis.outputs;  // from coefficient 0 on
    else if (!adds_mirrored_) begin_ = 0, end_ = axis.length;
    else if (edges_ == MIRROR) begin_ = 0, end_ = 2 * axis.outputs;
    else begin_ = -axis.before, end_ = 2 * axis.outputs + level.taps - 2 - axis.before;
  }

  // The coefficients or blocks that the task makes.
  Index first() const { return is_adjoint_ ? (begin_ + axis_.before) / block_ : 0; }
  Index last() const { return is_adjoint_ ? divide_up(end_ + axis_.before, block_) : axis_.outputs; }

  Index spread() const { return spread_; }  // how far apart the blocks of one coefficient are
  Index margin() const { return margin_; }
  Index position_of(Index block) const { return block_ * block - axis_.before; }

  Sample pixel(Index position) const {
    if (is_adjoint_ && (position < begin_ || position >= end_)) return {NOWHERE};
    if (position >= 0 && position < axis_.length) return {position};
    if (edges_ == WRAP) position = modulo(position, block_ * axis_.outputs);
    if (edges_ == MIRROR) position = mirrored(position, 2 * axis_.outputs).index;
    if (adds_mirrored_) return {mirrored(position, axis_.length).index};
    return {position >= 0 && position < axis_.length ? position : NOWHERE};
  }

  Sample coefficient(Index position) const {
    if (position >= 0 && position < axis_.outputs) return {position};
    if (edges_ == OPEN) return {NOWHERE};
    return edges_ == WRAP ? Sample{modulo(position, axis_.outputs)} : mirrored(position, axis_.outputs);
  }

 private:
  Axis axis_;
  Index block_, spread_, margin_;
  Edges edges_;
  bool adds_mirrored_, is_adjoint_;
  Index begin_, end_;  // the positions of the pixels that the adjoint needs
};

// The samples that one tile has on an axis, counted from its start. Each is moved to or from memory only once, in one
// of the `runs`. Where it occurs again it is a duplicate, which gets a copy when reading, and is added on when writing.
struct Span {
  struct Run {
    Index at, index, count;
  };
  struct Duplicate {
    Index at, original;
    bool is_reflected;
  };
  std::vector<Run> runs;
  std::vector<Duplicate> duplicates;
  std::vector<Index> zeros;

  // Of `count` positions from `start`, where sample_at(position) has the index `position` inside the image.
  template <class SampleAt>
  Span(Index start, Index count, const SampleAt& sample_at) {
    const auto is_inside = [&](Index at) { return start + at >= 0 && sample_at(start + at).index == start + at; };
    Index first = 0, last = count;
    while (first < last && !is_inside(first)) first++;
    while (first < last && !is_inside(last - 1)) last--;
    if (first < last) runs.push_back({first, start + first, last - first});
    for (Index at = 0; at < first; at++) add(at, sample_at(start + at));
    for (Index at = last; at < count; at++) add(at, sample_at(start + at));
  }

 private:
  // The original of a reflected sample is always in the tile, since tiles are wider than the taps.
  void add(Index at, Sample sample) {
    if (sample.index == NOWHERE) return zeros.push_back(at);
    for (const Run& run : runs)
      if (const Index i = sample.index - run.index; i >= 0 && i < run.count)
        return duplicates.push_back({at, run.at + i, sample.is_reflected});
    Run* last = runs.empty() ? nullptr : &runs.back();
    if (last && last->at + last->count == at && last->index + last->count == sample.index) last->count++;
    else runs.push_back({at, sample.index, 1});
  }
};

}  // namespace qdwt
