// Small periodic planes, each in one piece: whole_planes.h has their layout.
#pragma once

#include "moves.h"
#include "steps.h"

namespace qdwt {
namespace {

// Make a plane repeat itself for whoever reads it one column or one row further on.
template <class V>
INLINE void rotate(Scalar<V>* plane, const WholePlanes& whole, Index depth, bool is_across) {
  const Index row = whole.columns * depth, end = whole.rows * row;
  if (!is_across) return copy_column<V>(plane, plane + end, row);
  // Each row's first column is found after its last, in the next row's place.
  if (depth == 1)
    for (Index at = end; at > 0; at -= row) plane[at] = plane[at - row];
  else
    for (Index at = end; at > 0; at -= row) copy_column<V>(plane + at - row, plane + at, depth);
}

template <class V, Way WAY>
struct MoveImages {
  template <class S>
  static void run(const Group<Scalar<V>>& group, Scalar<V>* lines) {
    const WholePlanes& whole = *group.plan.whole;
    const Moves<V, WAY, S> moves(group, group.image);
    S* memory = group.image.template as<S>();
    if (moves.depth > 1) return moves.scattered(memory, whole.pixels.size(), lines, whole.pixels.data());
    const Index seam = 2 * whole.columns - whole.left;  // the column at which a row wraps round
    for (Index row = 0; row < 2 * whole.rows; row++, memory += group.image.row) {
      moves.alternating(memory, seam, lines + whole.place_of(row, 0, 1), lines + whole.place_of(row, 1, 1));
      if (!whole.left) continue;
      moves.alternating(memory + seam * moves.column, whole.left, lines + whole.place_of(row, seam, 1),
                        lines + whole.place_of(row, seam + 1, 1));
    }
  }
};

template <class V, Task TASK>
void sweep_whole(const Group<Scalar<V>>& group, Scalar<V>* lines) {
  const auto& program = group.plan.program;
  const WholePlanes& whole = *group.plan.whole;
  const Index blocks = whole.rows * whole.columns, depth = group.plan.depth, *places = whole.places.data();

  Stretch stretches[Prefetches::ROOM];
  Prefetches ahead(stretches);
  ahead.add_next(group.image, group.lanes, 1, 4 * blocks);
  ahead.add_next(group.bands, group.lanes, group.plan.bands, blocks);
  ahead.add_next(group.low, group.lanes, 1, blocks);

  if (TASK == ANALYSIS) in_format<V, MoveImages<V, READ>>(group.image.format, group, lines);
  else move_coefficients<V, READ>(group, 0, 0, blocks, lines, places);
  auto rotations = whole.rotations.begin();
  for (const Step& step : program.steps) {
    for (const auto [place, is_across] : *rotations++) rotate<V>(lines + place, whole, depth, is_across);
    Steps<V>::run(step, places + step.lines, program.weights + step.weights, lines, blocks * depth, ahead);
  }
  ahead.fetch_rest();
  if (TASK == ANALYSIS) move_coefficients<V, WRITE>(group, 0, 0, blocks, lines, places + program.inputs);
  else in_format<V, MoveImages<V, WRITE>>(group.image.format, group, lines);
}

}  // namespace
}  // namespace qdwt
