// From a level's filters as Python has them to the form of filters.h.
#pragma once

#include <algorithm>
#include <limits>
#include <optional>

#include "filters.h"
#include "plan.h"

namespace qdwt {

// Complex (count, members, rows, columns), for a level of this width.
template <class T>
struct Source {
  const std::complex<T>* data;
  Index count, members, rows, columns, width;

  const std::complex<T>* line(Index filter, Index member, Index row) const {
    return data + ((filter * members + member) * rows + row) * columns;
  }
};

// The relative error of filters that were worked out in double precision, stored as T, and turned by a phase.
template <class T>
constexpr T ROUNDING = T(2 * std::numeric_limits<T>::epsilon() + 16 * std::numeric_limits<double>::epsilon());

// What must be taken out of a filter to leave it real.
struct Shift {
  Index down, right;  // in pixels
  bool imaginary;
  double peak = 0;  // about the filter's largest value

  std::complex<double> at_row(Index row, Index rows) const {
    return root(down * row, 2 * rows) * (imaginary ? std::complex<double>(0, 1) : 1.0);
  }
  std::complex<double> at_column(Index column, Index width) const { return root(right * column, width); }
};

// Whether `shift` leaves a filter real on a coarse grid of orbits. It also finds the peak there.
template <class T>
bool seems_to_fit(const Source<T>& source, Index filter, Shift& shift) {
  constexpr Index SAMPLES = 8;
  double worst = 0;
  for (Index c = 0; c < source.columns; c += divide_up(source.columns, SAMPLES)) {
    const std::complex<double> v = shift.at_column(c, source.width);
    const Index step = divide_up(source.rows, SAMPLES);
    for (Index row = c == 0 ? step : 0; row < source.rows; row += step) {
      const std::complex<double> undo = std::conj(shift.at_row(row, source.rows) * v);
      for (Index k = 0; k < source.members; k++) {
        const std::complex<double> m = std::complex<double>(source.line(filter, k, row)[c]) * undo;
        shift.peak = std::max(shift.peak, std::abs(m.real())), worst = std::max(worst, std::abs(m.imag()));
      }
    }
  }
  return worst <= ROUNDING<T> * shift.peak;
}

template <class T>
std::optional<Shift> guess_shift(const Source<T>& source, Index filter) {
  for (Index down : {0, 1, -1, 2, -2})
    for (Index right : {0, 1, -1, 2, -2})
      for (bool imaginary : {false, true})
        if (Shift shift{down, right, imaginary}; seems_to_fit(source, filter, shift)) return shift;
  return std::nullopt;
}

// A likely shift for each filter; or nothing, if any has none.
template <class T>
std::vector<Shift> guess_shifts(const Source<T>& source) {
  std::vector<Shift> shifts;
  for (Index filter = 0; filter < source.count; filter++) {
    const std::optional<Shift> shift = guess_shift(source, filter);
    if (!shift) return {};
    shifts.push_back(*shift);
  }
  return shifts;
}

// Deal out a row (filters, members, parts, columns) to its place in each panel.
template <class T>
void write_row(const std::vector<T>& row, Index place, Index lanes, const Filters<T>& to) {
  const Index lines = to.count * to.members * to.parts;
  for (Index first = 0; first < to.columns; first += lanes) {
    const Index width = std::min(lanes, to.columns - first);
    T* panel = to.panel(first) + place * lines * width;
    for (Index line = 0; line < lines; line++)
      std::copy_n(&row[line * to.columns + first], width, panel + line * width);
  }
}

template <class T>
void arrange_complex(const Source<T>& source, const Plan<T>& order, Index lanes, T* result) {
  const Index columns = source.columns, lines = source.count * source.members;
  const Filters<T> to{source.count, source.members, source.rows, columns, 2, result};
  std::vector<T> row(2 * lines * columns);
  for (Index place = 0; place < to.rows; place++) {
    for (Index line = 0; line < lines; line++) {
      const std::complex<T>* m = source.line(line / to.members, line % to.members, order.frequency[place]);
      T *re = &row[2 * line * columns], *im = re + columns;
      for (Index c = 0; c < columns; c++) re[c] = m[c].real(), im[c] = m[c].imag();
    }
    write_row(row, place, lanes, to);
  }
}

template <class T>
void write_phases(const std::vector<Shift>& shifts, const Plan<T>& order, Index width, const Filters<T>& to) {
  for (Index j = 0; j < to.count; j++) {
    const Shift shift = shifts[j];
    to.has_phase()[j] = shift.down || shift.right || shift.imaginary;
    for (Index c = 0; c < to.columns; c++) {
      const std::complex<T> v(shift.at_column(c, width));
      T* phase = to.column_phases() + 2 * j * to.columns + c;
      phase[0] = v.real(), phase[to.columns] = v.imag();
    }
    for (Index place = 0; place < to.rows; place++) {
      const std::complex<T> u(shift.at_row(order.frequency[place], to.rows));
      T* phase = to.row_phases() + 2 * (place * to.count + j);
      phase[0] = u.real(), phase[1] = u.imag();
    }
  }
}

// Returns whether the shifts did leave the filters real. If not, the result is of no use.
template <class T>
bool arrange_real(const Source<T>& source, const std::vector<Shift>& shifts, const Plan<T>& order, Index lanes,
                  T* result) {
  const Index columns = source.columns;
  const Filters<T> to{source.count, source.members, source.rows, columns, 1, result};
  write_phases(shifts, order, source.width, to);
  std::vector<T> row(to.count * to.members * columns), cos(columns), sin(columns), im(columns);
  for (Index place = 0; place < to.rows; place++) {
    int misfits = 0;
    for (Index j = 0; j < to.count; j++) {
      const T *u = to.row_phases() + 2 * (place * to.count + j), *v = to.column_phases() + 2 * j * columns;
      const T u_re = u[0], u_im = u[1], peak = T(shifts[j].peak);
      for (Index c = 0; c < columns; c++)
        cos[c] = u_re * v[c] - u_im * v[columns + c], sin[c] = u_re * v[columns + c] + u_im * v[c];
      for (Index k = 0; k < to.members; k++) {
        const T* m = reinterpret_cast<const T*>(source.line(j, k, order.frequency[place]));
        const T *a = cos.data(), *b = sin.data();
        T *re = &row[(j * to.members + k) * columns], *rest = im.data();
        for (Index c = 0; c < columns; c++) re[c] = m[2 * c] * a[c] + m[2 * c + 1] * b[c];
        for (Index c = 0; c < columns; c++) rest[c] = m[2 * c + 1] * a[c] - m[2 * c] * b[c];
        const auto is_rounding = [&](Index c) { return std::abs(rest[c]) <= ROUNDING<T> * (peak + std::abs(re[c])); };
        if (place == 0) to.origin()[j * to.members + k] = is_rounding(0) ? 0 : rest[0];
        for (Index c = place == 0 ? 1 : 0; c < columns; c++) misfits += !is_rounding(c);
      }
    }
    if (misfits) return false;
    write_row(row, place, lanes, to);
  }
  return true;
}

}  // namespace qdwt
