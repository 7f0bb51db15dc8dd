// The variant for any CPU.
#include "_native/baseline.h"

#include "job.h"
#include "gradient.h"

const qdwt::Variant qdwt::baseline = {"baseline", sizeof(Floats), find_gradient};
