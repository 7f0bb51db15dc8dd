// Reading a level's programs, which ../programs/builder.py wrote as numbers in the images' precision.
#pragma once

#include <vector>

#include "job.h"

namespace qdwt {

enum Kind { MIX, FOLD, BUTTERFLY, LIFT };

struct Step {
  Kind kind;
  Index differences;  // how many of a fold's results, the last ones, weigh the differences
  bool accumulates;
  Index first_row, margin;  // it is not needed before that row of a tile, and makes that many more columns
  Index results, operands;  // their counts
  Index lines, weights;     // where those of this step start among the program's: results, then operands
};

template <class T>
class Program {
 public:
  Index slots;  // of scratch memory, for one line each
  Index inputs, outputs;
  std::vector<Step> steps;
  const T* weights;
  Index weight_count = 0;

  explicit Program(const T* numbers) : weights(numbers + Index(*numbers)), next_(numbers + 1) {
    slots = take(), period_ = take();
    inputs = take_lines(), outputs = take_lines();
    steps.resize(take());
    for (Step& step : steps) {
      step.kind = Kind(take()), step.differences = take(), step.accumulates = take();
      step.first_row = take(), step.margin = take();
      step.weights = weight_count, weight_count += take();
      step.lines = lines_.size(), step.results = take_lines(), step.operands = take_lines();
    }
  }

  // Work out where the lines are in slots of `pitch` numbers, with `depth` numbers in a column.
  void place(Index pitch, Index depth) {
    places_.resize(period_ * lines_.size());
    Index* place = places_.data();
    for (Index row = 0; row < period_; row++)
      for (const Line& line : lines_) {
        const Index turn = !line.is_kept ? 0 : row < line.up ? row - line.up + period_ : row - line.up;
        *place++ = (line.slot + turn) * pitch + line.right * depth;
      }
  }

  // Those places in one row of a tile: the inputs', the outputs', and then each step's.
  const Index* places(Index row) const { return places_.data() + row % period_ * lines_.size(); }

 private:
  struct Line {
    Index slot;
    bool is_kept;  // for later rows, in a ring of `period_` slots
    Index up, right;
  };

  Index take() { return Index(*next_++); }

  Index take_lines() {
    const Index count = take();
    for (Index i = 0; i < count; i++) lines_.push_back({take(), take() != 0, take(), take()});
    return count;
  }

  const T* next_;
  Index period_;
  std::vector<Line> lines_;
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
