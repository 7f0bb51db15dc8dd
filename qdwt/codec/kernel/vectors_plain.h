// Eight numbers at a time in plain C++, for any processor.

struct Floats {
  float lane[8];
};

struct Sums {
  int32_t lane[8];
};

#define EACH_LANE(Type, expression)                        \
  Type result;                                             \
  for (int i = 0; i < 8; i++) result.lane[i] = expression; \
  return result

inline Floats load(const float* from) { EACH_LANE(Floats, from[i]); }
inline void store(float* to, Floats x) { std::copy_n(x.lane, 8, to); }
inline Floats repeat(float x) { EACH_LANE(Floats, x); }
inline Floats add(Floats a, Floats b) { EACH_LANE(Floats, a.lane[i] + b.lane[i]); }
inline Floats subtract(Floats a, Floats b) { EACH_LANE(Floats, a.lane[i] - b.lane[i]); }
inline Floats larger(Floats a, Floats b) { EACH_LANE(Floats, std::max(a.lane[i], b.lane[i])); }
inline Floats add_product(Floats sum, Floats a, Floats b) { EACH_LANE(Floats, sum.lane[i] + a.lane[i] * b.lane[i]); }

inline Sums load(const int32_t* from) { EACH_LANE(Sums, from[i]); }

// `pair` holds two inputs, the first in its low half. `weights` is (8 outputs, 2).
inline Sums add_pair(Sums sums, const int16_t* weights, int32_t pair) {
  EACH_LANE(Sums, sums.lane[i] + weights[2 * i] * int16_t(pair) + weights[2 * i + 1] * int16_t(pair >> 16));
}

#undef EACH_LANE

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
