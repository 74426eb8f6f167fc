/* The local scheme of pdm_local.py on one block, whose edges are free unless its rows wrap. */

#define LINE(y, plane) ((real *)b->samples + ((y) * b->planes + (plane)) * b->stride)
#define SCRATCH(line) ((real *)b->scratch + (line) * b->stride)
#define U(y, c) LINE(y, c)
#define DOWN(y, c) LINE(y, b->channels + (c))
#define RIGHT(y, c) LINE(y, 2 * b->channels + (c))
#define F(y, c) LINE(y, 3 * b->channels + (c))
#define Q(y) LINE(y, 4 * b->channels)
#define RESIDUAL(y, c) LINE(y, 4 * b->channels + 1 + (c))
#define ZEROS SCRATCH(0)

/* Row y of K (sign -1) or of its adjoint (sign 1), applied to one plane. */
static TARGET void NAME(blur_row)(const Block *b, real *out, ptrdiff_t plane, ptrdiff_t y, int sign)
{
    const ptrdiff_t count = 2 * b->reach + 1;
    const real *rows[2 * PAD + 1], *columns[2 * PAD + 1], *taps = b->taps;
    for (ptrdiff_t k = 0; k < count; k++) {
        const ptrdiff_t shift = sign * (k - b->reach);
        rows[k] = y + shift >= 0 && y + shift < b->height ? LINE(y + shift, plane) : ZEROS;
        columns[k] = SCRATCH(1) + shift;
    }
    NAME(mix)(SCRATCH(1), rows, taps, count, b->width);
    for (ptrdiff_t k = 0; b->wraps && k < b->reach; k++) {
        SCRATCH(1)[-1 - k] = SCRATCH(1)[b->width - 1 - k];
        SCRATCH(1)[b->width + k] = SCRATCH(1)[k];
    }
    NAME(mix)(out, columns, taps + count, count, b->width);
}

static TARGET void NAME(residual_row)(const Block *b, real *out, ptrdiff_t y, ptrdiff_t c)
{
    const real *f = F(y, c), *blurred = b->taps ? out : U(y, c);
    if (b->taps) NAME(blur_row)(b, out, c, y, -1);
    EACH(x, b->width) {
        const real difference = blurred[x] - f[x];
        out[x] = difference == difference ? difference : 0;
    }
}

/* Moves row y of u, and leaves its extrapolation in `ahead`. */
INLINE TARGET void NAME(primal_row)(const Block *b, Step step, ptrdiff_t y, ptrdiff_t c, real *ahead)
{
    const double length = step.tau / (1 + step.theta * step.tau * b->lams[c]);
    const real tau = step.tau, rho = step.rho, push = length, pull = length * b->lams[c];
    const real *down = DOWN(y, c), *above = y ? DOWN(y - 1, c) : ZEROS, *right = RIGHT(y, c);
    const real *f = F(y, c);
    real *u = U(y, c);
    if (b->taps) {
        NAME(blur_row)(b, ahead, 4 * b->channels + 1 + c, y, 1);
        EACH(x, b->width) {
            const real div = down[x] + right[x] - above[x] - right[x - 1];
            const real old = u[x], move = push * div - pull * ahead[x];
            ahead[x] = old + 2 * move;
            u[x] = old + rho * move;
        }
    } else {
        EACH(x, b->width) {
            const real div = down[x] + right[x] - above[x] - right[x - 1];
            const real old = u[x], held = push * div - pull * (old - f[x]), loose = tau * div;
            const real move = held == held ? held : loose;
            ahead[x] = old + 2 * move;
            u[x] = old + rho * move;
        }
    }
    ahead[b->width] = ahead[b->wraps ? 0 : b->width - 1];
}

/* With `channels` a constant, the inner loops unroll and the outer one vectorises. */
INLINE TARGET void NAME(dual_row)(const Block *b, Step step, ptrdiff_t y, const real *here,
                                  const real *below, const ptrdiff_t channels)
{
    const real sigma = step.sigma, rho = step.rho, rise = step.sigma * sqrt(b->alpha);
    const ptrdiff_t stride = b->stride;
    real *down = DOWN(y, 0), *right = RIGHT(y, 0), *q = Q(y);
    EACH(x, b->width) {
        const real lift = q[x] + rise;
        real squared = lift * lift, dy[MAX_CHANNELS], dx[MAX_CHANNELS];
        for (ptrdiff_t c = 0, i = x; c < channels; c++, i += stride) {
            dy[c] = down[i] + sigma * (below[i] - here[i]);
            dx[c] = right[i] + sigma * (here[i + 1] - here[i]);
            squared += dy[c] * dy[c] + dx[c] * dx[c];
        }
        const real scale = rho * NAME(shrink)(squared), keep = 1 - rho;
        q[x] = keep * q[x] + scale * lift;
        for (ptrdiff_t c = 0, i = x; c < channels; c++, i += stride) {
            down[i] = keep * down[i] + scale * dy[c];
            right[i] = keep * right[i] + scale * dx[c];
        }
    }
    for (ptrdiff_t c = 0; b->wraps && c < channels; c++)
        RIGHT(y, c)[-1] = RIGHT(y, c)[b->width - 1];
}

/* `count` iterations in one pass down the rows, each a little behind the one before, so that a
 * row is fetched from memory once for all of them. */
static TARGET void NAME(sweep)(const Block *b, const Step *steps, ptrdiff_t count)
{
    const ptrdiff_t channels = b->channels, lag = b->reach ? 2 * b->reach : 1;
    for (ptrdiff_t front = -b->reach; front <= b->height + (count - 1) * lag; front++) {
        for (ptrdiff_t k = 0; k < count; k++) {
            const ptrdiff_t y = front - k * lag, lead = y + b->reach;
            real *fresh = SCRATCH(SCRATCH_LINES + (2 * k + (y & 1)) * channels);
            real *stale = SCRATCH(SCRATCH_LINES + (2 * k + (~y & 1)) * channels);
            for (ptrdiff_t c = 0; c < channels; c++) {
                if (b->taps && lead >= 0 && lead < b->height)
                    NAME(residual_row)(b, RESIDUAL(lead, c), lead, c);
                if (y >= 0 && y < b->height)
                    NAME(primal_row)(b, steps[k], y, c, fresh + c * b->stride);
            }
            if (y < 1 || y > b->height) continue;
            const real *below = y < b->height ? fresh : stale;
            WITH_CONSTANT(channels, NAME(dual_row), b, steps[k], y - 1, stale, below);
        }
    }
}

/* For each row, the sums of the energy and of the duality gap over `columns`. */
static TARGET void NAME(measure)(const Block *b, Span rows, Span columns, double *sums)
{
    real *residual = SCRATCH(2), *u = SCRATCH(3), *slope = SCRATCH(4), *length = SCRATCH(5);
    real *energy = SCRATCH(6), *gap = SCRATCH(7);
    const real alpha = b->alpha;
    for (ptrdiff_t y = rows.start; y < rows.stop; y++) {
        EACH(x, b->width) slope[x] = length[x] = energy[x] = gap[x] = 0;
        for (ptrdiff_t c = 0; c < b->channels; c++) {
            const real *down = DOWN(y, c), *above = y ? DOWN(y - 1, c) : ZEROS, *right = RIGHT(y, c);
            const real *below = U(y + 1 < b->height ? y + 1 : y, c);
            const real half = b->lams[c] / 2, inverse = 1 / b->lams[c];
            NAME(residual_row)(b, residual, y, c);
            memcpy(u, U(y, c), b->width * sizeof(real));
            u[b->width] = u[b->wraps ? 0 : b->width - 1];
            EACH(x, b->width) {
                const real dy = below[x] - u[x], dx = u[x + 1] - u[x];
                const real div = down[x] + right[x] - above[x] - right[x - 1];
                const real imbalance = residual[x] - inverse * div;
                slope[x] += dy * dy + dx * dx;
                length[x] += down[x] * down[x] + right[x] * right[x];
                energy[x] += half * residual[x] * residual[x];
                gap[x] += half * imbalance * imbalance - (dy * down[x] + dx * right[x]);
            }
        }
        EACH(x, b->width) {
            const real area = SQRT(alpha + slope[x]), room = 1 - length[x];
            energy[x] += area;
            gap[x] += area - SQRT(alpha * (room > 0 ? room : 0));
        }
        *sums++ = NAME(total)(energy + columns.start, columns.stop - columns.start);
        *sums++ = NAME(total)(gap + columns.start, columns.stop - columns.start);
    }
}
