// All that is compiled once for each instruction set.
#pragma once

#include "designs/tabulate.h"
#include "schedule.h"
#include "shrink.h"

namespace qdwt {
namespace {

template <class Floats, class Doubles>
constexpr Variant variant(const char* name) {
  return {name,
          sizeof(Floats),
          {{transform<Floats, FORWARD>, transform<Floats, INVERSE>},
           {transform<Doubles, FORWARD>, transform<Doubles, INVERSE>}},
          {tabulate<Doubles, float>, tabulate<Doubles, double>},
          {shrink<Floats>, shrink<Doubles>}};
}

}  // namespace
}  // namespace qdwt
