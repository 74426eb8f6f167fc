/* The loops in float, for AVX-512. */
#include "calls.h"
#if HAS_VECTOR_LEVELS
#define real float
#define LOOPS loops_float_avx512
#include "loops.h"
#endif
