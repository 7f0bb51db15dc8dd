// The layout for small periodic planes, where the margins of a tile would be much of the work.
//
// A line holds whole planes, row after row, and a delay of the lattice rotates it. whole.h runs it.
#pragma once

#include <algorithm>
#include <vector>

#include "borders.h"
#include "program.h"

namespace qdwt {

struct Torus {
  Index rows, columns;
  std::vector<Index> places;  // of the program's lines
  std::vector<Index> pixels;  // the place of each pixel of the image
  struct Rotation {
    bool is_across;
    std::vector<Index> places;
  };
  std::vector<Rotation> rotations;  // of each step's operands

  template <class T>
  Torus(const Level& level, Task task, const Program<T>& program, Index depth, Index pitch)
      : rows(level.rows.outputs), columns(level.columns.outputs) {
    for (const Line& line : program.lines) places.push_back(line.plane_slot * pitch);
    find_rotations(program.steps, program.lines, depth);
    if (task == ANALYSIS) place_pixels(places.data(), level.rows.before, level.columns.before, depth);
    else  // what synthesis makes in column 0 is the block reach - 1
      place_pixels(places.data() + program.inputs, level.rows.before + 2 - level.taps,
                   level.columns.before + 2 - level.taps, depth);
  }

 private:
  // In a step that delays down, the lines that a tile would not read from the row above are read from the row below.
  void find_rotations(const std::vector<Step>& steps, const std::vector<Line>& lines, Index depth) {
    const auto is_up = [](const Line& line) { return line.up > 0; };
    for (const Step& step : steps) {
      const Index first = step.lines + step.results, last = first + step.operands;
      const bool goes_down = std::any_of(lines.data() + first, lines.data() + last, is_up);
      Rotation& rotation = rotations.emplace_back(Rotation{!goes_down, {}});
      for (Index i = first; i < last; i++) {
        if (goes_down ? is_up(lines[i]) : !lines[i].right) continue;
        rotation.places.push_back(places[i]);
        places[i] += goes_down ? columns * depth : depth;
      }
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
