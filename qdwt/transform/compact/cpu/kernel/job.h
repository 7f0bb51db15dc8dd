// What Python asks of the kernel. ../../geometry.py defines the axes and the edges.
#pragma once

#include <vector>

#include "_native/platform.h"

namespace qdwt {

enum Task { ANALYSIS, SYNTHESIS, WEIGHT_GRADIENT };

// How numbers are stored: in the precision of the arithmetic, or in half of float's.
enum Format { WORKING, BFLOAT16, FLOAT16 };

// Images, volumes or bands in memory, with strides that count real numbers. If bands are paired, band 2d + 1 lies one
// number after band 2d, and `band` leads from one pair to the next.
struct Array {
  void* data;
  Format format;
  Index batch, channel, band, slice, row, column;
  bool paired;
};

// The same for a group of planes, each of which is called a lane.
struct Planes {
  char* data;
  Format format;
  Index bytes;  // of a number
  Index lane, band, slice, row, column;
  bool paired;
  Index next;      // how far on the next group is
  bool is_cached;  // it is scratch memory that this thread has just used

  template <class S>
  S* as() const {
    return reinterpret_cast<S*>(data);
  }

  void advance(Index numbers) { data += numbers * bytes; }
};

struct Axis {
  Index length, before, outputs;
};

enum Edges { WRAP, MIRROR, OPEN };

struct Level {
  const void* filters;  // as in program.h
  Index count;          // of filters on a plane: the lowpass and the real bands
  Array bands;
  Axis rows, columns;
  Index taps;
  Edges edges;
  bool adds_mirrored;
  Index spread = 0;  // how far apart the taps of an undecimated level are
  double gain = 1;
  Index slices = 1;  // of a volume

  // A block is the pixels that one coefficient of each filter stands for. This is its side.
  Index block() const { return spread ? 1 : 2; }
  Index reach() const { return taps / block(); }  // in blocks
  bool halves_periods() const { return edges == WRAP && !spread && rows.length % 2 == 0 && columns.length % 2 == 0; }
};

struct Job {
  Task task;
  Index batch, channels;
  bool has_volumes;  // then every level is Haar's
  Array image, low;
  std::vector<Level> levels;
  Index threads;
  void* weight_gradient;

  // If the strides allow it, take all planes for channels of one image, so that any of them can share a group.
  void merge_batch() {
    bool is_even = true;
    const auto check = [&](Array& array) {
      if (channels == 1) array.channel = array.batch;
      is_even &= array.batch == channels * array.channel;
    };
    check(image), check(low);
    for (Level& level : levels)
      if (level.count > 1) check(level.bands);
    if (is_even) channels *= batch, batch = 1;
  }

  // Group `number` of an array, if each image's channels are cut into groups of `lanes`.
  template <class T>
  Planes planes(const Array& array, Index number, Index lanes) const {
    const Index each = divide_up(channels, lanes), channel = number % each * lanes;
    const Index bytes = array.format == WORKING ? sizeof(T) : 2;
    const Index start = number / each * array.batch + channel * array.channel;
    const Index next = channel + lanes >= channels ? array.batch - channel * array.channel : lanes * array.channel;
    char* const data = static_cast<char*>(array.data) + start * bytes;
    const auto& [_, format, batch, lane, band, slice, row, column, paired] = array;
    return {data, format, bytes, lane, band, slice, row, column, paired, next, false};
  }

  Index lanes_of(Index number, Index lanes) const {
    const Index left = channels - number % divide_up(channels, lanes) * lanes;
    return left < lanes ? left : lanes;
  }
};

// A lowpass in scratch memory, with its lanes side by side or one after another.
template <class T>
Planes waiting(T* data, Index lanes, Index slices, Index rows, Index columns, bool is_interleaved) {
  const Index column = is_interleaved ? lanes : 1, row = columns * column, slice = rows * row;
  const Index lane = is_interleaved ? 1 : slices * slice;
  return {reinterpret_cast<char*>(data), WORKING, sizeof(T), lane, 0, slice, row, column, false, 0, true};
}

}  // namespace qdwt
