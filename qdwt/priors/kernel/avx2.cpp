// The variant for AVX2.
#include "job.h"

#ifdef QDWT_X86
#include "_native/avx2.h"

BEGIN_AVX2
#include "gradient.h"
END_TARGET

const qdwt::Variant qdwt::avx2 = {"avx2", sizeof(Floats), find_gradient};
#endif
