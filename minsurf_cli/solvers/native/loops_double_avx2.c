/* The loops in double, for AVX2. */
#include "calls.h"
#if HAS_VECTOR_LEVELS
#define real double
#define LOOPS loops_double_avx2
#include "loops.h"
#endif
