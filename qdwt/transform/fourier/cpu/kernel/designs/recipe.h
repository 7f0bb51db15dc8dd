// What Python asks for when it wants the filters of a level worked out. ../../designs.py writes the recipes.
#pragma once

#include <complex>
#include <vector>

#include "../prepare.h"

namespace qdwt {

struct Recipe {
  enum Design { FRAME, COMPLEX_6, COMPLEX_12, ORTHONORMAL, SHANNON, LEARNED_BASIS };

  Design design;
  const double* numbers;                     // the design's parameters
  std::vector<Shift> shifts;                 // of each filter; none if the filters are not real but for a shift
  std::vector<std::complex<double>> origin;  // (count, members), if the origin's orbit is set by hand
  Index height, width, members;
  Index count;  // of the filters that are wanted, lowpass first
  Index panel;  // the width of a panel for the form of filters.h, or 0 for complex (count, members, rows, columns)
  void* result;
  Index threads;

  Index rows() const { return height / 2; }
  Index columns() const { return width / members + 1; }
  Index parts() const { return shifts.empty() ? 2 : 1; }
};

}  // namespace qdwt
