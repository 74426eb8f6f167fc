/* The loops in float, for AVX2. */
#include "calls.h"
#if HAS_VECTOR_LEVELS
#define real float
#define LOOPS loops_float_avx2
#include "loops.h"
#endif
