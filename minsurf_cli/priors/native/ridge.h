/* Each patch as a combination of its group, with the weights that ridge regression finds on a pilot.
 *
 * With a patch to a row, and the group's mean patch taken from the pilot X and the noisy Y, the
 * estimate is (I - c (X X' + c I)^-1) Y plus Y's mean. Every product is made of 4 x 4 tiles.
 */

/* This share of the Gram matrix's diagonal is added to c. It outweighs rounding at any contrast. */
#define DAMPING 1e-5f

/* A matrix whose entry (i, t) is at[i * across + t * along]. */
typedef struct {
    const vec *at;
    ptrdiff_t across, along;
} Factor;

/* out[i][j] = the sum over t < length of a(i, t) b(j, t). */
INLINE void tile(Factor a, Factor b, ptrdiff_t length, vec out[4][4])
{
    enum { ROWS = REGISTERS / 8 };
    for (int top = 0; top < 4; top += ROWS) {
        vec sums[ROWS][4];
        UNROLLED FOR(i, ROWS) UNROLLED FOR(j, 4) sums[i][j] = SPLAT(0);
        FOR(t, length) UNROLLED FOR(j, 4) UNROLLED FOR(i, ROWS)
            sums[i][j] = FMA(a.at[(top + i) * a.across + t * a.along], b.at[j * b.across + t * b.along],
                             sums[i][j]);
        UNROLLED FOR(i, ROWS) UNROLLED FOR(j, 4) out[top + i][j] = sums[i][j];
    }
}

#define ROWS_OF(matrix, pitch) ((Factor){matrix, pitch, 1})
#define COLUMNS_OF(matrix, pitch) ((Factor){matrix, 1, pitch})

/* Reads a group, and moves its mean patch to the row after its last. */
static void read_centred(const Groups *g, const Batch *batch, const float *image,
                         vec *rows, ptrdiff_t pitch)
{
    vec *mean = rows + g->size * pitch;
    FOR(i, pitch - 1) mean[i] = SPLAT(0);
    FOR(j, g->size) {
        read_box(image, g->image, batch->at[j], g->patch, rows + j * pitch);
        FOR(i, pitch - 1) mean[i] = ADD(mean[i], rows[j * pitch + i]);
    }
    FOR(i, pitch - 1) mean[i] = MUL(mean[i], SPLAT(1.0f / g->size));
    FOR(j, g->size) FOR(i, pitch - 1) rows[j * pitch + i] = SUB(rows[j * pitch + i], mean[i]);
}

/* The Cholesky factor of X X' + c I, with reciprocals on its diagonal. */
static void factorise(const vec *x, ptrdiff_t pixels, ptrdiff_t size, const vec *c, vec *lower)
{
    const ptrdiff_t pitch = size + 1, wide = pixels + 1;
    for (ptrdiff_t top = 0; top < size; top += 4)
        for (ptrdiff_t left = 0; left <= top; left += 4) {
            vec gram[4][4], done[4][4], *block = lower + top * pitch + left;
            const vec *pivots = lower + left * pitch + left;
            tile(ROWS_OF(x + top * wide, wide), ROWS_OF(x + left * wide, wide), pixels, gram);
            tile(ROWS_OF(lower + top * pitch, pitch), ROWS_OF(lower + left * pitch, pitch), left, done);
            UNROLLED FOR(j, 4) UNROLLED FOR(i, 4) {
                if (top == left && i < j) continue;
                vec sum = done[i][j];
                UNROLLED FOR(t, j) sum = FMA(block[i * pitch + t], pivots[j * pitch + t], sum);
                const vec rest = SUB(gram[i][j], sum);
                if (top == left && i == j) {
                    const vec added = FMA(gram[i][j], SPLAT(DAMPING), *c);
                    block[i * pitch + j] = DIV(SPLAT(1), SQRT(ADD(MAX(rest, SPLAT(0)), added)));
                } else
                    block[i * pitch + j] = MUL(rest, pivots[j * pitch + j]);
            }
        }
}

/* Turns that factor into its inverse. This and the next work in place, to stay in the cache. */
static void invert(vec *lower, ptrdiff_t size)
{
    const ptrdiff_t pitch = size + 1;
    for (ptrdiff_t top = 0; top < size; top += 4)
        for (ptrdiff_t left = 0; left <= top; left += 4) {
            vec done[4][4], out[4][4];
            const vec *pivots = lower + top * pitch + top;
            tile(ROWS_OF(lower + top * pitch + left, pitch),
                       COLUMNS_OF(lower + left * pitch + left, pitch), top - left, done);
            UNROLLED FOR(i, 4) UNROLLED FOR(j, 4) {
                vec sum = done[i][j];
                UNROLLED FOR(t, i) sum = FMA(pivots[i * pitch + t], out[t][j], sum);
                out[i][j] = MUL(SUB(SPLAT(top == left && i == j), sum), pivots[i * pitch + i]);
            }
            UNROLLED FOR(i, 4) UNROLLED FOR(j, 4) lower[(top + i) * pitch + left + j] = out[i][j];
        }
}

/* Turns that inverse M into the first `kept` rows of I - c M' M. */
static void combine(vec *m, ptrdiff_t size, ptrdiff_t kept, const vec *c)
{
    const ptrdiff_t pitch = size + 1;
    for (ptrdiff_t top = 0; top < kept; top += 4)
        for (ptrdiff_t left = top; left < size; left += 4) {
            vec product[4][4];
            tile(COLUMNS_OF(m + left * pitch + top, pitch), COLUMNS_OF(m + left * pitch + left, pitch),
                       size - left, product);
            UNROLLED FOR(i, 4) UNROLLED FOR(j, 4) {
                const vec entry = SUB(SPLAT(top == left && i == j), MUL(*c, product[i][j]));
                m[(top + i) * pitch + left + j] = entry;
                if (left < kept) m[(left + j) * pitch + top + i] = entry;
            }
        }
}

/* Here a group's level is c. Only its first `kept` patches are estimated. */
static void ridge(const Groups *g, ptrdiff_t kept, void *scratch)
{
    const ptrdiff_t size = g->size, pitch = size + 1, pixels = volume(g->patch), wide = pixels + 1;
    vec *rows = scratch, *mean = rows + size * wide, *estimates = mean + wide;
    vec *matrix = estimates + 4 * wide;
    Batch batch;
    for (ptrdiff_t first = 0; first < g->count; first += LANES) {
        start_batch(g, first, &batch);
        read_centred(g, &batch, g->pilot, rows, wide);
        factorise(rows, pixels, size, &batch.level, matrix);
        invert(matrix, size);
        combine(matrix, size, kept, &batch.level);
        read_centred(g, &batch, g->noisy, rows, wide);
        for (ptrdiff_t top = 0; top < kept; top += 4) {
            const vec *shares = matrix + top * pitch;
            for (ptrdiff_t x = 0; x < pixels; x += 4) {
                vec product[4][4];
                tile(ROWS_OF(shares, pitch), COLUMNS_OF(rows + x, wide), size, product);
                UNROLLED FOR(i, 4) UNROLLED FOR(j, 4)
                    estimates[i * wide + x + j] = ADD(product[i][j], mean[x + j]);
            }
            FOR(i, 4) {
                vec left = SPLAT(1.0f / size); /* the share of the noise that gets through */
                FOR(j, size) left = FMA(shares[i * pitch + j], shares[i * pitch + j], left);
                const vec weight = DIV(SPLAT(1), MUL(left, batch.level));
                add_patch(g, &batch, top + i, estimates + i * wide, &weight);
            }
        }
    }
}
