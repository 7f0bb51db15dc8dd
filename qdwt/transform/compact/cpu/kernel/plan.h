// How one level is cut into tiles, and what each instruction set's variant does with a tile.
#pragma once

#include <algorithm>
#include <numeric>
#include <optional>
#include <vector>

#include "borders.h"
#include "program.h"
#include "torus.h"

namespace qdwt {

// A range of the blocks or coefficients that a task makes, on one axis.
struct Range {
  Index first, count;
};

// A tile's columns.
struct Columns {
  Index count;
  Span pixels, coefficients;
};

struct PixelRow {
  Index index;
  bool is_echo;  // an earlier position is the same row of the image
};

// It serves every group of planes in one call.
template <class T>
struct Plan {
  Index depth, pitch = 0;  // the numbers in a column of a line, and in a slot
  Index reach, bands;
  Index more_blocks = 0, more_coefficients = 0;  // how many more a tile reads than it makes, on each axis
  Program<T> program;
  std::vector<Twin> twins_down, twins_across;
  std::vector<Columns> columns;
  std::vector<Range> strips;  // a tile's rows, counted in the next two
  std::vector<PixelRow> pixel_rows;
  std::vector<Sample> coefficient_rows;
  std::optional<Torus> torus;          // in place of tiles
  std::vector<Index> gradient_places;  // of the lines for the coefficients, if the task is WEIGHT_GRADIENT

  // The count of tiles is a multiple of `shares`, unless they would be too small.
  Plan(const Level& level, Task task, Index depth, Index shares, bool has_dense_rows)
      : depth(depth), reach(level.reach()), bands(level.count - 1), program(filters(level).program(task)) {
    if (task != WEIGHT_GRADIENT && has_dense_rows && suits_torus(level)) {
      pitch = pitch_for((level.rows.outputs + 1) * level.columns.outputs + 1);
      torus.emplace(level, task, program, depth, pitch);
      return;
    }
    if (level.edges == MIRROR) twins_down = filters(level).twins(0), twins_across = filters(level).twins(1);
    more_blocks = task == SYNTHESIS ? 0 : reach - 1, more_coefficients = reach - 1 - more_blocks;
    cut_columns(Extent(level.columns, level, task));
    cut_rows(Extent(level.rows, level, task), level.rows.length, shares / std::gcd(shares, Index(columns.size())));
    program.place(pitch, depth);
    if (task == WEIGHT_GRADIENT)
      for (Index j = 0; j < level.count; j++) gradient_places.push_back((program.slots + j) * pitch);
  }

  Index tiles() const { return torus ? 1 : strips.size() * columns.size(); }
  Index line_numbers() const {
    return (torus ? program.plane_slots : program.slots + SPARE_SLOTS + gradient_places.size()) * pitch;
  }

 private:
  // The lines of a step should fit the first-level cache, and all those of a torus the second.
  static constexpr Index LINE_BYTES = 2 << 10, TORUS_BYTES = 384 << 10;
  static constexpr Index MIN_COLUMNS = 32, MAX_ROWS = 256;
  static constexpr Index SPARE_SLOTS = 2;  // for a row of pixels that is added to

  static Filters<T> filters(const Level& level) { return {static_cast<const T*>(level.filters), level.count}; }

  // A step may overrun by a vector. An odd count of cache lines spreads the slots over all the cache's sets.
  Index pitch_for(Index count) const {
    return ((divide_up(count * depth * sizeof(T), CACHE_LINE) + 1) | 1) * CACHE_LINE / sizeof(T);
  }

  bool suits_torus(const Level& level) const {
    const Index bytes = program.plane_slots * level.rows.outputs * level.columns.outputs * depth * sizeof(T);
    const bool is_periodic = level.edges == WRAP && level.rows.length % 2 == 0 && level.columns.length % 2 == 0;
    return is_periodic && bytes > 0 && bytes <= TORUS_BYTES;
  }

  void cut_columns(const Extent& across) {
    const Index most = std::max<Index>(LINE_BYTES / sizeof(T) / depth, MIN_COLUMNS);
    const auto pixel = [&](Index position) { return across.pixel(position); };
    const auto coefficient = [&](Index position) { return across.coefficient(position); };
    for (const auto [first, count] : split(across, divide_up(across.last() - across.first(), most))) {
      columns.push_back({count, Span(across.position_of(first), 2 * (count + more_blocks), pixel),
                         Span(first - more_coefficients, count + more_coefficients, coefficient)});
      pitch = std::max(pitch, pitch_for(count + reach - 1));
    }
  }

  void cut_rows(const Extent& down, Index height, Index shares) {
    const Index rows = down.last() - down.first();
    strips = split(down, divide_up(rows, MAX_ROWS * shares) * shares);
    for (Range& strip : strips) strip.first -= down.first();
    std::vector<bool> seen(height);
    for (Index i = 0; i < 2 * (rows + more_blocks); i++) {
      const Index index = down.pixel(down.position_of(down.first()) + i).index;
      pixel_rows.push_back({index, index != NOWHERE && seen[index]});
      if (index != NOWHERE) seen[index] = true;
    }
    for (Index i = -more_coefficients; i < rows; i++) coefficient_rows.push_back(down.coefficient(down.first() + i));
  }

  // Each part holds both the margin at its end of the axis and the pixels that this mirrors, so tiles never collide.
  std::vector<Range> split(const Extent& extent, Index wanted) const {
    const Index total = extent.last() - extent.first();
    const Index parts = std::max<Index>(1, std::min(wanted, total / (2 * reach + 1)));
    std::vector<Range> ranges;
    for (Index i = 0; i < parts; i++)
      ranges.push_back({extent.first() + total * i / parts, total * (i + 1) / parts - total * i / parts});
    return ranges;
  }
};

// One level of one group of planes.
template <class T>
struct Group {
  const Plan<T>& plan;
  Index lanes;
  Planes<T> image, bands, low;
};

// One thread's scratch memory.
template <class T>
struct Bench {
  T* lines;
  T* sums;  // a vector for each weight's gradient
};

template <class T>
using Sweep = void (*)(const Group<T>&, Index tile, const Bench<T>&);

struct Variant {
  const char* name;
  Index vector_bytes;
  Sweep<float> floats[3];  // by task
  Sweep<double> doubles[3];
};

extern const Variant baseline, avx2, avx512;

}  // namespace qdwt
