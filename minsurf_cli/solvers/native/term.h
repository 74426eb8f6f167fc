/* The data terms and bounds, as Problem.fit and Problem.above_floor define them. */

/* A 3 by 3 matrix, applied to three lines that lie `step` apart. `out` may be `in`. */
static void mix_channels(real *out, const real *in, ptrdiff_t step, const double *matrix, ptrdiff_t width)
{
    real m[9];
    for (int k = 0; k < 9; k++) m[k] = (real)matrix[k];
    EACH(x, width) {
        const real a = in[x], b = in[step + x], c = in[2 * step + x];
        UNROLLED for (int k = 0; k < 3; k++)
            out[k * step + x] = m[3 * k] * a + m[3 * k + 1] * b + m[3 * k + 2] * c;
    }
}

/* What a saturated or unobserved f leaves of a change, which must also be at least `least`. */
INLINE real bounded(real change, real f, real saturation, real least)
{
    change = f >= saturation ? larger(change, 0) : change;
    return larger(f == f ? change : 0, least);
}

/* How far the prox and then the floor move each v. With no f, how far the floor does. */
static void fit_line(const Term *term, real *change, const real *v, const real *f, double step,
                     ptrdiff_t width)
{
    const real floor = (real)term->floor, saturation = (real)term->saturation;
    if (!f) {
        EACH(x, width) change[x] = larger(floor - v[x], 0);
    } else if (term->is_poisson) {
        /* The change solves c^2 + (mean + t) c + t (mean - count) = 0. Neither form cancels. */
        const real t = (real)(step * term->scale), zero = (real)term->zero;
        EACH(x, width) {
            const real mean = v[x] - zero, seen = larger(f[x], zero), sum = mean + t;
            const real both = root((mean - t) * (mean - t) + 4 * t * (seen - zero)) + larger(sum, -sum);
            const real c = sum > 0 ? 2 * t * (seen - v[x]) / both : both / 2;
            change[x] = bounded(c, f[x], saturation, floor - v[x]);
        }
    } else {
        const real share = (real)(step / (1 + step)), most = (real)(step * term->threshold);
        EACH(x, width) {
            const real c = smaller(larger(share * (f[x] - v[x]), -most), most);
            change[x] = bounded(c, f[x], saturation, floor - v[x]);
        }
    }
}

/* fit_line for every channel, turned to those of f and back. `change` may be `v`, and their lines
 * lie `v_step` apart. Where `lams` is given, each channel's step is multiplied by its own. */
static void fit(const Term *term, real *change, const real *v, ptrdiff_t v_step, const real *f,
                ptrdiff_t f_step, double step, const double *lams, ptrdiff_t channels, ptrdiff_t width)
{
    if (term->mixing) mix_channels(change, v, v_step, term->mixing + 9, width), v = change;
    for (ptrdiff_t c = 0; c < channels; c++)
        fit_line(term, change + c * v_step, v + c * v_step, f ? f + c * f_step : NULL,
                 lams ? step * lams[c] : step, width);
    if (term->mixing) mix_channels(change, change, v_step, term->mixing, width);
}
