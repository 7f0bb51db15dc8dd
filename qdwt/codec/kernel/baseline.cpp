// The variant for any CPU.
#include "_native/baseline.h"
#include "jobs.h"

#if defined(__aarch64__) || defined(_M_ARM64)
#include "sums_neon.h"
#else
#include "sums_plain.h"
#endif

#include "routines.h"

const qdwt::Variant qdwt::baseline = variant("baseline");
