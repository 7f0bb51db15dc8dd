// The step beside the coefficients can read or write them where they are, which saves moving them and hides the wait.
#pragma once

#include "steps.h"

namespace qdwt {
namespace {

template <class V, Way WAY>
struct Direct {
  using T = Scalar<V>;

  // Whether it can for a group, with runs of `count` columns. Their numbers must be in the order of a line.
  static INLINE bool suits(const Group<T>& group, Index count) {
    const Index depth = group.plan.depth;
    return group.plan.program.outer_step != NO_STEP && count * depth >= LANES<V> && group.lanes == depth &&
           is_packed(group.low, depth) && is_packed(group.bands, depth);
  }

  // Run that step on `count` columns, from `row` and `column` on.
  static INLINE void step(const Group<T>& group, Index row, Index column, Index count, T* lines, const Index* places,
                          Prefetches& ahead) {
    in_format<V, Direct>(group.bands.format, group, row, column, count, lines, places, &ahead);
  }

  template <class S>
  static INLINE void run(const Group<T>& group, Index row, Index column, Index count, T* lines, const Index* places,
                         Prefetches* ahead) {
    const Program<T>& program = group.plan.program;
    const Step& step = program.steps[program.outer_step];
    const Planes &low = group.low, &bands = group.bands;
    char* rows[LIFTED];
    rows[program.outer_lines[0]] = low.data + (row * low.row + column * low.column) * low.bytes;
    S* band = bands.as<S>() + row * bands.row + column * bands.column;
    for (int j = 1; j < LIFTED; j++, band += bands.band) rows[program.outer_lines[j]] = reinterpret_cast<char*>(band);
    Steps<V>::template lift_directly<WAY, S>(rows, low.format == WORKING ? program.outer_lines[0] : -1,
                                             places + step.lines, program.weights + step.weights, lines,
                                             count * group.plan.depth, *ahead);
  }

 private:
  static INLINE bool is_packed(const Planes& planes, Index depth) {
    return !planes.paired && planes.column == depth && (depth == 1 || planes.lane == 1);
  }
};

}  // namespace
}  // namespace qdwt
