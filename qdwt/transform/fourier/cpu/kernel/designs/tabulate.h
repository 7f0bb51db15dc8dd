// Working out a design on all the orbits of a level, straight into the form in which it is read.
#pragma once

#include "designs.h"

namespace qdwt {
namespace {

// Takes the values (filters, members, parts) of a run of orbits, and stores them as T in the form of filters.h.
template <class V, class T>
class PreparedWriter {
 public:
  PreparedWriter(const Recipe& recipe, const Plan<T>& order)
      : to_{recipe.count, recipe.members, recipe.rows(), recipe.columns(), recipe.parts(),
            static_cast<T*>(recipe.result)},
        order_(order),
        panel_(recipe.panel) {
    if (to_.parts == 1) write_phases(recipe.shifts, order, recipe.width, to_);
  }

  NOINLINE void write(Index row, Index column, const double* values) const {
    const Index first = column / panel_ * panel_, width = std::min(panel_, to_.columns - first);
    const Index lines = to_.count * to_.members * to_.parts, count = std::min(LANES<V>, to_.columns - column);
    T* to = to_.panel(first) + order_.place[row] * lines * width + column - first;
    for (Index line = 0; line < lines; line++, to += width, values += LANES<V>) {
      if (count == LANES<V>) std::copy_n(values, LANES<V>, to);
      else std::copy_n(values, count, to);
    }
  }

  void write_origin(Index line, std::complex<double> value) const {
    to_.data[line * std::min(panel_, to_.columns)] = T(value.real());
    to_.origin()[line] = T(value.imag());
  }

 private:
  Filters<T> to_;
  const Plan<T>& order_;
  Index panel_;
};

// The same, into a complex array (filters, members, rows, columns), with the phases multiplied in.
template <class V, class T>
class PlainWriter {
 public:
  explicit PlainWriter(const Recipe& recipe)
      : recipe_(recipe), to_(static_cast<T*>(recipe.result)), rows_(recipe.rows()), columns_(recipe.columns()) {
    for (const Shift& shift : recipe.shifts) {
      for (Index row = 0; row < rows_; row++) row_phases_.push_back(shift.at_row(row, rows_));
      for (Index column = 0; column < columns_ + LANES<V>; column++) {
        const std::complex<double> phase = shift.at_column(column, recipe.width);
        column_cos_.push_back(phase.real()), column_sin_.push_back(phase.imag());
      }
    }
  }

  NOINLINE void write(Index row, Index column, const double* values) const {
    constexpr Index L = LANES<V>;
    const Index count = std::min(L, columns_ - column), members = recipe_.members;
    const bool is_real = recipe_.parts() == 1;
    for (Index j = 0; j < recipe_.count; j++) {
      const Complex<V> phase = is_real ? phase_of(j, row, column) : Complex<V>::zero();
      for (Index line = j * members; line < (j + 1) * members; line++) {
        Complex<V> m = is_real ? phase * V::load(values + line * L)
                               : Complex<V>{V::load(values + 2 * line * L), V::load(values + (2 * line + 1) * L)};
        T* to = to_ + 2 * ((line * rows_ + row) * columns_ + column);
        UNROLL for (Index i = 0; i < L; i++) {
          if (i < count) to[2 * i] = T(scalars(&m.re)[i]), to[2 * i + 1] = T(scalars(&m.im)[i]);
        }
      }
    }
  }

  void write_origin(Index line, std::complex<double> value) const {
    T* to = to_ + 2 * line * rows_ * columns_;
    to[0] = T(value.real()), to[1] = T(value.imag());
  }

 private:
  INLINE Complex<V> phase_of(Index j, Index row, Index column) const {
    const Index at = j * (columns_ + LANES<V>) + column;
    const Complex<V> of_columns{V::load(&column_cos_[at]), V::load(&column_sin_[at])};
    return Complex<V>::splat(row_phases_[j * rows_ + row]) * of_columns;
  }

  const Recipe& recipe_;
  T* to_;
  Index rows_, columns_;
  std::vector<std::complex<double>> row_phases_;
  std::vector<double> column_cos_, column_sin_;
};

using Write = std::function<void(Index row, Index column, const double* values)>;

// A design that REFLECTS is solved on half of the rows.
template <class V, class Design, bool REFLECTS = false>
bool solve_all(const Recipe& recipe, const Write& write) {
  constexpr Index ORBITS_FOR_A_THREAD = 512;  // fewer are not worth waking it for
  constexpr Index MEMBERS = std::extent_v<typename Design::Values, 1>;
  const Index rows = recipe.rows(), columns = recipe.columns();
  const ColumnTables tables(columns, recipe.width, LANES<V>);
  std::atomic<bool> is_regular{true};
  run_team(std::clamp<Index>(rows * columns / ORBITS_FOR_A_THREAD, 1, recipe.threads), [&](Worker& worker, Index) {
    worker.share(REFLECTS ? rows / 2 + 1 : rows, [&](Index row) {
      const Design design(recipe, row);
      for (OrbitRun<V, MEMBERS> orbits(recipe, tables, row); orbits.column < columns; orbits.column += LANES<V>) {
        typename Design::Values values;
        if (!design.solve(orbits, values)) is_regular = false;
        write(row, orbits.column, reinterpret_cast<const double*>(values));
        if constexpr (REFLECTS) {
          if (row == 0 || 2 * row == rows) continue;  // it is its own image
          typename Design::Values image;
          Design::reflect(values, image);
          write(rows - row, orbits.column, reinterpret_cast<const double*>(image));
        }
      }
    });
  });
  return is_regular;
}

template <class V>
bool solve_named(const Recipe& recipe, const Write& write) {
  switch (recipe.design) {
    case Recipe::FRAME: return solve_all<V, Frame<V>>(recipe, write);
    case Recipe::COMPLEX_6: return solve_all<V, ComplexFrame<V, 6>, true>(recipe, write);
    case Recipe::COMPLEX_12: return solve_all<V, ComplexFrame<V, 12>, true>(recipe, write);
    case Recipe::ORTHONORMAL: return solve_all<V, Orthonormal<V>>(recipe, write);
    case Recipe::SHANNON: return solve_all<V, Shannon<V>>(recipe, write);
    case Recipe::LEARNED_BASIS: return solve_all<V, LearnedBasis<V>>(recipe, write);
  }
  return false;
}

template <class V, class Writer>
bool tabulate_with(const Recipe& recipe, const Writer& writer) {
  const Write write = [&](Index row, Index column, const double* values) { writer.write(row, column, values); };
  const bool is_regular = solve_named<V>(recipe, write);
  for (Index line = 0; line < Index(recipe.origin.size()); line++) writer.write_origin(line, recipe.origin[line]);
  return is_regular;
}

// V is a vector of doubles, whatever T is. Returns false if the filters are singular.
template <class V, class T>
bool tabulate(const Recipe& recipe, Workspace& workspace) {
  if (!recipe.panel) return tabulate_with<V>(recipe, PlainWriter<V, T>(recipe));
  return tabulate_with<V>(recipe, PreparedWriter<V, T>(recipe, workspace.plan<T>(recipe.rows())));
}

}  // namespace
}  // namespace qdwt
