// One tile, row by row: read the row into lines, run the program's steps, and write out what they made.
#pragma once

#include "moves.h"
#include "steps.h"

namespace qdwt {
namespace {

template <class V>
class Tile {
  using T = Scalar<V>;
  static constexpr Index L = LANES<V>;
  static constexpr Index MAX_FILTERS = 64;

 public:
  Tile(const Group<T>& group, Index tile, const Bench<T>& bench)
      : group_(group),
        plan_(group.plan),
        program_(plan_.program),
        columns_(plan_.columns[tile % plan_.columns.size()]),
        strip_(plan_.strips[tile / plan_.columns.size()]),
        depth_(plan_.depth),
        lead_(plan_.reach - 1),
        bench_(bench),
        lines_(bench.lines),
        ahead_(bench.addresses) {}

  void analyse() {
    for (Index row = 0; row < lead_ + strip_.count; row++) {
      const Index* places = program_.places(row);
      read_blocks(row, places);
      expect(row + 1, row - lead_ + 1, lead_, 0);
      run_steps(row, places);
      if (row >= lead_) move_coefficients<WRITE>(coefficient_row(row - lead_).index, places + program_.inputs);
    }
  }

  void synthesise() {
    for (Index row = 0; row < lead_ + strip_.count; row++) {
      const Index* places = program_.places(row);
      read_coefficients(coefficient_row(row), places);
      expect(row - lead_ + 1, row + 1, 0, lead_);
      run_steps(row, places);
      if (row >= lead_) write_blocks(row - lead_, places + program_.inputs);
    }
  }

  // The program has only MIX steps, which make its outputs in order. The gradients of these are read into lines after
  // all the others. Lanes and columns that the tile lacks must add nothing, so everything starts as zeros.
  void sum_gradient() {
    Index gradients[MAX_FILTERS];
    for (Index j = 0; j <= plan_.bands; j++) gradients[j] = plan_.line_numbers() + j * plan_.pitch;
    std::fill_n(lines_, gradients[plan_.bands] + plan_.pitch, T(0));
    for (Index row = 0; row < lead_ + strip_.count; row++) {
      const Index *places = program_.places(row), *gradient = gradients;
      read_blocks(row, places);
      expect(row + 1, row - lead_ + 1, lead_, 0);
      if (row >= lead_) {
        move_coefficients<READ>(coefficient_row(row - lead_).index, gradients);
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
  const PixelRow& pixel_row(Index row) const { return plan_.pixel_rows[2 * strip_.first + row]; }
  const Sample& coefficient_row(Index row) const { return plan_.coefficient_rows[strip_.first + row]; }

  void run_steps(Index row, const Index* places) {
    for (const Step& step : program_.steps) {
      if (row < step.first_row) continue;
      const Index count = (columns_.count + step.margin) * depth_;
      Steps<V>::run(step, places + step.lines, program_.weights + step.weights, lines_, count, ahead_);
    }
    ahead_.fetch_rest();
  }

  template <Way WAY>
  INLINE Moves<V, WAY> moves(const Planes<T>& planes) const {
    return {depth_, group_.lanes, planes.lane, planes.column};
  }

  // Pixels. A row of them fills two lines, with its even and with its odd positions.

  INLINE T* pixel(const Index* places, Index at) const { return lines_ + places[at & 1] + (at >> 1) * depth_; }

  template <Way WAY>
  NOINLINE void move_pixels(Index row, const Index* places) const {
    const Planes<T>& image = group_.image;
    for (const auto [at, index, count] : columns_.pixels.runs)
      moves<WAY>(image).alternating(image.data + row * image.row + index * image.column, count, pixel(places, at),
                                    pixel(places, at + 1));
  }

  void read_blocks(Index row, const Index* places) const {
    for (Index half = 0; half < 2; half++, places += 2) {
      const Index index = pixel_row(2 * row + half).index;
      if (index == NOWHERE) {
        clear_lines(places, 2);
        continue;
      }
      move_pixels<READ>(index, places);
      for (const Span::Echo& echo : columns_.pixels.echoes) copy(pixel(places, echo.original), pixel(places, echo.at));
      for (const Index at : columns_.pixels.zeros) clear(pixel(places, at));
    }
  }

  void write_blocks(Index row, const Index* places) const {
    for (Index half = 0; half < 2; half++, places += 2) {
      const auto [index, is_echo] = pixel_row(2 * row + half);
      if (index == NOWHERE) continue;
      for (const Span::Echo& echo : columns_.pixels.echoes)
        add(pixel(places, echo.at), pixel(places, echo.original), depth_);
      if (is_echo) {
        const Index spare[] = {program_.slots * plan_.pitch, (program_.slots + 1) * plan_.pitch};
        move_pixels<READ>(index, spare);
        for (Index i = 0; i < 2; i++) add(lines_ + spare[i], lines_ + places[i], columns_.count * depth_);
      }
      move_pixels<WRITE>(index, places);
    }
  }

  // Coefficients. A row of them fills a line for each filter.

  template <Way WAY>
  NOINLINE void move_coefficients(Index row, const Index* places) const {
    const Planes<T>&low = group_.low, &bands = group_.bands;
    const Moves<V, WAY> of_bands = moves<WAY>(bands);
    for (const auto [at, index, count] : columns_.coefficients.runs) {
      T *line = lines_ + at * depth_, *memory = bands.data + row * bands.row + index * bands.column;
      moves<WAY>(low).plain(low.data + row * low.row + index * low.column, count, line + places[0]);
      const Index step = bands.band, last = plan_.bands;
      if (bands.paired) {
        for (Index j = 1; j <= last; j += 2, memory += step)
          of_bands.paired(memory, count, line + places[j], line + places[j + 1]);
      } else {
        for (Index j = 1; j <= last; j++, memory += step) of_bands.plain(memory, count, line + places[j]);
      }
    }
  }

  // In a mirror image of the coefficients, each filter has its twin's.
  void read_coefficients(Sample row, const Index* places) const {
    const Index filters = plan_.bands + 1;
    if (row.index == NOWHERE) return clear_lines(places, filters);
    if (row.is_reflected) {
      Index swapped[MAX_FILTERS];
      for (Index j = 0; j < filters; j++) swapped[j] = places[plan_.twins_down[j].filter];
      move_coefficients<READ>(row.index, swapped);
      for (Index j = 0; j < filters; j++)
        if (plan_.twins_down[j].is_negated) negate(lines_ + places[j], (columns_.count + lead_) * depth_);
    } else move_coefficients<READ>(row.index, places);
    for (const auto [at, original, is_reflected] : columns_.coefficients.echoes) {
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

  // Prefetching.

  // Note the memory of a row of blocks and of a row of coefficients, of which the tile has `more` than it makes.
  NOINLINE void expect(Index blocks, Index coefficients, Index more_blocks, Index more_coefficients) {
    const Index rows = lead_ + strip_.count;
    if (depth_ > 1 && group_.bands.lane > 2) {
      const Index row = more_blocks ? blocks - 1 : coefficients - 1;
      if (plan_.tiles() > 1) return;
      for (const Planes<T>* planes : {&group_.image, &group_.bands, &group_.low}) {
        if (planes->is_cached) continue;
        const Index bytes = planes->lane * depth_ * sizeof(T), share = divide_up(bytes, rows * CACHE_LINE) * CACHE_LINE;
        ahead_.add(reinterpret_cast<std::uintptr_t>(planes->data) + bytes + row * share, share);
      }
      return;
    }
    if (blocks >= 0 && blocks < strip_.count + more_blocks)
      for (Index half = 0; half < 2; half++) expect(group_.image, 1, pixel_row(2 * blocks + half).index, columns_.pixels);
    if (coefficients >= 0 && coefficients < strip_.count + more_coefficients) {
      const Index index = coefficient_row(coefficients).index;
      expect(group_.low, 1, index, columns_.coefficients);
      expect(group_.bands, plan_.bands >> group_.bands.paired, index, columns_.coefficients);
    }
  }

  INLINE void expect(const Planes<T>& planes, Index bands, Index row, const Span& span) {
    if (planes.is_cached || row == NOWHERE || span.runs.empty()) return;
    constexpr Index SIZE = sizeof(T);
    const Span::Run& run = span.runs.front();
    const Index column_bytes = planes.column * SIZE, lane_bytes = (group_.lanes * SIZE) << planes.paired;
    auto start = reinterpret_cast<std::uintptr_t>(planes.data + row * planes.row + run.index * planes.column);
    for (Index j = 0; j < bands; j++, start += planes.band * SIZE) {
      if (column_bytes <= CACHE_LINE) ahead_.add(start, run.count * column_bytes);
      else ahead_.add(start, lane_bytes, run.count, column_bytes);
    }
  }

  // Within the lines.

  INLINE void copy(const T* from, T* to) const {
    const Index count = depth_;
    if (count < L) return copy_lanes<V>(from, to, count);
    V::load(from).store(to);
    for (Index i = count - L; i > 0; i -= L) V::load(from + i).store(to + i);
  }

  INLINE void clear(T* column) const {
    static constexpr T ZEROS[CACHE_LINE / sizeof(T)] = {};
    copy(ZEROS, column);
  }

  void clear_lines(const Index* places, Index count) const {
    for (Index j = 0; j < count; j++) std::fill_n(lines_ + places[j], (columns_.count + lead_) * depth_, T(0));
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
  const Index depth_;
  const Index lead_;  // the rows that are read before the first is made
  const Bench<T>& bench_;
  T* const lines_;
  Prefetches ahead_;
};

template <class V, Task TASK>
void sweep(const Group<Scalar<V>>& group, Index number, const Bench<Scalar<V>>& bench) {
  Tile<V> tile(group, number, bench);
  if constexpr (TASK == ANALYSIS) tile.analyse();
  else if constexpr (TASK == SYNTHESIS) tile.synthesise();
  else tile.sum_gradient();
}

template <class F, class D>
constexpr Variant variant(const char* name) {
  return {name,
          sizeof(F),
          {sweep<F, ANALYSIS>, sweep<F, SYNTHESIS>, sweep<F, WEIGHT_GRADIENT>},
          {sweep<D, ANALYSIS>, sweep<D, SYNTHESIS>, sweep<D, WEIGHT_GRADIENT>}};
}

}  // namespace
}  // namespace qdwt
