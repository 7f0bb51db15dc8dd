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
  if (is_across)  // each row's first column is found after its last, in the next row's place
    for (Index at = end; at > 0; at -= row) copy_column<V>(plane + at - row, plane + at, depth);
  else copy_column<V>(plane, plane + end, row);
}

template <class V, Task TASK>
void sweep_whole(const Group<Scalar<V>>& group, Scalar<V>* lines) {
  constexpr Way PIXELS = TASK == ANALYSIS ? READ : WRITE, COEFFICIENTS = TASK == ANALYSIS ? WRITE : READ;
  const auto& program = group.plan.program;
  const Torus& torus = *group.plan.torus;
  const Index blocks = torus.rows * torus.columns, depth = group.plan.depth, *places = torus.places.data();
  const Moves<V, PIXELS> pixels(group, group.image);

  Stretch stretches[Prefetches::ROOM];
  Prefetches ahead(stretches);
  ahead.add_next(group.image, group.lanes, 1, 4 * blocks);
  ahead.add_next(group.bands, group.lanes, group.plan.bands, blocks);
  ahead.add_next(group.low, group.lanes, 1, blocks);

  if (TASK == ANALYSIS) pixels.scattered(group.image.data, 4 * blocks, lines, torus.pixels.data());
  else move_coefficients<V, COEFFICIENTS>(group, 0, 0, blocks, lines, places);
  auto rotations = torus.rotations.begin();
  for (const Step& step : program.steps) {
    for (const auto [place, is_across] : *rotations++) rotate<V>(lines + place, torus, depth, is_across);
    Steps<V>::run(step, places + step.lines, program.weights + step.weights, lines, blocks * depth, ahead);
  }
  ahead.fetch_rest();
  if (TASK == ANALYSIS) move_coefficients<V, COEFFICIENTS>(group, 0, 0, blocks, lines, places + program.inputs);
  else pixels.scattered(group.image.data, 4 * blocks, lines, torus.pixels.data());
}

}  // namespace
}  // namespace qdwt
