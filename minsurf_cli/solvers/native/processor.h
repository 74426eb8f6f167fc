/* What the hot loops need from each compiler and processor: hints, vector units and denormals. */
#ifndef MINSURF_PROCESSOR_H
#define MINSURF_PROCESSOR_H
#include <stddef.h>

#if defined(__clang__)
#define INLINE static inline __attribute__((always_inline))
#define INDEPENDENT _Pragma("clang loop vectorize(assume_safety)")
#define UNROLLED _Pragma("clang loop unroll(full)")
#elif defined(_MSC_VER)
#define INLINE static __forceinline
#define INDEPENDENT __pragma(loop(ivdep))
#define UNROLLED
#else
#define INLINE static inline __attribute__((always_inline))
#define INDEPENDENT _Pragma("GCC ivdep")
#define UNROLLED _Pragma("GCC unroll 16")
#endif

/* Asks for the cache line at an address ahead of its use. */
#if defined(__GNUC__) || defined(__clang__)
#define PREFETCH(address) __builtin_prefetch(address, 0, 2)
#else
#define PREFETCH(address) (void)(address)
#endif

/* A loop whose passes do not depend on one another. */
#define EACH(x, count) INDEPENDENT for (ptrdiff_t x = 0; x < (count); x++)

/* setup.py compiles a file whose name ends in _avx2.c or _avx512.c for that vector unit. */
#if (defined(__x86_64__) || defined(_M_X64)) && !defined(_M_ARM64EC) && !defined(MINSURF_PORTABLE)
#define HAS_VECTOR_LEVELS 1
#else
#define HAS_VECTOR_LEVELS 0
#endif

/* 2 with AVX-512 (F, CD, BW, DQ and VL), 1 with AVX2 and FMA, and otherwise 0. */
#if !HAS_VECTOR_LEVELS
static inline int vector_level(void) { return 0; }
#elif defined(_MSC_VER)
#include <intrin.h>
static inline int vector_level(void)
{
    enum { FMA_XSAVE_AVX = 1 << 12 | 1 << 27 | 1 << 28, AVX2_BMI = 1 << 3 | 1 << 5 | 1 << 8 };
    const unsigned avx512 = 1u << 16 | 1u << 17 | 1u << 28 | 1u << 30 | 1u << 31;
    static int level = -1; /* Asking is slow in a virtual machine. */
    if (level >= 0) return level;
    int leaves[4], basic[4], extended[4];
    __cpuid(leaves, 0), __cpuid(basic, 1), __cpuidex(extended, 7, 0);
    if (leaves[0] < 7 || (basic[2] & FMA_XSAVE_AVX) != FMA_XSAVE_AVX) return level = 0;
    const unsigned saved = (unsigned)_xgetbv(0); /* the registers that the system keeps */
    if ((saved & 0x06) != 0x06 || (extended[1] & AVX2_BMI) != AVX2_BMI) return level = 0;
    return level = (saved & 0xe0) == 0xe0 && (extended[1] & avx512) == avx512 ? 2 : 1;
}
#else
static inline int vector_level(void)
{
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 0;
    return 1 + (__builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512dq") &&
                __builtin_cpu_supports("avx512bw"));
}
#endif

/* Flat regions decay into denormals, which are many times slower. WITHOUT_DENORMALS has this
 * thread flush them to zero for the length of one call. */
#if defined(__x86_64__) || defined(_M_X64)
#include <xmmintrin.h>
#define FLUSH_BITS 0x8040
static inline size_t float_mode(void) { return _mm_getcsr(); }
static inline void set_float_mode(size_t mode) { _mm_setcsr((unsigned)mode); }
#elif defined(__aarch64__)
#define FLUSH_BITS (1 << 24)
static inline size_t float_mode(void)
{
    size_t mode;
    __asm__ volatile("mrs %0, fpcr" : "=r"(mode));
    return mode;
}
static inline void set_float_mode(size_t mode) { __asm__ volatile("msr fpcr, %0" : : "r"(mode) : "memory"); }
#elif defined(_M_ARM64)
#include <float.h>
#define FLUSH_BITS _DN_FLUSH
static inline size_t float_mode(void) { return _controlfp(0, 0); }
static inline void set_float_mode(size_t mode) { _controlfp((unsigned)mode, _MCW_DN); }
#else
#define FLUSH_BITS 0
static inline size_t float_mode(void) { return 0; }
static inline void set_float_mode(size_t mode) { (void)mode; }
#endif

#define WITHOUT_DENORMALS(call) \
    { const size_t saved = float_mode(); set_float_mode(saved | FLUSH_BITS); call; set_float_mode(saved); }
#endif
