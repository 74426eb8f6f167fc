/* Compiles loops.h for each sample type and instruction set, and picks one at run time. */
#include <math.h>
#include <string.h>

#include "calls.h"

#if defined(_MSC_VER) && !defined(__clang__)
#define INLINE static __forceinline
#define restrict __restrict
#define INDEPENDENT __pragma(loop(ivdep))
#define UNROLLED
#else
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")
#ifdef __clang__
#define INDEPENDENT _Pragma("clang loop vectorize(assume_safety)")
#else
#define INDEPENDENT _Pragma("GCC ivdep")
#endif
#endif

/* A loop whose passes do not depend on one another. */
#define EACH(x, count) INDEPENDENT for (ptrdiff_t x = 0; x < (count); x++)

/* Calls with `n` as the last argument: a constant for grey and for RGB. */
#define WITH_CONSTANT(n, function, ...) \
    ((n) == 1 ? function(__VA_ARGS__, 1) : (n) == 3 ? function(__VA_ARGS__, 3) : function(__VA_ARGS__, n))

/* Of 2 pi k / radix, as [radix][k], for fft.h. */
static const double COSINES[6][5] = {
    {0}, {0}, {1, -1}, {1, -0.5, -0.5}, {1, 0, -1, 0},
    {1, 0.30901699437494742, -0.80901699437494742, -0.80901699437494742, 0.30901699437494742},
};
static const double SINES[6][5] = {
    {0}, {0}, {0}, {0, 0.86602540378443865, -0.86602540378443865}, {0, 1, 0, -1},
    {0, 0.95105651629515357, 0.58778525229247313, -0.58778525229247313, -0.95105651629515357},
};

#define real float
#define SQRT sqrtf
#define TARGET
#define NAME(name) name##_float
#include "loops.h"

#define real double
#define SQRT sqrt
#define TARGET
#define NAME(name) name##_double
#include "loops.h"

#if defined(__x86_64__) && defined(__GNUC__) && !defined(MINSURF_PORTABLE)
#include <xmmintrin.h>

#define real float
#define SQRT sqrtf
#define TARGET __attribute__((target("avx2")))
#define NAME(name) name##_float_avx2
#include "loops.h"

#define real double
#define SQRT sqrt
#define TARGET __attribute__((target("avx2")))
#define NAME(name) name##_double_avx2
#include "loops.h"

#define real float
#define SQRT sqrtf
#define TARGET __attribute__((target("avx512f,avx512vl,avx512dq")))
#define NAME(name) name##_float_avx512
#include "loops.h"

static const Loops *best_loops(char type)
{
    if (!__builtin_cpu_supports("avx2")) return type == 'd' ? &loops_double : &loops_float;
    if (type == 'd') return &loops_double_avx2;
    const int wide = __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512dq");
    return wide ? &loops_float_avx512 : &loops_float_avx2;
}

/* Flat regions decay into denormals, which are many times slower. This thread flushes them to
 * zero for the length of one call. */
#define WITHOUT_DENORMALS(call) \
    { const unsigned saved = _mm_getcsr(); _mm_setcsr(saved | 0x8040); call; _mm_setcsr(saved); }
#else
static const Loops *best_loops(char type) { return type == 'd' ? &loops_double : &loops_float; }

#define WITHOUT_DENORMALS(call) { call; }
#endif
