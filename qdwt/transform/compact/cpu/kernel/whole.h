// Small periodic planes, each in one piece: whole_planes.h has their layout.
#pragma once

#include "direct.h"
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
  using T = Scalar<V>;

  template <class S>
  static NOINLINE void run(const Group<T>& group, T* lines) {
    const WholePlanes& whole = *group.plan.whole;
    const Moves<V, WAY, S> moves(group, group.image);
    S* memory = group.image.template as<S>();
    if (moves.depth > 1) return moves.scattered(memory, whole.pixels.size(), lines, whole.pixels.data());
    const Index rows = 2 * whole.rows, columns = whole.columns, step = group.image.row;
    const Index first = whole.first * moves.column, count = 2 * whole.pairs, place = whole.place;
    const WholePlanes::Stray *const strays = whole.strays.data(), *const end = strays + whole.strays.size();
    for (Index row = 0, y = whole.above; row < rows; row++, y = y + 1 < rows ? y + 1 : 0, memory += step) {
      T* const start = lines + (y >> 1) * columns;
      const Index* halves = whole.block + (y & 1) * 2;
      moves.alternating(memory + first, count, start + halves[0] + place, start + halves[1] + place);
      for (auto stray = strays; stray != end; stray++)
        moves.one(memory, stray->column, start + halves[stray->half] + stray->place);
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

  constexpr Way WAY = TASK == ANALYSIS ? WRITE : READ;  // of the coefficients
  const bool is_direct = Direct<V, WAY>::suits(group, blocks);
  if (TASK == ANALYSIS) in_format<V, MoveImages<V, READ>>(group.image.format, group, lines);
  else if (!is_direct) move_coefficients<V, READ>(group, 0, 0, blocks, lines, places);
  for (Index i = 0; i < Index(program.steps.size()); i++) {
    const Step& step = program.steps[i];
    for (const auto [place, is_across] : whole.rotations[i]) rotate<V>(lines + place, whole, depth, is_across);
    if (is_direct && i == program.outer_step) Direct<V, WAY>::step(group, 0, 0, blocks, lines, places, ahead);
    else Steps<V>::run(step, places + step.lines, program.weights + step.weights, lines, blocks * depth, ahead);
  }
  ahead.fetch_rest();
  if (TASK == SYNTHESIS) in_format<V, MoveImages<V, WRITE>>(group.image.format, group, lines);
  else if (!is_direct) move_coefficients<V, WRITE>(group, 0, 0, blocks, lines, places + program.inputs);
}

}  // namespace
}  // namespace qdwt
