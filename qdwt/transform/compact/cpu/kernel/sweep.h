// One tile, row by row: read the row into lines, run the program's steps, and write out what they made.
#pragma once

#include "direct.h"
#include "haar.h"
#include "moves.h"
#include "steps.h"
#include "whole.h"

namespace qdwt {
namespace {

template <class V>
class Tile {
  using T = Scalar<V>;
  static constexpr Index L = LANES<V>;

 public:
  Tile(const Group<T>& group, Index tile, const Bench<T>& bench)
      : group_(group),
        plan_(group.plan),
        program_(plan_.program),
        columns_(plan_.columns[tile % plan_.columns.size()]),
        strip_(plan_.strips[tile / plan_.columns.size()]),
        depth_(plan_.depth),
        lead_(plan_.lead),
        block_(plan_.block),
        bench_(bench),
        lines_(bench.lines),
        ahead_(stretches_) {}

  void analyse() {
    const bool is_direct = Direct<V, WRITE>::suits(group_, columns_.count);
    const Step *first = program_.steps.data(), *last = first + program_.steps.size() - is_direct;
    for (Index row = 0; row < lead_ + strip_.count; row++) {
      const Index* places = program_.places(row);
      read_blocks(row, places);
      expect(row);
      run_steps(row, places, first, last);
      if (row >= lead_) {
        const Index index = coefficient_row(row - lead_).index, column = columns_.coefficients.runs.front().index;
        if (is_direct) Direct<V, WRITE>::step(group_, index, column, columns_.count, lines_, places, ahead_);
        else move_row<WRITE>(index, places + program_.inputs);
      }
      ahead_.fetch_rest();
    }
  }

  void synthesise() {
    const Span& span = columns_.coefficients;
    const bool is_one_run = span.runs.size() == 1 && span.duplicates.empty() && span.zeros.empty();
    const bool can_be_direct = is_one_run && Direct<V, READ>::suits(group_, span.runs.front().count);
    const Step *first = program_.steps.data(), *last = first + program_.steps.size();
    for (Index row = 0; row < lead_ + strip_.count; row++) {
      const Index* places = program_.places(row);
      const Sample sample = coefficient_row(row);
      const bool is_direct = can_be_direct && sample.index != NOWHERE && !sample.is_reflected;
      expect(row);
      if (is_direct)
        Direct<V, READ>::step(group_, sample.index, span.runs[0].index, span.runs[0].count, lines_, places, ahead_);
      else read_coefficients(sample, places);
      run_steps(row, places, first + is_direct, last);
      ahead_.fetch_rest();
      if (row >= lead_) write_blocks(row - lead_, places + program_.inputs);
    }
  }

  // The program has only MIX steps, which make its outputs in order. The gradients of these are read into lines after
  // all the others. Lanes and columns that the tile lacks must add nothing, so everything starts as zeros.
  void sum_gradient() {
    const Index* gradients = plan_.gradient_places.data();
    std::fill_n(lines_, plan_.line_numbers(), T(0));
    for (Index row = 0; row < lead_ + strip_.count; row++) {
      const Index *places = program_.places(row), *gradient = gradients;
      read_blocks(row, places);
      expect(row);
      if (row >= lead_) {
        move_row<READ>(coefficient_row(row - lead_).index, gradients);
        for (const Step& step : program_.steps) {
          Steps<V>::correlate(step, places + step.lines + step.results, gradient, bench_.sums + step.weights * L,
                              lines_, columns_.count * depth_, ahead_);
          gradient += step.results;
        }
      }
      ahead_.fetch_rest();
    }
  }

 private:
  const PixelRow& pixel_row(Index row) const { return plan_.pixel_rows[block_ * strip_.first + row]; }
  const Sample& coefficient_row(Index row) const { return plan_.coefficient_rows[strip_.first + row]; }

  INLINE void run_steps(Index row, const Index* places, const Step* step, const Step* last) {
    T* const lines = lines_;
    const T* const weights = program_.weights;
    const Index count = columns_.count * depth_, right = plan_.spread * depth_;
    if (!plan_.wraps) {
      for (; step != last; step++)
        if (row >= step->first_row)
          Steps<V>::run(*step, places + step->lines, weights + step->weights, lines, count + step->margin * right,
                        ahead_);
      return;
    }
    const Overhang* const overhangs = program_.overhangs.data();
    const Index made = step == program_.steps.data() ? program_.input_overhangs : step[-1].overhangs;
    const Overhang* overhang = repeat(overhangs, overhangs + made, lines, places, count, right);
    for (; step != last; step++) {
      if (row >= step->first_row)
        Steps<V>::run(*step, places + step->lines, weights + step->weights, lines, count, ahead_);
      overhang = repeat(overhang, overhangs + step->overhangs, lines, places, count, right);
    }
  }

  // Let lines that hold one period of `count` numbers go on as far as they are read.
  static INLINE const Overhang* repeat(const Overhang* overhang, const Overhang* end, T* lines, const Index* places,
                                       Index count, Index right) {
    for (; overhang != end; overhang++) {
      T* const line = lines + places[overhang->line];
      const Index more = overhang->blocks * right;
      if (more == 1) line[count] = line[0];
      else if (count >= L)
        for (Index i = 0; i < more; i += L) V::load(line + i).store(line + count + i);
      else
        for (Index i = 0; i < more; i++) line[count + i] = line[i];
    }
    return end;
  }

  // Pixels. A row of them fills two lines, with its even and its odd positions, or one if it is undecimated.

  INLINE T* pixel(const Index* places, Index at) const { return lines_ + places[at & 1] + (at >> 1) * depth_; }

  template <Way WAY>
  struct MovePixels {
    template <class S>
    static NOINLINE void run(const Tile& tile, Index row, const Index* places) {
      const Planes& image = tile.group_.image;
      const Moves<V, WAY, S> moves(tile.group_, image);
      S* const memory = image.as<S>() + row * image.row;
      for (const auto [at, index, count] : tile.columns_.pixels.runs)
        moves.alternating(memory + index * image.column, count, tile.pixel(places, at), tile.pixel(places, at + 1));
    }
  };

  template <Way WAY>
  INLINE void move_pixels(Index row, const Index* places) const {
    in_format<V, MovePixels<WAY>>(group_.image.format, *this, row, places);
  }

  // Such a level is periodic, and a tile never holds a pixel twice.
  template <Way WAY>
  NOINLINE void move_undecimated(Index row, const Index* places) const {
    if (WAY == WRITE) apply_gain(lines_ + places[0], columns_.count * depth_);
    for (const auto [at, index, count] : columns_.pixels.runs)
      move_bands<V, WAY>(group_, group_.image, 1, pixel_row(row).index, index, count, lines_ + at * depth_, places);
    if (WAY == READ)
      apply_gain(lines_ + places[0], (columns_.count + (plan_.wraps ? 0 : lead_ * plan_.spread)) * depth_);
  }

  void read_blocks(Index row, const Index* places) const {
    if (block_ == 1) return move_undecimated<READ>(row, places);
    for (Index half = 0; half < 2; half++, places += 2) {
      const Index index = pixel_row(2 * row + half).index;
      if (index == NOWHERE) {
        clear_lines(places, 2);
        continue;
      }
      move_pixels<READ>(index, places);
      for (const Span::Duplicate& duplicate : columns_.pixels.duplicates)
        copy(pixel(places, duplicate.original), pixel(places, duplicate.at));
      for (const Index at : columns_.pixels.zeros) clear(pixel(places, at));
    }
  }

  void write_blocks(Index row, const Index* places) const {
    if (block_ == 1) return move_undecimated<WRITE>(row, places);
    for (Index half = 0; half < 2; half++, places += 2) {
      const auto [index, is_duplicate] = pixel_row(2 * row + half);
      if (index == NOWHERE) continue;
      for (const Span::Duplicate& duplicate : columns_.pixels.duplicates)
        add(pixel(places, duplicate.at), pixel(places, duplicate.original), depth_);
      if (is_duplicate) {
        const Index spare[] = {program_.slots * plan_.pitch, (program_.slots + 1) * plan_.pitch};
        move_pixels<READ>(index, spare);
        for (Index i = 0; i < 2; i++) add(lines_ + spare[i], lines_ + places[i], columns_.count * depth_);
      }
      move_pixels<WRITE>(index, places);
    }
  }

  // Coefficients. A row of them fills a line for each filter.

  template <Way WAY>
  void move_row(Index row, const Index* places) const {
    for (const auto [at, index, count] : columns_.coefficients.runs)
      move_coefficients<V, WAY>(group_, row, index, count, lines_ + at * depth_, places);
  }

  // In a mirror image of the coefficients, each filter has its twin's.
  void read_coefficients(Sample row, const Index* places) const {
    const Index filters = plan_.bands + 1;
    if (row.index == NOWHERE) return clear_lines(places, filters);
    move_row<READ>(row.index, places);
    for (Index j = 0; j < filters && row.is_reflected; j++) {
      const auto [twin, is_negated] = plan_.twins_down[j];
      const Index count = (columns_.count + lead_) * depth_;
      if (j < twin) std::swap_ranges(lines_ + places[j], lines_ + places[j] + count, lines_ + places[twin]);
      if (is_negated) negate(lines_ + places[j], count);
    }
    for (const auto [at, original, is_reflected] : columns_.coefficients.duplicates) {
      T *from = lines_ + original * depth_, *to = lines_ + at * depth_;
      if (!is_reflected)
        for (Index j = 0; j < filters; j++) copy(from + places[j], to + places[j]);
      else
        for (Index j = 0; j < filters; j++) {
          copy(from + places[plan_.twins_across[j].filter], to + places[j]);
          if (plan_.twins_across[j].is_negated) negate(to + places[j], depth_);
        }
    }
    for (const Index at : columns_.coefficients.zeros)
      for (Index j = 0; j < filters; j++) clear(lines_ + places[j] + at * depth_);
  }

  // Before a row's steps: the memory that is written after them, and read before the next row's.
  NOINLINE void expect(Index row) {
    ahead_ = Prefetches(stretches_);
    const Index lanes = group_.lanes, rows = lead_ + strip_.count;
    if (depth_ > 1 && group_.bands.lane > group_.bands.column) {  // each lane's rows are short and far from the others'
      if (plan_.tiles() > 1) return;
      const Index size = columns_.count * strip_.count;
      ahead_.add_next(group_.image, lanes, 1, block_ * block_ * size, row, rows);
      ahead_.add_next(group_.bands, lanes, plan_.bands, size, row, rows);
      return ahead_.add_next(group_.low, lanes, 1, size, row, rows);
    }
    const Index read = row + 1 < rows ? row + 1 : NOWHERE, written = row - lead_;
    if (const Index blocks = plan_.task != SYNTHESIS ? read : written; blocks >= 0)
      for (Index half = 0; half < block_; half++)
        ahead_.add_row(group_.image, lanes, 1, pixel_row(block_ * blocks + half).index, columns_.pixels);
    if (const Index coefficients = plan_.task == SYNTHESIS ? read : written; coefficients >= 0) {
      const Index index = coefficient_row(coefficients).index;
      ahead_.add_row(group_.low, lanes, 1, index, columns_.coefficients);
      ahead_.add_row(group_.bands, lanes, plan_.bands, index, columns_.coefficients);
    }
  }

  // Within the lines.

  INLINE void copy(const T* from, T* to) const { copy_column<V>(from, to, depth_); }

  INLINE void clear(T* column) const {
    static constexpr T ZEROS[CACHE_LINE / sizeof(T)] = {};
    copy(ZEROS, column);
  }

  void clear_lines(const Index* places, Index count) const {
    for (Index j = 0; j < count; j++) std::fill_n(lines_ + places[j], (columns_.count + lead_) * depth_, T(0));
  }

  void apply_gain(T* line, Index count) const {
    if (plan_.gain == 1) return;
    for (Index i = 0; i < count; i += L) (V::load(line + i) * V::splat(plan_.gain)).store(line + i);
  }

  static void add(const T* __restrict from, T* __restrict to, Index count) {
    for (Index i = 0; i < count; i++) to[i] += from[i];
  }

  static void negate(T* numbers, Index count) {
    for (Index i = 0; i < count; i++) numbers[i] = -numbers[i];
  }

  const Group<T>& group_;
  const Plan<T>& plan_;
  const Program<T>& program_;
  const Columns& columns_;
  const Range strip_;
  const Index depth_, lead_, block_;
  const Bench<T>& bench_;
  T* const lines_;
  Stretch stretches_[Prefetches::ROOM];
  Prefetches ahead_;
};

template <class V, Task TASK>
void sweep(const Group<Scalar<V>>& group, Index number, const Bench<Scalar<V>>& bench) {
  if constexpr (TASK != WEIGHT_GRADIENT)
    if (group.plan.whole) return sweep_whole<V, TASK>(group, bench.lines);
  Tile<V> tile(group, number, bench);
  if constexpr (TASK == ANALYSIS) tile.analyse();
  else if constexpr (TASK == SYNTHESIS) tile.synthesise();
  else tile.sum_gradient();
}

template <class V>
constexpr Routines<Scalar<V>> routines() {
  return {{sweep<V, ANALYSIS>, sweep<V, SYNTHESIS>, sweep<V, WEIGHT_GRADIENT>},
          {haar<V, ANALYSIS>, haar<V, SYNTHESIS>}};
}

template <class F, class D>
constexpr Variant variant(const char* name) {
  return {name, sizeof(F), routines<F>(), routines<D>()};
}

}  // namespace
}  // namespace qdwt
