// Eight integer sums at a time with NEON. sums_plain.h says what each function does.
#pragma once

#include <arm_neon.h>

namespace qdwt {
namespace {

struct Sums {
  int32x4_t low, high;
};

INLINE Sums load(const int32_t* from) { return {vld1q_s32(from), vld1q_s32(from + 4)}; }

INLINE Sums add_pair(Sums sums, const int16_t* weights, int32_t pair) {
  const int16x8x2_t w = vld2q_s16(weights);
  const int16_t a = int16_t(pair), b = int16_t(pair >> 16);
  return {vmlal_n_s16(vmlal_n_s16(sums.low, vget_low_s16(w.val[0]), a), vget_low_s16(w.val[1]), b),
          vmlal_high_n_s16(vmlal_high_n_s16(sums.high, w.val[0], a), w.val[1], b)};
}

INLINE void store_outputs(int32_t* to, Sums sums) {
  vst1q_s32(to, vshrq_n_s32(sums.low, WEIGHT_BITS));
  vst1q_s32(to + 4, vshrq_n_s32(sums.high, WEIGHT_BITS));
}

INLINE int32x4_t activate(Sums sums) {
  const uint16x8_t packed = vcombine_u16(vqshrun_n_s32(sums.low, WEIGHT_BITS), vqshrun_n_s32(sums.high, WEIGHT_BITS));
  return vreinterpretq_s32_u16(vminq_u16(packed, vdupq_n_u16(MAX_ACTIVATION)));
}

INLINE void store_activations(int32_t* pairs, Sums first, Sums second) {
  vst1q_s32(pairs, activate(first));
  vst1q_s32(pairs + 4, activate(second));
}

}  // namespace
}  // namespace qdwt
