/* The steps of pdm_spectral.py, on a grid that wraps round. */

/* `count` pixels of the dual step from offset `at`. `to_below` and `to_next` lead to their
 * neighbours, and each `counts_` is 0 where that difference is no part of the surface. */
INLINE TARGET void NAME(dual_run)(const Grid *g, ptrdiff_t at, ptrdiff_t count, ptrdiff_t to_below,
                                  ptrdiff_t to_next, real counts_down, real counts_right,
                                  const ptrdiff_t channels)
{
    const ptrdiff_t plane = g->height * g->width;
    const real twice = 2 * g->sigma, next_sigma = g->next_sigma, rho = g->rho, keep = 1 - rho;
    const real rise = g->sigma * sqrt(g->alpha);
    const real *u = (real *)g->u + at;
    real *down = (real *)g->z + at, *right = down + channels * plane, *q = (real *)g->q + at;
    EACH(x, count) {
        const real lift = q[x] + rise;
        real squared = lift * lift, dy[MAX_CHANNELS], dx[MAX_CHANNELS];
        real ty[MAX_CHANNELS], tx[MAX_CHANNELS];
        for (ptrdiff_t c = 0, i = x; c < channels; c++, i += plane) {
            dy[c] = u[i + to_below] - u[i];
            dx[c] = u[i + to_next] - u[i];
            ty[c] = counts_down * (down[i] + twice * dy[c]);
            tx[c] = counts_right * (right[i] + twice * dx[c]);
            squared += ty[c] * ty[c] + tx[c] * tx[c];
        }
        const real scale = NAME(shrink)(squared);
        q[x] = keep * q[x] + rho * scale * lift;
        for (ptrdiff_t c = 0, i = x; c < channels; c++, i += plane) {
            down[i] = keep * down[i] + rho * (scale * ty[c] - next_sigma * dy[c]);
            right[i] = keep * right[i] + rho * (scale * tx[c] - next_sigma * dx[c]);
        }
    }
}

static TARGET void NAME(dual_step)(const Grid *g, Span rows)
{
    /* Runs of like columns: inside, the surface's last, the padding, the grid's last. */
    const ptrdiff_t last = g->width - 1;
    const ptrdiff_t cuts[] = {0, g->columns - 1, g->columns, last, g->width};
    for (ptrdiff_t y = rows.start; y < rows.stop; y++) {
        const ptrdiff_t to_below = ((y + 1) % g->height - y) * g->width;
        for (int run = 0; run < (g->columns < g->width ? 4 : 2); run++) {
            const ptrdiff_t x = cuts[run];
            const real counts_down = g->periodic || (y < g->rows - 1 && x < g->columns);
            const real counts_right = g->periodic || (y < g->rows && x < g->columns - 1);
            WITH_CONSTANT(g->channels, NAME(dual_run), g, y * g->width + x, cuts[run + 1] - x,
                          to_below, x == last ? -last : 1, counts_down, counts_right);
        }
    }
}

/* div z, written over u. */
static TARGET void NAME(divergence)(const Grid *g, Span rows)
{
    const ptrdiff_t width = g->width, plane = g->height * width;
    for (ptrdiff_t c = 0; c < g->channels; c++) {
        for (ptrdiff_t y = rows.start; y < rows.stop; y++) {
            const real *down = (real *)g->z + c * plane + y * width;
            const real *right = down + g->channels * plane;
            const real *above = down + (y ? -width : plane - width);
            real *out = (real *)g->u + c * plane + y * width;
            out[0] = down[0] + right[0] - above[0] - right[width - 1];
            EACH(x, width - 1) out[x + 1] = down[x + 1] + right[x + 1] - above[x + 1] - right[x];
        }
    }
}

/* The primal step for one panel of spectra whose rows are transformed. An inverse transform is a
 * forward one of the points in reverse order. */
static TARGET void NAME(solve_panel)(const Panels *p, ptrdiff_t panel)
{
    const ptrdiff_t height = p->height, top = panel * p->depth;
    const real scale = 1.0 / height, half_scale = 1 / sqrt(height);
    Point *u = (Point *)p->spectrum + top, *s = p->blur ? (Point *)p->s_spectrum + top : NULL;
    Point *force = p->scratch, *next_u = force + height, *data = next_u + height;
    NAME(fft)(force, u, 1, height, p->roots, 1);
    if (s) NAME(fft)(data, s, 1, height, p->roots, 1);
    for (ptrdiff_t y = 0; y < height; y++) {
        const ptrdiff_t back = y ? height - y : 0, at = (top + y) * LANES;
        const real *gain = (real *)p->gain + at, *pull = (real *)p->pull + 2 * at;
        real *re = next_u[back].re, *im = next_u[back].im;
        if (!s) {
            EACH(l, LANES) {
                re[l] = scale * gain[l] * force[y].re[l] + half_scale * pull[2 * l];
                im[l] = scale * gain[l] * force[y].im[l] + half_scale * pull[2 * l + 1];
            }
            continue;
        }
        const real *blur = (real *)p->blur + 2 * at;
        Point *blurred = data + height + back;
        EACH(l, LANES) {
            const real a = data[y].re[l], b = data[y].im[l];
            re[l] = scale * (gain[l] * force[y].re[l] + (pull[2 * l] * a - pull[2 * l + 1] * b));
            im[l] = scale * (gain[l] * force[y].im[l] + (pull[2 * l] * b + pull[2 * l + 1] * a));
            blurred->re[l] = blur[2 * l] * re[l] - blur[2 * l + 1] * im[l];
            blurred->im[l] = blur[2 * l] * im[l] + blur[2 * l + 1] * re[l];
        }
    }
    NAME(fft)(u, next_u, 1, height, p->roots, 1);
    if (s) NAME(fft)(s, data + height, 1, height, p->roots, 1);
}

static TARGET void NAME(solve_panels)(const Panels *p, Span panels)
{
    for (ptrdiff_t k = panels.start; k < panels.stop; k++) NAME(solve_panel)(p, k);
}

static TARGET void NAME(data_step)(void *target, const void *blurred, const void *data,
                                   ptrdiff_t count, double share, double rho)
{
    const real *v = blurred, *f = data, weight = share, relax = rho;
    real *s = target;
    EACH(x, count) {
        const real excess = weight * (2 * v[x] - s[x] - f[x]);
        s[x] += relax * (v[x] - (excess == excess ? excess : 0) - s[x]);
    }
}
