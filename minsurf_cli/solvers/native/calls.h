/* What module.c hands to the loops once it has checked the buffers. */
#include <stddef.h>

/* Samples of padding that end each line: room for the columns just outside it and the next. */
#define PAD 16
#define LANES 16
#define SSIM_TAPS 11
#define MAX_CHANNELS 64
/* Scratch lines of a block, before the two a channel that each iteration of a sweep takes. */
#define SCRATCH_LINES 8

/* A block of the local scheme: [row][plane][stride]. With C channels the planes are
 * u (C), p down (C), p right (C), f (C; NaN where unobserved), q, and with a blur Ku - f (C). */
typedef struct {
    void *samples, *scratch;
    ptrdiff_t height, width, planes, stride, channels;
    int wraps; /* whether the first column follows the last */
    const double *lams;
    double alpha;
    const void *taps; /* [2][2 * reach + 1], or NULL without a blur */
    ptrdiff_t reach;
} Block;

typedef struct { double tau, sigma, rho, theta; } Step;

/* The spectral scheme's grid. The surface covers its first `rows` by `columns` pixels. */
typedef struct {
    void *u, *z, *q;
    ptrdiff_t channels, height, width, rows, columns;
    int periodic;
    double alpha, sigma, next_sigma, rho;
} Grid;

/* A spectrum is kept in panels of LANES columns: [panel][row, of `depth`][real, imaginary][LANES].
 * Its factors have the same panels, with NumPy's complex numbers. `roots` are exp(-2 pi i k / n). */

/* Real rows of even width, which are those of the spectrum from `top` on. */
typedef struct {
    void *samples, *spectrum, *scratch;
    const void *roots;
    ptrdiff_t height, width, top, panels, depth;
    int inverse;
} Rows;

/* One channel's primal step. `gain` is real. Where s is constant, `blur` is NULL. */
typedef struct {
    void *spectrum, *s_spectrum, *scratch;
    const void *gain, *pull, *blur, *roots;
    ptrdiff_t height, depth;
} Panels;

typedef struct {
    void (*sweep)(const Block *, const Step *, ptrdiff_t count);
    void (*measure)(const Block *, Span rows, Span columns, double *sums);
    void (*dual_step)(const Grid *, Span rows);
    void (*divergence)(const Grid *, Span rows);
    void (*transform_rows)(const Rows *);
    void (*solve_panels)(const Panels *, Span panels);
    void (*data_step)(void *target, const void *blurred, const void *f, ptrdiff_t count,
                      double share, double rho);
    double (*ssim)(const void *a, const void *b, ptrdiff_t height, ptrdiff_t width,
                   const void *taps, double range, void *scratch);
} Loops;
