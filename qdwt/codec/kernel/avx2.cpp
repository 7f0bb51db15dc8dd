// The variant for AVX2.
#include "jobs.h"

#ifdef QDWT_X86
#include "_native/avx2.h"

BEGIN_AVX2
#include "sums_avx2.h"

#include "routines.h"
END_TARGET

const qdwt::Variant qdwt::avx2 = variant("avx2");
#endif
