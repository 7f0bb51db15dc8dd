// Seeded random sizes and values.
#pragma once

#include <random>
#include <vector>

#include "_native/platform.h"

namespace qdwt {

inline std::mt19937 generator(0);

inline Index pick(Index least, Index most) { return least + generator() % (most - least + 1); }

inline std::vector<float> normal_noise(Index count, double deviation) {
  std::vector<float> values(count);
  for (float& value : values) value = float(std::normal_distribution<double>(0, deviation)(generator));
  return values;
}

}  // namespace qdwt
