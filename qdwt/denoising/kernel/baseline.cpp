// The variant for any CPU.
#include "_native/baseline.h"

#include "job.h"
#include "winograd.h"

const qdwt::Convolver qdwt::baseline = {"baseline", sizeof(Floats), convolve};
