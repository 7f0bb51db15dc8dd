// Reading a level's programs, which ../programs/assembler.py wrote as numbers in the images' precision.
#pragma once

#include <vector>

#include "job.h"

namespace qdwt {

enum Kind { MIX, BUTTERFLY, LIFT, COUPLE_SUMS, COUPLE_DIFFERENCES, COUPLE_BOTH };

struct Step {
  Kind kind;
  Index first_row, margin;  // it cannot run before that row of a tile, and makes that many more columns
  Index results, operands;  // their counts
  Index lines, weights;     // where those of this step start among the program's: results, then operands
};

struct Line {
  Index slot;        // of scratch memory
  bool is_kept;      // for later rows, in a ring of slots
  Index plane_slot;  // where it is instead if lines hold whole planes
  Index up;          // how many rows ago a tile made what the step reads
  Index down, right;
};

template <class T>
class Program {
 public:
  Index slots, plane_slots;  // their counts; the second is 0 if the program cannot run on a torus
  Index inputs, outputs;
  std::vector<Line> lines;  // the inputs, the outputs, and then those of each step
  std::vector<Step> steps;
  const T* weights;
  Index weight_count = 0;

  explicit Program(const T* numbers) : weights(numbers + Index(*numbers)), next_(numbers + 1) {
    slots = take(), plane_slots = take(), period_ = take();
    inputs = take_lines(), outputs = take_lines();
    steps.resize(take());
    for (Step& step : steps) {
      step.kind = Kind(take()), step.first_row = take(), step.margin = take();
      step.weights = weight_count, weight_count += take();
      step.lines = lines.size(), step.results = take_lines(), step.operands = take_lines();
    }
  }

  // Work out where the lines are in slots of `pitch` numbers, with `depth` numbers in a column.
  void place(Index pitch, Index depth) {
    places_.resize(period_ * lines.size());
    Index* place = places_.data();
    for (Index row = 0; row < period_; row++)
      for (const Line& line : lines) {
        const Index turn = !line.is_kept ? 0 : row < line.up ? row - line.up + period_ : row - line.up;
        *place++ = (line.slot + turn) * pitch + line.right * depth;
      }
  }

  // Those places in one row of a tile.
  const Index* places(Index row) const { return places_.data() + row % period_ * lines.size(); }

 private:
  Index take() { return Index(*next_++); }

  Index take_lines() {
    const Index count = take();
    for (Index i = 0; i < count; i++) lines.push_back({take(), take() != 0, take(), take(), take(), take()});
    return count;
  }

  const T* next_;
  Index period_;
  std::vector<Index> places_;
};

// What a mirror makes of a filter: another one, or minus that.
struct Twin {
  Index filter;
  bool is_negated;
};

// What `compile_taps` in ../programs/__init__.py returns.
template <class T>
struct Filters {
  const T* numbers;
  Index count;

  std::vector<Twin> twins(int axis) const {
    std::vector<Twin> found;
    const T* start = numbers + 2 * axis * count;
    for (Index j = 0; j < count; j++) found.push_back({Index(start[j]), start[count + j] != 0});
    return found;
  }

  Program<T> program(Task task) const {
    const T* analysis = numbers + 4 * count + 1;
    return Program<T>(task == SYNTHESIS ? analysis + Index(analysis[-1]) : analysis);
  }
};

}  // namespace qdwt
