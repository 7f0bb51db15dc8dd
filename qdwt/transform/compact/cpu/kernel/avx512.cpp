// The variant for AVX-512.
#include "prelude.h"

#ifdef QDWT_X86
#include "_native/avx512.h"

BEGIN_AVX512
#include "sweep.h"
END_TARGET

const qdwt::Variant qdwt::avx512 = variant<Floats, Doubles>("avx512");
#endif
