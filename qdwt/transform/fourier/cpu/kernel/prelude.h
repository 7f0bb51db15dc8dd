// What a variant includes before it switches to its instruction set, so that none of this is compiled for that set.
#pragma once

#include <algorithm>
#include <atomic>
#include <cmath>
#include <cstring>
#include <functional>
#include <limits>
#include <numeric>
#include <type_traits>
#include <utility>

#include "_native/team.h"
#include "designs/recipe.h"
#include "filters.h"
#include "job.h"
#include "plan.h"
#include "workspace.h"
