/* One copy of the hot loops. The includer defines `real`, SQRT, TARGET and NAME().
 * No loop reorders a sum or fuses a multiply, so every instruction set gives the same bits. */

/* out[x] = sum of taps[k] * lines[k][x]. Up to five taps a pass stay in registers. */
static TARGET void NAME(mix)(real *restrict out, const real *const *lines, const real *taps,
                             ptrdiff_t count, ptrdiff_t width)
{
    ptrdiff_t k = count >= 5 ? 5 : 1;
    if (k == 5)
        EACH(x, width) out[x] = taps[0] * lines[0][x] + taps[1] * lines[1][x] +
            taps[2] * lines[2][x] + taps[3] * lines[3][x] + taps[4] * lines[4][x];
    else
        EACH(x, width) out[x] = taps[0] * lines[0][x];
    for (; k < count; k += 2) /* The count is odd. */
        EACH(x, width) out[x] += taps[k] * lines[k][x] + taps[k + 1] * lines[k + 1][x];
}

INLINE TARGET double NAME(total)(const real *terms, ptrdiff_t count)
{
    double lanes[16] = {0}, sum = 0;
    ptrdiff_t x = 0;
    for (; x + 16 <= count; x += 16) EACH(k, 16) lanes[k] += terms[x + k];
    for (; x < count; x++) sum += terms[x];
    for (int k = 0; k < 16; k++) sum += lanes[k];
    return sum;
}

/* The factor that projects a vector of this squared length onto the unit ball. */
INLINE TARGET real NAME(shrink)(real squared) { return 1 / SQRT(squared > 1 ? squared : 1); }

#include "fft.h"
#include "local.h"
#include "spectral.h"
#include "ssim.h"

static const Loops NAME(loops) = {
    NAME(sweep), NAME(measure), NAME(dual_step), NAME(divergence), NAME(transform_rows),
    NAME(solve_panels), NAME(data_step), NAME(ssim),
};

#undef Point
#undef real
#undef SQRT
#undef TARGET
#undef NAME
