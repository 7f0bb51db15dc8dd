// Eight integer sums at a time in plain C++, for any processor.
#pragma once

namespace qdwt {
namespace {

struct Sums {
  int32_t lane[8];
};

inline Sums load(const int32_t* from) {
  Sums sums;
  std::copy_n(from, 8, sums.lane);
  return sums;
}

// `pair` holds two inputs, the first in its low half. `weights` is (8 outputs, 2).
inline Sums add_pair(Sums sums, const int16_t* weights, int32_t pair) {
  for (int i = 0; i < 8; i++) sums.lane[i] += weights[2 * i] * int16_t(pair) + weights[2 * i + 1] * int16_t(pair >> 16);
  return sums;
}

inline void store_outputs(int32_t* to, Sums sums) {
  for (int i = 0; i < 8; i++) to[i] = sums.lane[i] >> WEIGHT_BITS;
}

// Sixteen outputs, clipped, as the next layer's eight pairs.
inline void store_activations(int32_t* pairs, Sums first, Sums second) {
  int32_t outputs[16];
  store_outputs(outputs, first);
  store_outputs(outputs + 8, second);
  for (int32_t& output : outputs) output = std::clamp(output, 0, MAX_ACTIVATION);
  for (int i = 0; i < 8; i++) pairs[i] = outputs[2 * i] | outputs[2 * i + 1] << 16;
}

}  // namespace
}  // namespace qdwt
