// The variant for AVX-512.
#include "job.h"

#ifdef QDWT_X86
#include "_native/avx512.h"

BEGIN_AVX512
#include "winograd.h"
END_TARGET

const qdwt::Convolver qdwt::avx512 = {"avx512", sizeof(Floats), convolve};
#endif
