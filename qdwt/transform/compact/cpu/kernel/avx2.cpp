// The variant for AVX2.
#include "prelude.h"

#ifdef QDWT_X86
#include "_native/avx2.h"

BEGIN_AVX2
#include "sweep.h"
END_TARGET

const qdwt::Variant qdwt::avx2 = variant<Floats, Doubles>("avx2");
#endif
