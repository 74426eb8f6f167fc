/* Collaborative filtering: a transform of each patch, Haar across the group, and shrinkage. */

/* Multiplies every line of `n` pixels, `stride` apart, by an n x n matrix. */
INLINE void along(vec *patch, ptrdiff_t pixels, ptrdiff_t stride, const float *matrix, const int n)
{
    for (vec *slab = patch; slab < patch + pixels; slab += n * stride)
        for (vec *line = slab; line < slab + stride; line++) {
            vec out[8];
            UNROLLED FOR(i, n) out[i] = MUL(line[0], SPLAT(matrix[i * n]));
            UNROLLED for (int j = 1; j < n; j++)
                UNROLLED FOR(i, n) out[i] = FMA(line[j * stride], SPLAT(matrix[i * n + j]), out[i]);
            UNROLLED FOR(i, n) line[i * stride] = out[i];
        }
}

static void transform(vec *patch, Box box, const float *const *matrices)
{
    const ptrdiff_t sides[] = {box.depth, box.height, box.width};
    const ptrdiff_t strides[] = {box.height * box.width, box.width, 1};
    FOR(axis, 3) {
        if (sides[axis] == 2) along(patch, volume(box), strides[axis], matrices[axis], 2);
        if (sides[axis] == 4) along(patch, volume(box), strides[axis], matrices[axis], 4);
        if (sides[axis] == 8) along(patch, volume(box), strides[axis], matrices[axis], 8);
    }
}

/* One level of the orthonormal Haar transform, in place. It is its own inverse. */
INLINE void butterflies(vec *column, ptrdiff_t length, ptrdiff_t gap)
{
    const vec root_half = SPLAT(0.70710678f);
    for (ptrdiff_t j = 0; j < length; j += 2 * gap) {
        const vec a = column[j], b = column[j + gap];
        column[j] = MUL(ADD(a, b), root_half), column[j + gap] = MUL(SUB(a, b), root_half);
    }
}

/* Shrinks one coefficient of every patch, and returns the sum of the squared gains. The gain is
 * Wiener's if there is a pilot; if not, it is 1 where the square exceeds `variance`, and else 0. */
INLINE vec shrink_column(vec *noisy, vec *pilot, ptrdiff_t size, ptrdiff_t pitch,
                         vec variance, int is_mean)
{
    const ptrdiff_t length = size * pitch;
    for (ptrdiff_t gap = pitch; gap < length; gap *= 2) {
        butterflies(noisy, length, gap);
        if (pilot) butterflies(pilot, length, gap);
    }
    /* The group's mean is kept whole, so that adding a constant to the image changes nothing else. */
    vec passed = SPLAT((float)is_mean);
    for (ptrdiff_t j = is_mean * pitch; j < length; j += pitch) {
        const vec signal = pilot ? pilot[j] : noisy[j], power = MUL(signal, signal);
        const vec gain = pilot ? DIV(power, ADD(power, variance)) : EXCEEDS(power, variance);
        noisy[j] = MUL(noisy[j], gain);
        passed = FMA(gain, gain, passed);
    }
    for (ptrdiff_t gap = length / 2; gap >= pitch; gap /= 2) butterflies(noisy, length, gap);
    return passed;
}

static void read_transformed(const Groups *g, const Batch *batch, const Basis *basis,
                             const float *image, vec *rows, ptrdiff_t pitch)
{
    FOR(j, g->size) {
        read_box(image, g->image, batch->at[j], g->patch, rows + j * pitch);
        transform(rows + j * pitch, g->patch, basis->forward);
    }
}

static void shrink(const Groups *g, const Basis *basis, void *scratch)
{
    const ptrdiff_t pixels = volume(g->patch), pitch = pixels + 1;
    vec *noisy = scratch, *pilot = noisy + g->size * pitch;
    Batch batch;
    for (ptrdiff_t first = 0; first < g->count; first += LANES) {
        start_batch(g, first, &batch);
        read_transformed(g, &batch, basis, g->noisy, noisy, pitch);
        if (g->pilot) read_transformed(g, &batch, basis, g->pilot, pilot, pitch);
        vec left = SPLAT(0); /* the noise that gets through */
        FOR(i, pixels) {
            const vec variance = MUL(batch.level, SPLAT(basis->variances[i]));
            const vec passed = g->pilot
                ? shrink_column(noisy + i, pilot + i, g->size, pitch, variance, i == 0)
                : shrink_column(noisy + i, NULL, g->size, pitch, variance, i == 0);
            left = FMA(passed, variance, left);
        }
        const vec weight = DIV(SPLAT(1), left);
        FOR(j, g->size) {
            transform(noisy + j * pitch, g->patch, basis->inverse);
            add_patch(g, &batch, j, noisy + j * pitch, &weight);
        }
    }
}
