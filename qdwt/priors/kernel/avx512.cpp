// The variant for AVX-512.
#include "job.h"

#ifdef QDWT_X86
#include "_native/avx512.h"

BEGIN_AVX512
#include "gradient.h"
END_TARGET

const qdwt::Variant qdwt::avx512 = {"avx512", sizeof(Floats), find_gradient};
#endif
