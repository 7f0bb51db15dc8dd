// A level's filters in the form that the fold reads. For a large image they are most of its traffic with memory.
#pragma once

#include "job.h"

namespace qdwt {

// The orbits' columns are cut into panels as wide as a vector, the last one narrower. A panel is an array
// (rows, filters, members, parts, its width), with the rows in the FFT's scrambled order.
//
// The two parts are the real and the imaginary. But most banks shift each filter by whole pixels and are otherwise
// real. Such filters have one part. After the panels then come the phases of the shifts, and the imaginary parts on the
// origin's orbit, which is the one place where the orthonormal bases cannot be real.
template <class T>
struct Filters {
  Index count, members, rows, columns, parts;
  T* data;

  T* panel(Index first_column) const { return data + first_column * rows * count * members * parts; }
  T* column_phases() const { return panel(columns); }                      // (count, 2, columns)
  T* row_phases() const { return column_phases() + count * 2 * columns; }  // (rows, count, 2)
  T* has_phase() const { return row_phases() + rows * count * 2; }         // (count): 0 where both are all 1
  T* origin() const { return has_phase() + count; }                        // (count, members)
};

}  // namespace qdwt
