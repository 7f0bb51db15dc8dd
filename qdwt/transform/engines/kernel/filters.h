// A level's filters in the order in which the fold reads them, so that they stream from memory.
//
// The orbits' columns are cut into strips as wide as a vector, the last one narrower. A strip is an array
// (rows, 1 + bands, members, 2, its width): rows in the FFT's scrambled order, and real parts before imaginary ones.
#pragma once

#include <algorithm>

#include "plan.h"

namespace qdwt {

// From complex (count, rows, columns), where count is (1 + bands) × members.
template <class T>
void arrange(const T* filters, T* strips, Index count, const Plan<T>& rows, Index columns, Index lanes) {
  constexpr Index BLOCK = 4;  // rows taken together: few enough to stay in the cache, while each strip gets a long run
  for (Index top = 0; top < rows.length; top += BLOCK) {
    for (Index first = 0; first < columns; first += lanes) {
      const Index width = std::min(lanes, columns - first);
      T* to = strips + 2 * count * (first * rows.length + top * width);
      for (Index place = top; place < std::min(top + BLOCK, rows.length); place++) {
        for (Index filter = 0; filter < count; filter++, to += 2 * width) {
          const T* from = filters + 2 * ((filter * rows.length + rows.frequency[place]) * columns + first);
          for (Index c = 0; c < width; c++) to[c] = from[2 * c], to[width + c] = from[2 * c + 1];
        }
      }
    }
  }
}

}  // namespace qdwt
