// A level's filters in the form that the fold reads. For a large image they are most of its traffic with memory.
#pragma once

#include <algorithm>
#include <limits>
#include <optional>

#include "plan.h"

namespace qdwt {

// The orbits' columns are cut into strips as wide as a vector, the last one narrower. A strip is an array
// (rows, filters, members, parts, its width), with the rows in the FFT's scrambled order.
//
// The two parts are the real and the imaginary. But most banks shift each filter by whole pixels and are otherwise
// real. Such filters have one part. After the strips then come the phases of the shifts, and the imaginary parts on the
// origin's orbit, which is the one place where the orthonormal bases cannot be real.
template <class T>
struct Filters {
  Index count, members, rows, columns, parts;
  T* data;

  T* strip(Index first_column) const { return data + first_column * rows * count * members * parts; }
  T* column_phases() const { return strip(columns); }                      // (count, 2, columns)
  T* row_phases() const { return column_phases() + count * 2 * columns; }  // (rows, count, 2)
  T* has_phase() const { return row_phases() + rows * count * 2; }         // (count): 0 where both are all 1
  T* origin() const { return has_phase() + count; }                        // (count, members)
};

// Filters as Python has them: complex (count, members, rows, columns), for a level of this width.
template <class T>
struct Source {
  const std::complex<T>* data;
  Index count, members, rows, columns, width;

  const std::complex<T>* line(Index filter, Index member, Index row) const {
    return data + ((filter * members + member) * rows + row) * columns;
  }
};

struct Shift {
  Index down, right;  // in pixels
  bool imaginary;

  std::complex<double> at_row(Index row, Index rows) const {
    return root(down * row, 2 * rows) * (imaginary ? std::complex<double>(0, 1) : 1);
  }
  std::complex<double> at_column(Index column, Index width) const { return root(right * column, width); }
};

// The relative error of filters that were worked out in double precision and then stored as T.
template <class T>
constexpr double ROUNDING = std::numeric_limits<T>::epsilon() + 16 * std::numeric_limits<double>::epsilon();

// m × conj(u × v), spelt out because std::complex's product is slow.
inline std::complex<double> without_phase(std::complex<double> m, std::complex<double> u, std::complex<double> v) {
  const double cos = u.real() * v.real() - u.imag() * v.imag(), sin = u.real() * v.imag() + u.imag() * v.real();
  return {m.real() * cos + m.imag() * sin, m.imag() * cos - m.real() * sin};
}

// Whether a filter, with the phase of `shift` taken out, is real to within its rounding, off the origin. It is tried on
// a grid of about `samples` rows and as many columns.
template <class T>
bool is_real(const Source<T>& source, Index filter, Shift shift, Index samples) {
  const Index row_step = divide_up(source.rows, samples), column_step = divide_up(source.columns, samples);
  std::vector<std::complex<double>> phases;
  for (Index c = 0; c < source.columns; c += column_step) phases.push_back(shift.at_column(c, source.width));
  double peak = 0, worst = 0;
  for (Index row = 0; row < source.rows; row += row_step) {
    const std::complex<double> u = shift.at_row(row, source.rows);
    for (Index k = 0; k < source.members; k++) {
      const std::complex<T>* line = source.line(filter, k, row);
      for (Index c = row == 0 ? 1 : 0; c < Index(phases.size()); c++) {
        const std::complex<double> m = without_phase(line[c * column_step], u, phases[c]);
        if (!std::isfinite(m.imag())) return false;
        peak = std::max(peak, std::abs(m.real())), worst = std::max(worst, std::abs(m.imag()));
      }
    }
  }
  return worst <= ROUNDING<T> * peak;
}

template <class T>
std::optional<Shift> find_shift(const Source<T>& source, Index filter) {
  const Index few = 8, all = std::max(source.rows, source.columns);
  for (Index down : {0, 1, -1, 2, -2}) {
    for (Index right : {0, 1, -1, 2, -2}) {
      for (bool imaginary : {false, true}) {
        const Shift shift{down, right, imaginary};
        if (is_real(source, filter, shift, few) && is_real(source, filter, shift, all)) return shift;
      }
    }
  }
  return std::nullopt;
}

// The shift that makes each filter real; or nothing, if any has none.
template <class T>
std::vector<Shift> find_shifts(const Source<T>& source) {
  std::vector<Shift> shifts;
  for (Index filter = 0; filter < source.count; filter++) {
    const std::optional<Shift> shift = find_shift(source, filter);
    if (!shift) return {};
    shifts.push_back(*shift);
  }
  return shifts;
}

template <class T>
void write_phases(const std::vector<Shift>& shifts, const Plan<T>& order, Index width, const Filters<T>& to) {
  for (Index j = 0; j < to.count; j++) {
    const Shift shift = shifts[j];
    to.has_phase()[j] = shift.down || shift.right || shift.imaginary;
    for (Index c = 0; c < to.columns; c++) {
      const std::complex<T> v(shift.at_column(c, width));
      to.column_phases()[2 * j * to.columns + c] = v.real(),
                                              to.column_phases()[(2 * j + 1) * to.columns + c] = v.imag();
    }
    for (Index place = 0; place < to.rows; place++) {
      const std::complex<T> u(shift.at_row(order.frequency[place], to.rows));
      to.row_phases()[2 * (place * to.count + j)] = u.real(),
                                              to.row_phases()[2 * (place * to.count + j) + 1] = u.imag();
    }
  }
}

template <class T>
void write_origin(const Source<T>& source, const std::vector<Shift>& shifts, const Filters<T>& to) {
  for (Index j = 0; j < to.count; j++) {
    for (Index k = 0; k < to.members; k++) {
      const std::complex<double> m = without_phase(*source.line(j, k, 0), shifts[j].at_row(0, to.rows), 1);
      to.origin()[j * to.members + k] = std::abs(m.imag()) <= ROUNDING<T> * std::abs(m.real()) ? 0 : T(m.imag());
    }
  }
}

template <class T>
void write_strips(const Source<T>& source, const Plan<T>& order, Index lanes, const Filters<T>& to) {
  for (Index place = 0; place < to.rows; place++) {
    for (Index first = 0; first < to.columns; first += lanes) {
      const Index width = std::min(lanes, to.columns - first);
      T* out = to.strip(first) + place * to.count * to.members * to.parts * width;
      for (Index j = 0; j < to.count; j++) {
        for (Index k = 0; k < to.members; k++, out += to.parts * width) {
          const std::complex<T>* m = source.line(j, k, order.frequency[place]) + first;
          if (to.parts == 2) {
            for (Index c = 0; c < width; c++) out[c] = m[c].real(), out[width + c] = m[c].imag();
            continue;
          }
          const T *u = to.row_phases() + 2 * (place * to.count + j),
                  *v = to.column_phases() + 2 * j * to.columns + first;
          for (Index c = 0; c < width; c++)
            out[c] = T(without_phase(m[c], {u[0], u[1]}, {v[c], v[to.columns + c]}).real());
        }
      }
    }
  }
}

// With one part if there are `shifts`, and two otherwise.
template <class T>
void arrange(const Source<T>& source, const std::vector<Shift>& shifts, const Plan<T>& order, Index lanes, T* result) {
  const Filters<T> to{source.count, source.members, source.rows, source.columns, shifts.empty() ? 2 : 1, result};
  if (!shifts.empty()) write_phases(shifts, order, source.width, to), write_origin(source, shifts, to);
  write_strips(source, order, lanes, to);
}

}  // namespace qdwt
