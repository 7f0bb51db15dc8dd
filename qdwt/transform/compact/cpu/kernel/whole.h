// Small periodic planes, each in one piece: torus.h has their layout.
#pragma once

#include "moves.h"
#include "steps.h"

namespace qdwt {
namespace {

// Make a plane repeat itself for whoever reads it one column or one row further on.
template <class V>
INLINE void rotate(Scalar<V>* plane, const Torus& torus, Index depth, bool is_across) {
  const Index row = torus.columns * depth, end = torus.rows * row;
  if (!is_across) return copy_column<V>(plane, plane + end, row);
  // Each row's first column is found after its last, in the next row's place.
  if (depth == 1)
    for (Index at = end; at > 0; at -= row) plane[at] = plane[at - row];
  else
    for (Index at = end; at > 0; at -= row) copy_column<V>(plane + at - row, plane + at, depth);
}

template <class V, Way WAY>
void move_images(const Group<Scalar<V>>& group, Scalar<V>* lines) {
  const Torus& torus = *group.plan.torus;
  const Moves<V, WAY> moves(group, group.image);
  if (moves.depth > 1) return moves.scattered(group.image.data, torus.pixels.size(), lines, torus.pixels.data());
  const Index seam = 2 * torus.columns - torus.left;  // the column at which a row wraps round
  for (Index row = 0; row < 2 * torus.rows; row++) {
    Scalar<V>* memory = group.image.data + row * group.image.row;
    moves.alternating(memory, seam, lines + torus.place_of(row, 0, 1), lines + torus.place_of(row, 1, 1));
    if (!torus.left) continue;
    moves.alternating(memory + seam * moves.column, torus.left, lines + torus.place_of(row, seam, 1),
                      lines + torus.place_of(row, seam + 1, 1));
  }
}

template <class V, Task TASK>
void sweep_whole(const Group<Scalar<V>>& group, Scalar<V>* lines) {
  const auto& program = group.plan.program;
  const Torus& torus = *group.plan.torus;
  const Index blocks = torus.rows * torus.columns, depth = group.plan.depth, *places = torus.places.data();

  Stretch stretches[Prefetches::ROOM];
  Prefetches ahead(stretches);
  ahead.add_next(group.image, group.lanes, 1, 4 * blocks);
  ahead.add_next(group.bands, group.lanes, group.plan.bands, blocks);
  ahead.add_next(group.low, group.lanes, 1, blocks);

  if (TASK == ANALYSIS) move_images<V, READ>(group, lines);
  else move_coefficients<V, READ>(group, 0, 0, blocks, lines, places);
  auto rotations = torus.rotations.begin();
  for (const Step& step : program.steps) {
    for (const auto [place, is_across] : *rotations++) rotate<V>(lines + place, torus, depth, is_across);
    Steps<V>::run(step, places + step.lines, program.weights + step.weights, lines, blocks * depth, ahead);
  }
  ahead.fetch_rest();
  if (TASK == ANALYSIS) move_coefficients<V, WRITE>(group, 0, 0, blocks, lines, places + program.inputs);
  else move_images<V, WRITE>(group, lines);
}

}  // namespace
}  // namespace qdwt
