// Reading a level's programs, which ../programs/assembler.py wrote as numbers in the images' precision.
#pragma once

#include <vector>

#include "job.h"

namespace qdwt {

enum Kind { MIX, BUTTERFLY, LIFT, COUPLE_SUMS, COUPLE_DIFFERENCES, COUPLE_BOTH, EXPAND };

constexpr int LIFTED = 7;  // the lines of a LIFT step
constexpr Index NO_STEP = -1;

struct Step {
  Kind kind;
  Index first_row, margin;  // it cannot run before that row of a tile, and makes that many more columns
  Index results, operands;  // their counts
  Index lines, weights;     // where those of this step start among the program's: results, then operands
  Index overhangs;          // and where those of its results end
};

struct Line {
  Index slot;        // of scratch memory
  bool is_kept;      // for later rows, in a ring of slots
  Index plane_slot;  // where it is instead if lines hold whole planes
  Index up;          // how many rows ago a tile made what the step reads
  Index down, right;
};

// An input or a result that is read so many blocks to the right. A line that holds a whole period repeats itself there.
struct Overhang {
  Index line, blocks;
};

template <class T>
class Program {
 public:
  Index slots, plane_slots;  // their counts; the second is 0 if the program cannot run on whole planes
  Index inputs, outputs;
  std::vector<Line> lines;  // the inputs, the outputs, and then those of each step
  std::vector<Step> steps;
  std::vector<Overhang> overhangs;
  Index input_overhangs;       // their count
  Index outer_step = NO_STEP;  // a LIFT that alone makes, or reads, the line of every filter
  int outer_lines[LIFTED];     // which of its results, or operands, each of those is
  const T* weights;
  Index weight_count = 0;

  Program(const T* numbers, Task task) : weights(numbers + Index(*numbers)), next_(numbers + 1) {
    slots = take(), plane_slots = take(), period_ = take();
    lines.reserve(take());
    inputs = take_lines(), input_overhangs = take_overhangs(0), outputs = take_lines();
    steps.resize(take());
    for (Step& step : steps) {
      step.kind = Kind(take()), step.first_row = take(), step.margin = take();
      step.weights = weight_count, weight_count += take();
      step.lines = lines.size(), step.results = take_lines(), step.overhangs = take_overhangs(step.lines);
      step.operands = take_lines();
    }
    find_outer_step(task);
  }

  static Index plane_slots_of(const T* numbers) { return Index(numbers[2]); }

  // Work out where the lines are in slots of `pitch` numbers, if the next block is `right` numbers on.
  void place(Index pitch, Index right) {
    places_.resize(period_ * lines.size());
    Index* place = places_.data();
    for (Index row = 0; row < period_; row++)
      for (const Line& line : lines) {
        const Index turn = !line.is_kept ? 0 : row < line.up ? row - line.up + period_ : row - line.up;
        *place++ = (line.slot + turn) * pitch + line.right * right;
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

  // Lifting programs, the only ones with such a step, end or start with it. No two lines that are in use share a slot.
  void find_outer_step(Task task) {
    const Index number = task == SYNTHESIS ? 0 : steps.size() - 1;
    if (steps[number].kind != LIFT) return;
    const Line* filters = lines.data() + (task == SYNTHESIS ? 0 : inputs);
    const Line* own = lines.data() + steps[number].lines + (task == SYNTHESIS ? LIFTED : 0);
    for (int j = 0; j < LIFTED; j++)
      for (int k = 0; k < LIFTED; k++)
        if (own[k].slot == filters[j].slot) outer_lines[j] = k;
    outer_step = number;
  }

  Index take_overhangs(Index first) {
    for (Index count = take(); count > 0; count--) overhangs.push_back({first + take(), take()});
    return overhangs.size();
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
class Filters {
 public:
  explicit Filters(const Level& level)
      : numbers_(static_cast<const T*>(level.filters)), count_(level.count), is_undecimated_(level.spread != 0) {}

  bool is_haar() const { return numbers_[0] != 0; }

  std::vector<Twin> twins(int axis) const {
    std::vector<Twin> found;
    const T* start = numbers_ + 1 + 2 * axis * count_;
    for (Index j = 0; j < count_; j++) found.push_back({Index(start[j]), start[count_ + j] != 0});
    return found;
  }

  const T* code(Task task) const {
    const T* start = numbers_ + 1 + 4 * count_;
    for (int skipped = 2 * is_undecimated_ + (task == SYNTHESIS); skipped > 0; skipped--) start += 1 + Index(*start);
    return start + 1;
  }

 private:
  const T* numbers_;
  Index count_;
  bool is_undecimated_;
};

}  // namespace qdwt
