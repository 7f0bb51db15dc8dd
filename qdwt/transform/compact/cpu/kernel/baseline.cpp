// The variant for any CPU.
#include "_native/baseline.h"

#include "prelude.h"
#include "sweep.h"

const qdwt::Variant qdwt::baseline = variant<Floats, Doubles>("baseline");
