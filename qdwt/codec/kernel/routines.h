// All that is compiled once for each instruction set, in a namespace that has its vectors.

#include "networks.h"
#include "context.h"
#include "entropy.h"
#include "lowpass.h"

#include "convolutions.h"
#include "cleanup.h"
