// How one level is cut into tiles.
#pragma once

#include <algorithm>
#include <numeric>
#include <optional>
#include <vector>

#include "borders.h"
#include "program.h"
#include "whole_planes.h"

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
  Index block, bands;
  Index lead;        // the rows that a tile reads before it makes its first
  Index spread = 1;  // the columns from one block of a coefficient to the next
  Task task;
  T gain;
  bool wraps = false;  // a line holds one period, and has no margin
  Program<T> program;
  std::vector<Twin> twins_down, twins_across;
  std::vector<Columns> columns;
  std::vector<Range> strips;  // a tile's rows, counted in the next two
  std::vector<PixelRow> pixel_rows;
  std::vector<Sample> coefficient_rows;
  std::optional<WholePlanes> whole;    // in place of tiles
  std::vector<Index> gradient_places;  // of the lines for the coefficients, if the task is WEIGHT_GRADIENT

  // The count of tiles is a multiple of `shares`, unless they would be too small.
  Plan(const Level& level, Task task, Index depth, Index shares, bool has_dense_rows)
      : depth(depth),
        block(level.block()),
        bands(level.count - 1),
        lead(level.reach() - 1),
        task(task),
        gain(T(level.gain)),
        program(Filters<T>(level).code(task), task) {
    if (task != WEIGHT_GRADIENT && has_dense_rows && fits_whole(level, task, depth)) {
      pitch = pitch_for((level.rows.outputs + 1) * level.columns.outputs + 1);
      whole.emplace(level, task, program, depth, pitch);
      return;
    }
    if (level.edges == MIRROR) twins_down = Filters<T>(level).twins(0), twins_across = Filters<T>(level).twins(1);
    cut_columns(Extent(level.columns, level, task), level.edges == WRAP && task != WEIGHT_GRADIENT);
    shares /= std::gcd(shares, Index(columns.size()));
    if (level.spread) cut_cycles(level.rows, level.spread % level.rows.outputs, shares);
    else cut_rows(Extent(level.rows, level, task), level.rows.length, shares);
    program.place(pitch, spread * depth);
    if (task == WEIGHT_GRADIENT)
      for (Index j = 0; j < level.count; j++) gradient_places.push_back((program.slots + j) * pitch);
  }

  static bool fits_whole(const Level& level, Task task, Index depth) {
    const Index slots = Program<T>::plane_slots_of(Filters<T>(level).code(task));
    const Index bytes = slots * level.rows.outputs * level.columns.outputs * depth * sizeof(T);
    return level.halves_periods() && bytes > 0 && bytes <= WHOLE_BYTES;
  }

  Index tiles() const { return whole ? 1 : strips.size() * columns.size(); }
  Index line_numbers() const {
    return (whole ? program.plane_slots : program.slots + SPARE_SLOTS + gradient_places.size()) * pitch;
  }

 private:
  // The lines of a step should fit the first-level cache, and all those of whole planes the second.
  static constexpr Index LINE_BYTES = 4 << 10, WHOLE_BYTES = 384 << 10;
  static constexpr Index MIN_COLUMNS = 32, MAX_ROWS = 256;
  static constexpr Index SPARE_SLOTS = 2;  // for a row of pixels that is added to

  // A step may overrun by a vector. An odd count of cache lines spreads the slots over all the cache's sets.
  Index pitch_for(Index count) const {
    return ((divide_up(count * depth * sizeof(T), CACHE_LINE) + 1) | 1) * CACHE_LINE / sizeof(T);
  }

  void cut_columns(const Extent& across, bool may_wrap) {
    const Index most =
        std::max({Index(LINE_BYTES / sizeof(T) / depth / (bands > LIFTED ? 2 : 1)), MIN_COLUMNS, 4 * across.margin()});
    const auto pixel = [&](Index position) { return across.pixel(position); };
    const auto coefficient = [&](Index position) { return across.coefficient(position); };
    const Index total = across.last() - across.first();
    const std::vector<Range> ranges = split(across.first(), total, divide_up(total, most));
    spread = across.spread(), wraps = may_wrap && ranges.size() == 1;
    const Index margin = wraps ? 0 : across.margin();
    for (const auto [first, count] : ranges) {
      if (task == SYNTHESIS)
        columns.push_back({count, Span(across.position_of(first), block * count, pixel),
                           Span(first - across.margin(), count + margin, coefficient)});
      else
        columns.push_back(
            {count, Span(across.position_of(first), block * (count + margin), pixel), Span(first, count, coefficient)});
      pitch = std::max(pitch, pitch_for(count + across.margin()));
    }
  }

  void cut_rows(const Extent& down, Index height, Index shares) {
    const Index rows = down.last() - down.first(), more_coefficients = task == SYNTHESIS ? lead : 0;
    strips = split(0, rows, divide_up(rows, MAX_ROWS * shares) * shares);
    std::vector<bool> seen(height);
    pixel_rows.reserve(2 * (rows + lead)), coefficient_rows.reserve(rows + lead);
    for (Index i = 0; i < 2 * (rows + lead - more_coefficients); i++) {
      const Index index = down.pixel(down.position_of(down.first()) + i).index;
      pixel_rows.push_back({index, index != NOWHERE && seen[index]});
      if (index != NOWHERE) seen[index] = true;
    }
    for (Index i = -more_coefficients; i < rows; i++) coefficient_rows.push_back(down.coefficient(down.first() + i));
  }

  // An undecimated level goes down the image in steps of `step` rows, until it is back where it began.
  void cut_cycles(const Axis& down, Index step, Index shares) {
    const Index cycles = std::gcd(step, down.outputs), rows = down.outputs / cycles;
    const Index pixel_lead = task == SYNTHESIS ? 0 : down.before,
                coefficient_lead = task == SYNTHESIS ? lead - down.before : 0;
    shares /= std::gcd(shares, cycles);
    for (Index start = 0; start < cycles; start++) {
      for (const Range& strip : split(pixel_rows.size(), rows, divide_up(rows, MAX_ROWS * shares) * shares))
        strips.push_back(strip);
      for (Index i = 0; i < rows + lead; i++) {
        pixel_rows.push_back({modulo(start + step * (i - pixel_lead), down.outputs), false});
        coefficient_rows.push_back({modulo(start + step * (i - coefficient_lead), down.outputs)});
      }
    }
  }

  // Each part holds both the margin at its end of the axis and the pixels that this mirrors, so tiles never collide.
  std::vector<Range> split(Index first, Index total, Index wanted) const {
    const Index parts = std::max<Index>(1, std::min(wanted, total / (2 * lead + 3)));
    std::vector<Range> ranges;
    for (Index i = 0; i < parts; i++)
      ranges.push_back({first + total * i / parts, total * (i + 1) / parts - total * i / parts});
    return ranges;
  }
};

}  // namespace qdwt
