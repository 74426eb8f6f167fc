/* A vector of LANES floats and its operations, for the unit that this file is compiled for.
 *
 * Each lane works on a group of its own, so the loops read as scalar code and no lane ever needs
 * another. Only the way in and out shuffles: RUNS loads four floats from each of LANES / 4 places,
 * and LOW, HIGH, FRONTS and BACKS transpose each 4 x 4 block. EXCEEDS gives 1 or 0, and KEY puts
 * an index in a float's low bits.
 */
#include <math.h>

typedef union {
    float number;
    uint32_t bits;
} Word;

INLINE float from_bits(uint32_t bits) { return (Word){.bits = bits}.number; }
INLINE uint32_t to_bits(float number) { return (Word){.number = number}.bits; }

#if HAS_VECTOR_LEVELS
#include <immintrin.h>
#endif

#if HAS_VECTOR_LEVELS && defined(__AVX512DQ__)
#define LANES 16
#define REGISTERS 32
typedef __m512 vec;
#define X86(name) _mm512_##name##_ps
#define FMA _mm512_fmadd_ps
#define EXCEEDS(a, b) _mm512_maskz_mov_ps(_mm512_cmp_ps_mask(a, b, _CMP_GT_OQ), SPLAT(1))
#define TWO_RUNS(p, at) _mm256_insertf128_ps( \
    _mm256_castps128_ps256(_mm_loadu_ps((p) + (at)[0])), _mm_loadu_ps((p) + (at)[4]), 1)
#define RUNS(p, at) _mm512_insertf32x4(_mm512_insertf32x4(_mm512_castps256_ps512( \
    TWO_RUNS(p, at)), _mm_loadu_ps((p) + (at)[8]), 2), _mm_loadu_ps((p) + (at)[12]), 3)

#elif HAS_VECTOR_LEVELS && defined(__AVX2__) && (defined(__FMA__) || defined(_MSC_VER))
#define LANES 8
#define REGISTERS 16
typedef __m256 vec;
#define X86(name) _mm256_##name##_ps
#define FMA _mm256_fmadd_ps
#define EXCEEDS(a, b) _mm256_and_ps(_mm256_cmp_ps(a, b, _CMP_GT_OQ), SPLAT(1))
#define RUNS(p, at) _mm256_insertf128_ps( \
    _mm256_castps128_ps256(_mm_loadu_ps((p) + (at)[0])), _mm_loadu_ps((p) + (at)[4]), 1)

#elif HAS_VECTOR_LEVELS /* SSE2 */
#define LANES 4
#define REGISTERS 16
typedef __m128 vec;
#define X86(name) _mm_##name##_ps
#define FMA(a, b, c) ADD(MUL(a, b), c)
#define EXCEEDS(a, b) _mm_and_ps(_mm_cmpgt_ps(a, b), SPLAT(1))
#define RUNS(p, at) _mm_loadu_ps((p) + (at)[0])

#elif (defined(__aarch64__) || defined(_M_ARM64)) && !defined(MINSURF_PORTABLE)
#include <arm_neon.h>
#define LANES 4
#define REGISTERS 32
typedef float32x4_t vec;
#define SPLAT vdupq_n_f32
#define LOAD vld1q_f32
#define STORE vst1q_f32
#define ADD vaddq_f32
#define SUB vsubq_f32
#define MUL vmulq_f32
#define DIV vdivq_f32
#define MIN vminq_f32
#define MAX vmaxq_f32
#define SQRT vsqrtq_f32
#define FMA(a, b, c) vfmaq_f32(c, a, b)
#define EXCEEDS(a, b) vbslq_f32(vcgtq_f32(a, b), SPLAT(1), SPLAT(0))
#define KEY(a, index) \
    vreinterpretq_f32_u32(vbslq_u32(vdupq_n_u32(INDEX_MASK), vdupq_n_u32(index), vreinterpretq_u32_f32(a)))
#define RUNS(p, at) vld1q_f32((p) + (at)[0])
#define LOW vzip1q_f32
#define HIGH vzip2q_f32
#define FRONTS(a, b) vcombine_f32(vget_low_f32(a), vget_low_f32(b))
#define BACKS(a, b) vcombine_f32(vget_high_f32(a), vget_high_f32(b))
#define ADD_RUN(to, from) vst1q_f32(to, vaddq_f32(vld1q_f32(to), vld1q_f32(from)))

#else /* Plain C, for any other processor. */
#define LANES 1
#define REGISTERS 16
typedef float vec;
#define SPLAT(x) ((float)(x))
#define LOAD(p) (*(p))
#define STORE(p, a) (*(p) = (a))
#define ADD(a, b) ((a) + (b))
#define SUB(a, b) ((a) - (b))
#define MUL(a, b) ((a) * (b))
#define DIV(a, b) ((a) / (b))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define SQRT sqrtf
#define FMA(a, b, c) ((a) * (b) + (c))
#define EXCEEDS(a, b) ((float)((a) > (b)))
#define KEY(a, index) from_bits((to_bits(a) & ~INDEX_MASK) | (index))
#endif

#ifdef X86
#define SPLAT X86(set1)
#define LOAD X86(loadu)
#define STORE X86(storeu)
#define ADD X86(add)
#define SUB X86(sub)
#define MUL X86(mul)
#define DIV X86(div)
#define MIN X86(min)
#define MAX X86(max)
#define SQRT X86(sqrt)
#define KEY(a, index) X86(or)(X86(and)(a, SPLAT(from_bits(~INDEX_MASK))), SPLAT(from_bits(index)))
#define LOW X86(unpacklo)
#define HIGH X86(unpackhi)
#define FRONTS(a, b) X86(shuffle)(a, b, 0x44)
#define BACKS(a, b) X86(shuffle)(a, b, 0xEE)
#define ADD_RUN(to, from) _mm_storeu_ps(to, _mm_add_ps(_mm_loadu_ps(to), _mm_loadu_ps(from)))
#endif
