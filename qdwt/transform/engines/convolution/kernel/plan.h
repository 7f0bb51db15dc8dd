// How one level is cut into tiles, and what each instruction set's variant does with a tile.
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "borders.h"
#include "program.h"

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

// It serves every group of planes in one call. Building it takes about as long as one row of the image does.
template <class T>
struct Plan {
  Index depth, pitch;  // the numbers in a column of a line, and in a slot
  Index reach, bands;
  Program<T> program;
  std::vector<Twin> twins_down, twins_across;
  std::vector<Columns> columns;
  std::vector<Range> strips;  // a tile's rows, counted in the next two
  std::vector<PixelRow> pixel_rows;
  std::vector<Sample> coefficient_rows;

  // There are at least `wanted_tiles` unless they would be too small.
  Plan(const Level& level, Task task, Index depth, Index wanted_tiles)
      : depth(depth), reach(level.reach()), bands(level.count - 1), program(filters(level).program(task)) {
    if (level.edges == MIRROR) twins_down = filters(level).twins(0), twins_across = filters(level).twins(1);
    // Besides the rows and columns that a tile makes, it reads these many more.
    const Index more_blocks = task == SYNTHESIS ? 0 : reach - 1, more_coefficients = reach - 1 - more_blocks;

    const Extent across(level.columns, level, task);
    const Index most_columns = std::max<Index>(LINE_BYTES / sizeof(T) / depth, MIN_COLUMNS);
    Index widest = 0;
    for (const auto [first, count] : split(across, divide_up(across.last() - across.first(), most_columns))) {
      const auto pixel = [&](Index position) { return across.pixel(position); };
      const auto coefficient = [&](Index position) { return across.coefficient(position); };
      columns.push_back({count, Span(across.position_of(first), 2 * (count + more_blocks), pixel),
                         Span(first - more_coefficients, count + more_coefficients, coefficient)});
      widest = std::max(widest, count + reach - 1);
    }
    // A step may overrun by a vector. An odd count of cache lines spreads the slots over all the cache's sets.
    pitch = ((divide_up(widest * depth * sizeof(T), CACHE_LINE) + 1) | 1) * CACHE_LINE / sizeof(T);
    program.place(pitch, depth);

    const Extent down(level.rows, level, task);
    const Index rows = down.last() - down.first();
    strips = split(down, std::max(divide_up(rows, MAX_ROWS), divide_up(wanted_tiles, columns.size())));
    for (Range& strip : strips) strip.first -= down.first();
    std::vector<bool> seen(level.rows.length);
    pixel_rows.resize(2 * (rows + more_blocks)), coefficient_rows.resize(rows + more_coefficients);
    for (Index i = 0; i < Index(pixel_rows.size()); i++) {
      const Index index = down.pixel(down.position_of(down.first()) + i).index;
      pixel_rows[i] = {index, index != NOWHERE && seen[index]};
      if (index != NOWHERE) seen[index] = true;
    }
    for (Index i = 0; i < Index(coefficient_rows.size()); i++)
      coefficient_rows[i] = down.coefficient(down.first() - more_coefficients + i);
  }

  Index tiles() const { return strips.size() * columns.size(); }
  Index line_numbers() const { return (program.slots + SPARE_SLOTS) * pitch; }

 private:
  static constexpr Index LINE_BYTES = 1024, MIN_COLUMNS = 32, MAX_ROWS = 128;
  static constexpr Index SPARE_SLOTS = 2;  // for a row of pixels that is added to

  static Filters<T> filters(const Level& level) { return {static_cast<const T*>(level.filters), level.count}; }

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

// The images or bands of a group of planes, each of which has a lane in the columns of the lines.
template <class T>
struct Planes {
  T* data;
  Index lane, band, row, column;
  bool paired;
  bool is_cached;  // it is scratch memory that this thread has just used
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
  std::uintptr_t* addresses;  // room for MAX_PREFETCHES
  T* sums;                    // a vector for each weight's gradient
};

constexpr Index MAX_PREFETCHES = 1024;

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
