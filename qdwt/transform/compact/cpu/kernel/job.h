// What Python asks of the kernel. ../geometry.py defines the axes and the edges.
#pragma once

#include <vector>

#include "_native/platform.h"

namespace qdwt {

enum Task { ANALYSIS, SYNTHESIS, WEIGHT_GRADIENT };

// Images or bands in memory, with strides that count real numbers. If bands are paired, band 2d + 1 lies one number
// after band 2d, and `band` leads from one pair to the next.
struct Array {
  void* data;
  Index batch, channel, band, row, column;
  bool paired;
};

// The same for a group of planes, each of which has a lane in the columns of the lines.
template <class T>
struct Planes {
  T* data;
  Index lane, band, row, column;
  bool paired;
  Index next;      // how far on the next group is
  bool is_cached;  // it is scratch memory that this thread has just used
};

struct Axis {
  Index length, before, outputs;
};

enum Edges { WRAP, MIRROR, OPEN };

struct Level {
  const void* filters;  // as in program.h
  Index count;          // of filters: the lowpass and the real bands
  Array bands;
  Axis rows, columns;
  Index taps;
  Edges edges;
  bool adds_mirrored;

  Index reach() const { return taps / 2; }  // in blocks of 2×2 pixels
};

struct Job {
  Task task;
  Index batch, channels;
  Array image, low;
  std::vector<Level> levels;
  Index threads;
  void* weight_gradient;
};

}  // namespace qdwt
