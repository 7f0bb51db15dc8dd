// All that is compiled once for each instruction set, which has defined `Floats` and `Sums`.
#pragma once

#include "cleanup.h"
#include "entropy.h"
#include "lowpass.h"
#include "pixels.h"

namespace qdwt {
namespace {

constexpr Variant variant(const char* name) {
  return {name, sizeof(Floats), code_colour, finer_low, estimate_error, to_pixels};
}

}  // namespace
}  // namespace qdwt
