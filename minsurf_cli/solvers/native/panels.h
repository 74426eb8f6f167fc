/* The spectral scheme's primal step, on spectra whose rows are already transformed.
 * Nothing here is scaled but by the solve. An inverse transform is a forward one in reverse order. */

/* Transforms a panel along DEEP. Only the first `filled` layers come in, or with `inverse` go out. */
static void transform_deep(const Panels *p, Point *panel, ptrdiff_t height, ptrdiff_t filled, int inverse)
{
    const ptrdiff_t layers = p->layers;
    Point *out = p->scratch, *padded = out + layers;
    if (layers == 1) return;
    memset(padded, 0, layers * sizeof(Point));
    for (Point *line = panel; line < panel + height; line++) {
        for (ptrdiff_t z = 0; line + 1 < panel + height && z < (inverse ? layers : filled); z++)
            prefetch_points(line + 1 + z * height, 1);
        if (inverse || filled == layers) {
            fft(out, line, height, layers, p->deep_roots, 1);
        } else {
            for (ptrdiff_t z = 0; z < filled; z++) padded[z] = line[z * height];
            fft(out, padded, 1, layers, p->deep_roots, 1);
        }
        for (ptrdiff_t z = 0; z < (inverse ? filled : layers); z++)
            line[z * height] = out[inverse && z ? layers - z : z];
    }
}

/* Completes the forward transform of `u`. */
static void transform_panels(const Panels *p, Span panels)
{
    for (ptrdiff_t k = panels.start; k < panels.stop; k++) {
        Point *panel = (Point *)p->u + k * p->depth;
        transform_deep(p, panel, p->height, p->layers, 0);
        for (Point *line = panel; line < panel + p->layers * p->height; line += p->height) {
            fft(p->scratch, line, 1, p->height, p->roots, 1);
            memcpy(line, p->scratch, p->height * sizeof(Point));
        }
    }
}

/* How s moves: not at all, through the frame's pixels, or towards the target's spectrum. */
enum { FIXED, BY_FRAME, BY_TARGET };

/* Fourier.solve of fourier.py, at each frequency of one layer. */
INLINE void solve_layer(const Panels *p, ptrdiff_t panel, ptrdiff_t z, const int mode)
{
    const int is_split = mode == BY_FRAME;
    const ptrdiff_t height = p->height, top = panel * p->depth + z * height;
    const real scale = (real)(1.0 / (height * p->layers)), sigma = (real)p->sigma, mu = (real)p->mu;
    const real rho = (real)p->rho, pull = (real)p->pull;
    const real *across = (const real *)p->laplacian[RIGHT] + panel * LANES;
    const real *down = p->laplacian[DOWN], deep = ((const real *)p->laplacian[DEEP])[z];
    const Point *blur = (const Point *)p->blur + top;
    const Point *target = mode == BY_TARGET ? (const Point *)p->target + top : NULL;
    Point *u = (Point *)p->u + top, *s = (Point *)p->s + top;
    Point *solved = p->scratch, *blurred = solved + height + 1;
    Point *frame = is_split ? (Point *)p->frame + panel * p->frame_depth + z * p->frame_height : NULL;
    if (is_split) {
        memcpy(solved, frame, p->frame_height * sizeof(Point));
        memset(solved + p->frame_height, 0, (height - p->frame_height) * sizeof(Point));
        fft(blurred, solved, 1, height, p->roots, 1);
    }
    prefetch_points(u, height); /* The transform reads in a scattered order. */
    fft(solved, u, 1, height, p->roots, 1);
    /* The force's sum is known, and a small mu would magnify the rounding of it. */
    if (!panel && !z && !p->nu) solved[0].re[0] = (real)p->total, solved[0].im[0] = 0;
    for (ptrdiff_t y = 0; y < height; y++) {
        const real base = sigma * (down[y] + deep) + (real)p->nu;
        EACH_LANE(l) {
            const real a = blur[y].re[l], b = blur[y].im[l];
            const real s_re = is_split ? s[y].re[l] + blurred[y].re[l] : s[y].re[l];
            const real s_im = is_split ? s[y].im[l] + blurred[y].im[l] : s[y].im[l];
            const real gain = 1 / (base + sigma * across[l] + mu * (a * a + b * b));
            const real re = gain * (solved[y].re[l] + mu * (a * s_re + b * s_im));
            const real im = gain * (solved[y].im[l] + mu * (a * s_im - b * s_re));
            solved[y].re[l] = scale * re, solved[y].im[l] = scale * im;
            if (mode == FIXED) continue;
            const real v_re = a * re - b * im, v_im = a * im + b * re;
            real move_re = v_re - s_re, move_im = v_im - s_im;
            if (is_split) blurred[y].re[l] = scale * v_re, blurred[y].im[l] = scale * v_im;
            if (!is_split) move_re += pull * (target[y].re[l] - v_re - move_re);
            if (!is_split) move_im += pull * (target[y].im[l] - v_im - move_im);
            s[y].re[l] = s_re + rho * move_re, s[y].im[l] = s_im + rho * move_im;
        }
    }
    solved[height] = solved[0];
    fft(u, solved + height, -1, height, p->roots, 1);
    if (is_split) {
        blurred[height] = blurred[0];
        fft(solved, blurred + height, -1, height, p->roots, 1);
        memcpy(frame, solved, p->frame_height * sizeof(Point));
    }
}

static void solve_panels(const Panels *p, Span panels)
{
    for (ptrdiff_t k = panels.start; k < panels.stop; k++) {
        Point *u = (Point *)p->u + k * p->depth;
        Point *frame = p->frame ? (Point *)p->frame + k * p->frame_depth : NULL;
        transform_deep(p, u, p->height, p->layers, 0);
        if (frame) transform_deep(p, frame, p->frame_height, p->frame_layers, 0);
        for (ptrdiff_t z = 0; z < p->layers; z++) {
            if (frame) solve_layer(p, k, z, BY_FRAME);
            else if (p->target) solve_layer(p, k, z, BY_TARGET);
            else solve_layer(p, k, z, FIXED);
        }
        if (frame) transform_deep(p, frame, p->frame_height, p->frame_layers, 1);
        transform_deep(p, u, p->height, p->layers, 1);
    }
}
