/* Block matching: the patches nearest to each reference, by squared distance.
 *
 * A candidate's index takes the place of the low bits of its distance, so one float sorts both and
 * no two tie. Bitonic networks then pick the least keys without a branch (Batcher, 1968).
 */

#define LEAST_DISTANCE 1e-20f /* keeps keys clear of the denormals */

/* The odd-even network that merges four sorted pairs. */
static const int PAIRS_TO_EIGHT[15][2] = {
    {0, 2}, {1, 3}, {4, 6}, {5, 7}, {1, 2}, {5, 6}, {0, 4}, {1, 5},
    {2, 6}, {3, 7}, {2, 4}, {3, 5}, {1, 2}, {3, 4}, {5, 6},
};

INLINE void order(vec *low, vec *high)
{
    const vec a = *low, b = *high;
    *low = MIN(a, b), *high = MAX(a, b);
}

/* Sorts `n` keys, `stride` apart, that rise and then fall. `n` is 2, 4 or 8: they stay in registers. */
INLINE void merge_few(vec *keys, ptrdiff_t stride, const int n)
{
    vec v[8];
    UNROLLED FOR(i, n) v[i] = keys[i * stride];
    UNROLLED FOR(stage, 3) {
        const int gap = 4 >> stage;
        UNROLLED FOR(i, n) if (gap < n && !(i & gap)) order(v + i, v + i + gap);
    }
    UNROLLED FOR(i, n) keys[i * stride] = v[i];
}

/* Likewise for any power of two from 8 up. */
static void merge(vec *keys, ptrdiff_t n)
{
    const ptrdiff_t parts = least(n / 8, 8), part = n / parts;
    if (parts == 2) FOR(i, part) merge_few(keys + i, part, 2);
    if (parts == 4) FOR(i, part) merge_few(keys + i, part, 4);
    if (parts == 8) FOR(i, part) merge_few(keys + i, part, 8);
    FOR(i, parts) {
        if (part == 8) merge_few(keys + i * part, 1, 8);
        else merge(keys + i * part, part);
    }
}

static void sort(vec *keys, ptrdiff_t n)
{
    for (vec *eight = keys; eight < keys + n; eight += 8) {
        vec v[8];
        UNROLLED FOR(i, 8) v[i] = eight[i];
        UNROLLED FOR(i, 4) order(v + 2 * i, v + 2 * i + 1);
        UNROLLED FOR(i, 15) order(v + PAIRS_TO_EIGHT[i][0], v + PAIRS_TO_EIGHT[i][1]);
        UNROLLED FOR(i, 8) eight[i] = v[i];
    }
    for (ptrdiff_t half = 8; half < n; half *= 2)
        for (vec *pair = keys; pair < keys + n; pair += 2 * half) {
            FOR(i, half) order(pair + i, pair + 2 * half - 1 - i);
            merge(pair, half);
            merge(pair + half, half);
        }
}

/* Leaves the least `n` of `count` keys at the front, in order. There is room to round `count` up. */
static void select_least(vec *keys, ptrdiff_t count, ptrdiff_t n)
{
    for (; count % n; count++) keys[count] = SPLAT(FLT_MAX);
    sort(keys, n);
    for (vec *next = keys + n; next < keys + count; next += n) {
        sort(next, n);
        FOR(i, n) keys[i] = MIN(keys[i], next[n - 1 - i]);
        merge(keys, n);
    }
}

/* The keys of ABREAST candidates in a row, the first of which is `index`. */
INLINE void measure(const Search *s, Box area, const vec *reference, const vec *candidate,
                    uint32_t index, vec *keys)
{
    vec sums[ABREAST];
    UNROLLED FOR(i, ABREAST) sums[i] = SPLAT(LEAST_DISTANCE);
    FOR(c, s->channels) FOR(z, s->patch.depth) FOR(y, s->patch.height) {
        const ptrdiff_t row = c * volume(area) + offset(area, z, y, 0);
        for (ptrdiff_t x = row; x < row + s->patch.width; x += RUN_LENGTH)
            UNROLLED FOR(dx, RUN_LENGTH) UNROLLED FOR(i, ABREAST) {
                const vec difference = SUB(reference[x + dx], candidate[x + dx + i]);
                sums[i] = FMA(difference, difference, sums[i]);
            }
    }
    /* MIN also turns a NaN into a number, whose low bits then survive the sort. */
    UNROLLED FOR(i, ABREAST) keys[index + i] = KEY(MIN(sums[i], SPLAT(FLT_MAX / 2)), index + (uint32_t)i);
}

static void match(const Search *s, void *scratch)
{
    const Box area = searched(s), box = s->search;
    const ptrdiff_t z0 = box.depth / 2, y0 = box.height / 2, x0 = box.width / 2;
    const uint32_t itself = (uint32_t)offset(box, z0, y0, x0);
    vec *pixels = scratch, *keys = pixels + s->channels * volume(area);
    int32_t moves[INDEX_MASK + 1] = {0};
    FOR(z, box.depth) FOR(y, box.height) FOR(x, box.width)
        moves[offset(box, z, y, x)] = (int32_t)offset(s->image, z, y, x);
    ptrdiff_t sorted = 8;
    while (sorted < s->size) sorted *= 2;

    for (ptrdiff_t first = 0; first < s->count; first += LANES) {
        const ptrdiff_t used = least(LANES, s->count - first);
        ptrdiff_t at[LANES];
        FOR(lane, LANES) at[lane] = s->corners[first + least(lane, used - 1)] - moves[itself];
        FOR(c, s->channels)
            read_box(s->guide + c * volume(s->image), s->image, at, area, pixels + c * volume(area));
        FOR(z, box.depth) FOR(y, box.height)
            for (ptrdiff_t x = 0; x < box.width; x += ABREAST)
                measure(s, area, pixels + offset(area, z0, y0, x0), pixels + offset(area, z, y, x),
                              (uint32_t)offset(box, z, y, x), keys);
        keys[itself] = KEY(SPLAT(LEAST_DISTANCE / 2), itself);
        select_least(keys, volume(box), sorted);
        FOR(j, s->size) {
            float chosen[LANES];
            STORE(chosen, keys[j]);
            FOR(lane, used)
                s->groups[(first + lane) * s->size + j] =
                    (int32_t)at[lane] + moves[to_bits(chosen[lane]) & INDEX_MASK];
        }
    }
}
