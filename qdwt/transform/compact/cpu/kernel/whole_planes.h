// The layout for small periodic planes, where the margins of a tile would be much of the work.
//
// A line holds whole planes, row after row, and a delay of the lattice rotates it. whole.h runs it.
#pragma once

#include <algorithm>
#include <vector>

#include "borders.h"
#include "program.h"

namespace qdwt {

struct WholePlanes {
  Index rows, columns;
  std::vector<Index> places;  // of the program's lines
  Index block[4];             // those of the four lines of pixels
  Index above, left;          // how far these start before the image
  // With several lanes, the place of each pixel. With one, a row is a run of pairs and a few pixels beyond the seam.
  std::vector<Index> pixels;
  struct Stray {
    Index column, half, place;
  };
  Index first = 0, pairs = 0, place = 0;
  std::vector<Stray> strays;
  struct Rotation {
    Index place;
    bool is_across;
  };
  std::vector<std::vector<Rotation>> rotations;  // before each step

  template <class T>
  WholePlanes(const Level& level, Task task, const Program<T>& program, Index depth, Index pitch)
      : rows(level.rows.outputs), columns(level.columns.outputs) {
    for (const Line& line : program.lines) places.push_back(line.plane_slot * pitch);
    find_rotations(program, depth);
    const Index lead = task == SYNTHESIS ? level.taps - 2 : 0;  // its first column is the block reach - 1
    above = modulo(level.rows.before - lead, 2 * rows), left = modulo(level.columns.before - lead, 2 * columns);
    std::copy_n(places.begin() + (task == SYNTHESIS ? program.inputs : 0), 4, block);
    if (depth == 1) {
      cut_rows();
      return;
    }
    pixels.reserve(4 * rows * columns);
    for (Index row = 0; row < 2 * rows; row++)
      for (Index column = 0; column < 2 * columns; column++) pixels.push_back(place_of(row, column, depth));
  }

  INLINE Index place_of(Index row, Index column, Index depth) const {
    const Index y = row + above - (row + above < 2 * rows ? 0 : 2 * rows);
    const Index x = column + left - (column + left < 2 * columns ? 0 : 2 * columns);
    return block[(y & 1) * 2 + (x & 1)] + ((y >> 1) * columns + (x >> 1)) * depth;
  }

 private:
  void cut_rows() {
    const Index width = 2 * columns, seam = width - left;
    if (seam > left) first = left % 2, pairs = (seam - first) / 2, place = (left + 1) / 2;
    else first = seam, pairs = left / 2;
    for (Index i = 2 * pairs; i < width; i++) {
      const Index column = (first + i) % width, x = (column + left) % width;
      strays.push_back({column, x % 2, x / 2});
    }
  }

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
};

}  // namespace qdwt
