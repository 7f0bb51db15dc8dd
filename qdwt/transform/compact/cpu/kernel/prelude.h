// What a variant includes before it switches to its instruction set, so that none of this is compiled for that set.
#pragma once

#include <algorithm>
#include <cstdint>
#include <type_traits>

#include "halves.h"
#include "prefetch.h"
#include "variant.h"
