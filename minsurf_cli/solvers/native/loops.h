/* One copy of the hot loops. The includer defines `real`, and LOOPS as the name of their table.
 * No sum is reordered, so a result does not depend on how threads share the work. Multiplies are
 * fused where the processor can, so the last bits do depend on that. */
#include <math.h>
#include <string.h>

#include "calls.h"

INLINE real root(real x) { return sizeof(real) == 4 ? (real)sqrtf((float)x) : (real)sqrt(x); }
INLINE real larger(real a, real b) { return a > b ? a : b; }
INLINE real smaller(real a, real b) { return a < b ? a : b; }

/* out[x] = sum of taps[k] * lines[k][x]. Up to five taps a pass stay in registers. */
static void weigh_lines(real *restrict out, const real *const *lines, const real *taps,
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

static double total(const real *terms, ptrdiff_t count)
{
    double lanes[LANES] = {0}, sum = 0;
    ptrdiff_t x = 0;
    for (; x + LANES <= count; x += LANES) EACH_LANE(k) lanes[k] += terms[x + k];
    for (; x < count; x++) sum += terms[x];
    for (int k = 0; k < LANES; k++) sum += lanes[k];
    return sum;
}

#include "dual.h"
#include "term.h"

#include "fft.h"
#include "local.h"
#include "measure.h"
#include "panels.h"
#include "spectral.h"
#include "ssim.h"

const Loops LOOPS = {
    sweep, measure, dual_step, force, split_step, transform_rows, transform_panels, solve_panels, ssim,
};
