// The layout for small periodic planes, where the margins of a tile would be much of the work.
//
// A line holds whole planes, row after row, and a delay of the lattice rotates it. whole.h runs it.
#pragma once

#include <vector>

#include "borders.h"
#include "program.h"

namespace qdwt {

struct Torus {
  Index rows, columns;
  std::vector<Index> places;  // of the program's lines
  std::vector<Index> pixels;  // the place of each pixel of the image
  struct Rotation {
    Index place;
    bool is_across;
  };
  std::vector<std::vector<Rotation>> rotations;  // before each step

  template <class T>
  Torus(const Level& level, Task task, const Program<T>& program, Index depth, Index pitch)
      : rows(level.rows.outputs), columns(level.columns.outputs) {
    for (const Line& line : program.lines) places.push_back(line.plane_slot * pitch);
    find_rotations(program, depth);
    if (task == ANALYSIS) place_pixels(places.data(), level.rows.before, level.columns.before, depth);
    else  // what synthesis makes in column 0 is the block reach - 1
      place_pixels(places.data() + program.inputs, level.rows.before + 2 - level.taps,
                   level.columns.before + 2 - level.taps, depth);
  }

 private:
  // Each plane that is read further on is rotated once, before the first step that reads it.
  template <class T>
  void find_rotations(const Program<T>& program, Index depth) {
    std::vector<bool> is_rotated(program.plane_slots);
    for (const Step& step : program.steps) {
      std::vector<Rotation>& needed = rotations.emplace_back();
      const Index first = step.lines + step.results;
      for (Index i = first; i < first + step.operands; i++) {
        const Line& line = program.lines[i];
        if ((line.down || line.right) && !is_rotated[line.plane_slot]) needed.push_back({places[i], line.right > 0});
        is_rotated[line.plane_slot] = true;
        places[i] += (line.down * columns + line.right) * depth;
      }
      for (Index i = step.lines; i < first; i++) is_rotated[program.lines[i].plane_slot] = false;
    }
  }

  // `block` has the places of the four lines of pixels, which start this far above and to the left of the image.
  void place_pixels(const Index* block, Index above, Index left, Index depth) {
    pixels.reserve(4 * rows * columns);
    for (Index row = 0; row < 2 * rows; row++) {
      const Index y = modulo(row + above, 2 * rows);
      for (Index column = 0, x = modulo(left, 2 * columns); column < 2 * columns; column++) {
        pixels.push_back(block[y % 2 * 2 + x % 2] + (y / 2 * columns + x / 2) * depth);
        if (++x == 2 * columns) x = 0;
      }
    }
  }
};

}  // namespace qdwt
