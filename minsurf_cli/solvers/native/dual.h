/* The dual step of both schemes, along a run of pixels:
 *
 *     (p~, q~) = project onto the unit ball (counts * (p + push * difference), q + lift)
 *     p += rho * (p~ - back * difference - p),   q += rho * (q~ - q)
 *
 * Only the spectral scheme has `counts` and `back`. In the local one they are 1 and 0. */

typedef struct {
    real *p[3], *q;
    const real *u, *next[3]; /* the pixels, and their neighbours along each axis */
    ptrdiff_t p_step, u_step; /* from one channel to the next */
    real push[3], counts[3], back[3], lift, rho;
} Run;

/* The factor that projects a vector of this squared length onto the unit ball. */
INLINE real shrink(real squared) { return 1 / root(larger(squared, 1)); }

/* With constants for the last three arguments, a pixel stays in registers from start to end. */
INLINE void dual_fused(const Run *run, ptrdiff_t count, const int is_spectral, const int axes,
                       const int channels)
{
    const Run r = *run;
    const real keep = 1 - r.rho;
    EACH(x, count) {
        const real lift = r.q[x] + r.lift;
        real squared = lift * lift, trial[6], kept[6];
        UNROLLED for (int k = 0; k < axes * channels; k++) {
            const int a = k % axes, c = k / axes;
            const real old = r.p[a][c * r.p_step + x];
            const real difference = r.next[a][c * r.u_step + x] - r.u[c * r.u_step + x];
            trial[k] = old + r.push[a] * difference, kept[k] = keep * old;
            if (is_spectral) trial[k] *= r.counts[a], kept[k] -= r.rho * r.back[a] * difference;
            squared += trial[k] * trial[k];
        }
        const real scale = r.rho * shrink(squared);
        r.q[x] = keep * r.q[x] + scale * lift;
        UNROLLED for (int k = 0; k < axes * channels; k++)
            r.p[k % axes][k / axes * r.p_step + x] = kept[k] + scale * trial[k];
    }
}

/* For any count of channels: one pass over them finds the lengths, and a second moves them. */
static void dual_in_passes(const Run *r, ptrdiff_t count, ptrdiff_t axes, ptrdiff_t channels)
{
    enum { CHUNK = 256 };
    const real rho = r->rho, keep = 1 - rho, lift = r->lift;
    for (ptrdiff_t at = 0; at < count; at += CHUNK) {
        const ptrdiff_t width = count - at < CHUNK ? count - at : CHUNK;
        real sums[CHUNK] = {0}, *q = r->q + at;
        for (int moves = 0; moves < 2; moves++) {
            for (ptrdiff_t k = 0; k < axes * channels; k++) {
                const ptrdiff_t a = k % axes, c = k / axes;
                const real *u = r->u + c * r->u_step + at, *next = r->next[a] + c * r->u_step + at;
                const real push = r->push[a], counts = r->counts[a], back = rho * r->back[a];
                real *p = r->p[a] + c * r->p_step + at;
                if (moves) EACH(x, width) {
                    const real difference = next[x] - u[x], trial = counts * (p[x] + push * difference);
                    p[x] = keep * p[x] - back * difference + sums[x] * trial;
                } else EACH(x, width) {
                    const real trial = counts * (p[x] + push * (next[x] - u[x]));
                    sums[x] += trial * trial;
                }
            }
            if (!moves) EACH(x, width) {
                sums[x] = rho * shrink(sums[x] + (q[x] + lift) * (q[x] + lift));
                q[x] = keep * q[x] + sums[x] * (q[x] + lift);
            }
        }
    }
}

INLINE void dual_run(const Run *r, ptrdiff_t count, const int is_spectral, ptrdiff_t axes,
                     ptrdiff_t channels)
{
    if (axes == 2 && channels == 1) dual_fused(r, count, is_spectral, 2, 1);
    else if (axes == 2 && channels == 3) dual_fused(r, count, is_spectral, 2, 3);
    else if (axes == 3 && channels == 1) dual_fused(r, count, is_spectral, 3, 1);
    else dual_in_passes(r, count, axes, channels);
}
