// The variant for AVX2.
#include "job.h"

#ifdef QDWT_X86
#include "_native/avx2.h"

BEGIN_AVX2
#include "winograd.h"
END_TARGET

const qdwt::Convolver qdwt::avx2 = {"avx2", sizeof(Floats), convolve};
#endif
