/* The sum of SSIM over every window that lies wholly inside two images. */
static double ssim(const void *first, const void *second, ptrdiff_t height,
                   ptrdiff_t width, const void *taps, double range, void *scratch)
{
    const ptrdiff_t inner = width - SSIM_TAPS + 1;
    const real c1 = 1e-4 * range * range, c2 = 9e-4 * range * range;
    /* Four moments: a line of each, then a ring of their last rows, filtered sideways. */
    real *moments = scratch, *ring = moments + 4 * width;
    const real *lines[SSIM_TAPS];
    double sum = 0;
    for (ptrdiff_t y = 0; y < height; y++) {
        const real *a = (const real *)first + y * width, *b = (const real *)second + y * width;
        EACH(x, width) {
            moments[x] = a[x];
            moments[width + x] = b[x];
            moments[2 * width + x] = a[x] * b[x];
            moments[3 * width + x] = a[x] * a[x] + b[x] * b[x];
        }
        for (ptrdiff_t m = 0; m < 4; m++) {
            for (int k = 0; k < SSIM_TAPS; k++) lines[k] = moments + m * width + k;
            weigh_lines(ring + (y % SSIM_TAPS * 4 + m) * width, lines, taps, SSIM_TAPS, inner);
            if (y < SSIM_TAPS - 1) continue;
            for (int k = 0; k < SSIM_TAPS; k++)
                lines[k] = ring + ((y + 1 + k) % SSIM_TAPS * 4 + m) * width;
            weigh_lines(moments + m * width, lines, taps, SSIM_TAPS, inner);
        }
        if (y < SSIM_TAPS - 1) continue;
        EACH(x, inner) {
            const real mean_a = moments[x], mean_b = moments[width + x];
            const real product = mean_a * mean_b, squares = mean_a * mean_a + mean_b * mean_b;
            const real covariance = moments[2 * width + x] - product;
            const real variances = moments[3 * width + x] - squares;
            moments[x] = (2 * product + c1) * (2 * covariance + c2) /
                         ((squares + c1) * (variances + c2));
        }
        sum += total(moments, inner);
    }
    return sum;
}
