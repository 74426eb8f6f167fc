/* NumPy's "ortho" FFTs, for sizes with no prime factor above 5. They work on LANES lines at once,
 * a line to a vector lane, where NumPy's own fill four lanes on any processor. */

/* Of 2 pi k / radix, as [radix][k]. */
static const double COSINES[6][5] = {
    {0}, {0}, {1, -1}, {1, -0.5, -0.5}, {1, 0, -1, 0},
    {1, 0.30901699437494742, -0.80901699437494742, -0.80901699437494742, 0.30901699437494742},
};
static const double SINES[6][5] = {
    {0}, {0}, {0}, {0, 0.86602540378443865, -0.86602540378443865}, {0, 1, 0, -1},
    {0, 0.95105651629515357, 0.58778525229247313, -0.58778525229247313, -0.95105651629515357},
};

typedef struct { real re[LANES], im[LANES]; } Point;

/* The DFT of `radix` points. With `turns`, point k is first multiplied by root k * `turn`. */
INLINE void butterfly(Point *out, ptrdiff_t out_step, const Point *in, ptrdiff_t in_step,
                      const real *roots, ptrdiff_t turn, const int turns, const int radix)
{
    EACH_LANE(l) {
        real re[5], im[5];
        UNROLLED for (int k = 0; k < radix; k++) {
            const real a = in[k * in_step].re[l], b = in[k * in_step].im[l], *w = roots + 2 * k * turn;
            re[k] = turns && k ? a * w[0] - b * w[1] : a;
            im[k] = turns && k ? a * w[1] + b * w[0] : b;
        }
        /* Points j and -j share a cosine and a sine, and so do results k and -k. */
        UNROLLED for (int k = 0; 2 * k <= radix; k++) {
            real even_re = re[0], even_im = im[0], odd_re = -0.0, odd_im = -0.0;
            UNROLLED for (int j = radix / 2; j > 0; j--) {
                const real cosine = COSINES[radix][j * k % radix], sine = SINES[radix][j * k % radix];
                const int twin = radix - j;
                if (cosine) even_re += cosine * (j < twin ? re[j] + re[twin] : re[j]);
                if (cosine) even_im += cosine * (j < twin ? im[j] + im[twin] : im[j]);
                if (sine) odd_re += sine * (im[j] - im[twin]), odd_im += sine * (re[twin] - re[j]);
            }
            Point *mirrored = out + (radix - k) % radix * out_step;
            if (2 * k % radix) mirrored->re[l] = even_re - odd_re, mirrored->im[l] = even_im - odd_im;
            out[k * out_step].re[l] = even_re + odd_re, out[k * out_step].im[l] = even_im + odd_im;
        }
    }
}

static void fft(Point *, const Point *, ptrdiff_t, ptrdiff_t, const real *, ptrdiff_t);

INLINE void fft_stage(Point *out, const Point *in, ptrdiff_t step, ptrdiff_t count,
                      const real *roots, ptrdiff_t turn, const int radix)
{
    const ptrdiff_t part = count / radix;
    if (part == 1) {
        butterfly(out, 1, in, step, roots, 0, 0, radix);
        return;
    }
    for (int k = 0; k < radix; k++)
        fft(out + k * part, in + k * step, step * radix, part, roots, turn * radix);
    butterfly(out, part, out, part, roots, 0, 0, radix);
    for (ptrdiff_t j = 1; j < part; j++)
        butterfly(out + j, part, out + j, part, roots, j * turn, 1, radix);
}

/* The unscaled DFT of `count` points, `step` apart. Root `turn` is exp(-2 pi i / count). */
static void fft(Point *out, const Point *in, ptrdiff_t step, ptrdiff_t count,
                const real *roots, ptrdiff_t turn)
{
#define STAGE(radix) fft_stage(out, in, step, count, roots, turn, radix)
    if (count == 1) *out = *in;
    else if (count % 4 == 0 && count != 8) STAGE(4);
    else if (count % 2 == 0) STAGE(2);
    else if (count % 3 == 0) STAGE(3);
    else STAGE(5);
#undef STAGE
}

/* A real line of 2 * `half` samples is transformed as `half` complex ones. This takes their DFT to
 * points `first` on of the line's spectrum, or with `step` -1 that spectrum to their DFT in reverse
 * order. Of the `count` points, those beyond `half` are zero. */
static void untangle(Point *out, ptrdiff_t first, ptrdiff_t count, const Point *in, ptrdiff_t step,
                     ptrdiff_t half, const real *roots, real scale)
{
    for (ptrdiff_t k = first; k < first + count; k++, out++) {
        if (k > half) {
            memset(out, 0, sizeof *out);
            continue;
        }
        const Point *a = in + k * step, *b = in + (half - k) * step;
        const real w_re = roots[2 * k], w_im = roots[2 * k + 1];
        EACH_LANE(l) {
            const real re = a->im[l] + b->im[l], im = b->re[l] - a->re[l];
            const real even_re = a->re[l] + b->re[l], even_im = a->im[l] - b->im[l];
            out->re[l] = scale * (even_re + (re * w_re - im * w_im));
            out->im[l] = scale * (even_im + (re * w_im + im * w_re));
        }
    }
}

#if defined(__AVX2__) && !defined(__AVX512F__)
#include <immintrin.h>

/* Transposes 8 lines of 4 floats. The loads pair the lines up, so no shuffle crosses a half. */
INLINE void transpose_8_by_4(float *out, ptrdiff_t out_step, const float *in, ptrdiff_t in_step)
{
    __m256 lines[4];
    UNROLLED for (int y = 0; y < 4; y++)
        lines[y] = _mm256_insertf128_ps(_mm256_castps128_ps256(_mm_loadu_ps(in + y * in_step)),
                                        _mm_loadu_ps(in + (y + 4) * in_step), 1);
    const __m256 a = _mm256_unpacklo_ps(lines[0], lines[1]), b = _mm256_unpacklo_ps(lines[2], lines[3]);
    const __m256 c = _mm256_unpackhi_ps(lines[0], lines[1]), d = _mm256_unpackhi_ps(lines[2], lines[3]);
    _mm256_storeu_ps(out, _mm256_shuffle_ps(a, b, 0x44));
    _mm256_storeu_ps(out + out_step, _mm256_shuffle_ps(a, b, 0xee));
    _mm256_storeu_ps(out + 2 * out_step, _mm256_shuffle_ps(c, d, 0x44));
    _mm256_storeu_ps(out + 3 * out_step, _mm256_shuffle_ps(c, d, 0xee));
}
#endif

/* Transposes LANES lines of LANES samples, by four perfect shuffles. Compilers vectorise those
 * well, except for AVX2, whose shuffles keep to each half of a vector. */
static void transpose(real *out, ptrdiff_t out_step, const real *in, ptrdiff_t in_step)
{
#if defined(__AVX2__) && !defined(__AVX512F__)
    if (sizeof(real) == sizeof(float)) {
        UNROLLED for (int k = 0; k < LANES * LANES / 32; k++) {
            const int y = k % (LANES / 8) * 8, x = k / (LANES / 8) * 4;
            transpose_8_by_4((float *)(out + x * out_step + y), out_step,
                             (const float *)(in + y * in_step + x), in_step);
        }
        return;
    }
#endif
    enum { HALF = LANES * LANES / 2, BYTES = sizeof(real[LANES]) };
    real tiles[5][2 * HALF];
    UNROLLED for (int y = 0; y < LANES; y++) memcpy(tiles[0] + y * LANES, in + y * in_step, BYTES);
    UNROLLED for (int k = 0; k < 4; k++)
        EACH(i, HALF) tiles[k + 1][2 * i] = tiles[k][i], tiles[k + 1][2 * i + 1] = tiles[k][HALF + i];
    UNROLLED for (int y = 0; y < LANES; y++) memcpy(out + y * out_step, tiles[4] + y * LANES, BYTES);
}

static void transpose_points(Point *out, const Point *in)
{
    transpose(out->re, 2 * LANES, in->re, 2 * LANES);
    transpose(out->im, 2 * LANES, in->im, 2 * LANES);
}

INLINE void prefetch_points(const Point *points, ptrdiff_t count)
{
    for (size_t at = 0; at < count * sizeof(Point); at += 64) PREFETCH((const char *)points + at);
}

/* Between `count` real rows and a line of points, with a row in each lane. A tile that the rows do
 * not fill goes through a padded copy. */
static void transpose_rows(real *rows, ptrdiff_t count, ptrdiff_t width, Point *line, int to_rows)
{
    for (ptrdiff_t x = 0; x < width; x += LANES) {
        real *lanes = (real *)line + x * LANES, tile[LANES * LANES];
        const size_t bytes = (width - x < LANES ? width - x : LANES) * sizeof(real);
        if (count == LANES && x + LANES <= width) {
            if (to_rows) transpose(rows + x, width, lanes, LANES);
            else transpose(lanes, LANES, rows + x, width);
        } else if (to_rows) {
            transpose(tile, LANES, lanes, LANES);
            for (ptrdiff_t k = 0; k < count; k++) memcpy(rows + k * width + x, tile + k * LANES, bytes);
        } else {
            memset(tile, 0, sizeof tile);
            for (ptrdiff_t k = 0; k < count; k++) memcpy(tile + k * LANES, rows + k * width + x, bytes);
            transpose(lanes, LANES, tile, LANES);
        }
    }
}

/* rfft or irfft of each row. Panels lie far apart in memory, so each is asked for ahead. */
static void transform_rows(const Rows *r)
{
    const ptrdiff_t width = r->width, half = width / 2;
    const real scale = (real)(1 / sqrt((double)width));
    Point *line = r->scratch, *other = line + r->panels * LANES;
    for (ptrdiff_t y = 0; y < r->height; y += LANES) {
        const ptrdiff_t count = r->height - y < LANES ? r->height - y : LANES;
        real *rows = (real *)r->samples + y * width;
        Point *spectrum = (Point *)r->spectrum + r->top + y;
        if (!r->inverse) {
            transpose_rows(rows, count, width, line, 0);
            fft(other, line, 1, half, r->roots, 2);
            other[half] = other[0];
        }
        for (ptrdiff_t k = 0; k < r->panels; k++) {
            if (k + 2 < r->panels) prefetch_points(spectrum + (k + 2) * r->depth, LANES);
            if (r->inverse) {
                transpose_points(line + k * LANES, spectrum + k * r->depth);
            } else {
                untangle(line, k * LANES, LANES, other, 1, half, r->roots, scale / 2);
                transpose_points(spectrum + k * r->depth, line);
            }
        }
        if (r->inverse) {
            untangle(other, 0, half, line + half, -1, half, r->roots, scale);
            fft(line, other, 1, half, r->roots, 2);
            transpose_rows(rows, count, width, line, 1);
        }
    }
}
