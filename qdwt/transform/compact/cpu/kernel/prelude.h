// What a variant includes before it switches to its instruction set, so that none of this is compiled for that set.
#pragma once

#include <algorithm>
#include <cstdint>

#include "plan.h"
#include "prefetch.h"
