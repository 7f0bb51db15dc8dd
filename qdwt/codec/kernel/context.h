// The features of context.py, for one cell at a time.
#pragma once

#include "networks.h"

namespace qdwt {
namespace {

INLINE int compand(int64_t sixteenths) {
  const float shifted = float(int32_t(std::min<int64_t>(std::abs(sixteenths) + FINE, (1 << 24) - 1)));
  int32_t bits;
  std::memcpy(&bits, &shifted, sizeof bits);
  const int size = (bits >> 18) - ((127 + 4) << 5);  // the exponent and five bits of mantissa, less those of FINE
  return sixteenths < 0 ? -size : size;
}

// A square of `Side` samples a side, from (top, left), wrapping around.
template <int Side>
struct Square {
  Index top, left, height, width;

  template <class From, class To>
  INLINE void gather(const From* __restrict plane, To* __restrict out) const {
    if (top < 0 || left < 0 || top + Side > height || left + Side > width) return gather_wrapped(plane, out);
    plane += top * width + left;
    UNROLL for (int i = 0; i < Side; i++) UNROLL for (int j = 0; j < Side; j++) *out++ = plane[i * width + j];
  }

  template <class From, class To>
  NOINLINE void gather_wrapped(const From* plane, To* out) const {
    Index columns[Side];
    for (int j = 0; j < Side; j++) columns[j] = (left + j + 2 * width) % width;
    for (int i = 0; i < Side; i++) {
      const From* row = plane + (top + i + 2 * height) % height * width;
      for (Index column : columns) *out++ = row[column];
    }
  }
};

INLINE Square<3> around(const LevelContext& level, Index y, Index x) {
  return {y - 1, x - 1, level.rows, level.columns};
}

struct FlagFeatures {
  int16_t flags[25], earlier_energy[2][AROUND], parent_energy[AROUND], parent_sizes[PLANES], grandparent_energy;
  int16_t odd_row, odd_column, margin_depth, above_level[3], last_colour;
};

struct SummaryFeatures {
  FlagFeatures flag;
  int16_t earlier_sizes[2][PLANES], earlier_values[2][PLANES], patch[PATCH_SAMPLES];
};

static_assert(sizeof(FlagFeatures) == 2 * FLAG_FEATURES && sizeof(SummaryFeatures) == 2 * SUMMARY_FEATURES);

// `out` starts as zeros.
inline void find_flag_features(const ColourJob& job, Index y, Index x, FlagFeatures& out) {
  const LevelContext &level = job.level, &parent = job.parent, &grandparent = job.grandparent;
  const int colour = job.colour;
  Square<5>{y - 2, x - 2, level.rows, level.columns}.gather(level.flags + colour * level.area(), out.flags);
  for (int earlier = 0; earlier < colour; earlier++)
    around(level, y, x).gather(level.energy + earlier * level.area(), out.earlier_energy[earlier]);
  if (parent.rows) {
    around(parent, y / 2, x / 2).gather(parent.energy + colour * parent.area(), out.parent_energy);
    const int16_t* values = parent.companded + colour * PLANES * parent.area() + y / 2 * parent.columns + x / 2;
    if (out.parent_energy[AROUND / 2])
      for (int plane = 0; plane < PLANES; plane++)
        out.parent_sizes[plane] = int16_t(std::abs(values[plane * parent.area()]));
  }
  if (grandparent.rows)
    out.grandparent_energy = grandparent.energy[colour * grandparent.area() + y / 4 * grandparent.columns + x / 4];
  out.odd_row = ONE * (y & 1);
  out.odd_column = ONE * (x & 1);
  const Index depth = std::max(std::min(y + 1 - level.inside_rows, level.rows - y),
                               std::min(x + 1 - level.inside_columns, level.columns - x));
  out.margin_depth = int16_t(ONE * std::clamp<Index>(depth, 0, 2));
  for (int number = 0; number < 3; number++) out.above_level[number] = ONE * (level.number > number);
  out.last_colour = ONE * (colour == 2);
}

// Sums for a running regression of this colour on an earlier one.
struct Regression {
  static constexpr int64_t MAX_SAMPLE = 1 << 15, MAX_VALUE = 2048, VALUE_WEIGHT = 2048, PRIOR = 1024;
  int64_t cross, power;

  template <class T>
  static INLINE T clip(T x, T limit) {
    return std::max(-limit, std::min(x, limit));
  }

  INLINE void start(const int64_t* own_patch, const int64_t* other_patch) {
    cross = 0, power = PRIOR;
    for (int i = 0; i < PATCH_SAMPLES; i++) {
      const int64_t other = clip(other_patch[i], MAX_SAMPLE);
      cross += other * clip(own_patch[i], MAX_SAMPLE), power += other * other;
    }
  }

  INLINE void update(const int32_t* own_values, const int32_t* other_values) {
    int32_t more_cross = 0, more_power = 0;
    for (int i = 0; i < AROUND; i++) {
      const int32_t other = clip<int32_t>(other_values[i], MAX_VALUE);
      more_cross += other * clip<int32_t>(own_values[i], MAX_VALUE), more_power += other * other;
    }
    cross += VALUE_WEIGHT * more_cross, power += VALUE_WEIGHT * more_power;
  }

  INLINE int predict(int32_t other_value) const {
    if (other_value == 0) return 0;
    const int64_t product = FINE * clip<int64_t>(other_value, MAX_VALUE) * cross;
    return compand(product / power - (product % power < 0));
  }
};

struct Cell {
  Index y, x;
  Regression on_earlier[2];
};

inline void find_patch(const LevelContext& level, int colour, const Cell& cell, int64_t* patch) {
  const Square<6> square{2 * cell.y - 2, 2 * cell.x - 2, 2 * level.rows, 2 * level.columns};
  square.gather(level.low + 4 * colour * level.area(), patch);
  const int64_t middle = (patch[2 * 6 + 2] + patch[2 * 6 + 3] + patch[3 * 6 + 2] + patch[3 * 6 + 3]) >> 2;
  for (int i = 0; i < PATCH_SAMPLES; i++) patch[i] -= middle;
}

// Also starts the cell's regressions. `out` starts as zeros.
inline void find_summary_features(const ColourJob& job, Cell& cell, SummaryFeatures& out) {
  const LevelContext& level = job.level;
  int64_t own[PATCH_SAMPLES], other[PATCH_SAMPLES];
  find_flag_features(job, cell.y, cell.x, out.flag);
  find_patch(level, job.colour, cell, own);
  for (int i = 0; i < PATCH_SAMPLES; i++) out.patch[i] = int16_t(compand(own[i]));
  for (int earlier = 0; earlier < job.colour; earlier++) {
    const int16_t* values = level.companded + earlier * PLANES * level.area() + cell.y * level.columns + cell.x;
    for (int plane = 0; plane < PLANES; plane++) {
      out.earlier_values[earlier][plane] = values[plane * level.area()];
      out.earlier_sizes[earlier][plane] = int16_t(std::abs(values[plane * level.area()]));
    }
    find_patch(level, earlier, cell, other);
    cell.on_earlier[earlier].start(own, other);
  }
}

// What the plane before adds once it is coded, and what `plane` adds before it is.
INLINE void append_plane_features(const ColourJob& job, int plane, Cell& cell, SparseInputs& inputs) {
  const LevelContext& level = job.level;
  const Index area = level.area(), colour_stride = PLANES * area;
  Appender appender{inputs, inputs.count, SUMMARY / 2 + plane * PAIRS_A_PLANE - (plane ? AROUND : 0)};
  if (plane) {
    const Square<3> square = around(level, cell.y, cell.x);
    const Index coded = (plane - 1) * area;
    int32_t own[AROUND], other[AROUND];
    square.gather(level.companded + job.colour * colour_stride + coded, own);
    UNROLL for (int i = 0; i < AROUND; i++) appender.add(pair_of(own[i], std::abs(own[i])));
    if (job.colour) square.gather(level.values + job.colour * colour_stride + coded, own);
    for (int earlier = 0; earlier < job.colour; earlier++) {
      square.gather(level.values + earlier * colour_stride + coded, other);
      cell.on_earlier[earlier].update(own, other);
    }
  }
  int sizes[2] = {}, predictions[2] = {};
  for (int earlier = 0; earlier < job.colour; earlier++) {
    const Index at = earlier * colour_stride + plane * area + cell.y * level.columns + cell.x;
    sizes[earlier] = std::abs(level.companded[at]);
    predictions[earlier] = cell.on_earlier[earlier].predict(level.values[at]);
  }
  appender.add(pair_of(sizes[0], sizes[1]));
  appender.add(pair_of(predictions[0], predictions[1]));
  appender.close();
}

}  // namespace
}  // namespace qdwt
