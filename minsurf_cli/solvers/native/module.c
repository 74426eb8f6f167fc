/* The door to the hot loops: every buffer and index is checked here, and nothing after. */
#include "buffers.h"
#include "dispatch.h"

#define RUN(call, invocation)                                                     \
    if (!(call).failed) {                                                         \
        const Loops *loops = best_loops((call).type);                             \
        Py_BEGIN_ALLOW_THREADS WITHOUT_DENORMALS(invocation) Py_END_ALLOW_THREADS \
    }

static Block take_block(Call *call, PyObject *description)
{
    Block b = {0};
    PyObject *samples, *lams, *taps;
    Py_ssize_t shape[] = {-1, -1, -1}, channels[] = {-1}, taps_shape[] = {2, -1};
    call->failed = !PyArg_ParseTuple(description, "OnpOdO", &samples, &b.width, &b.wraps, &lams,
                                     &b.alpha, &taps);
    if (call->failed) return b;
    b.samples = take(call, samples, WRITABLE, 3, shape);
    b.lams = take(call, lams, DOUBLES, 1, channels);
    b.height = shape[0], b.planes = shape[1], b.stride = shape[2], b.channels = channels[0];
    if (taps != Py_None) {
        b.taps = take(call, taps, SAMPLES, 2, taps_shape);
        b.reach = taps_shape[1] / 2;
        require(call, taps_shape[1] % 2 == 1 && b.reach <= PAD, "the taps are even, or too many");
    }
    require(call, b.channels <= MAX_CHANNELS, "there are too many channels");
    require(call, b.planes == (b.taps ? 5 : 4) * b.channels + 1, "the block has the wrong planes");
    require(call, b.width >= 1 && b.width <= b.stride - PAD, "the width leaves no padding");
    return b;
}

static PyObject *sweep(PyObject *module, PyObject *args)
{
    PyObject *block, *table;
    if (!PyArg_ParseTuple(args, "O!O", &PyTuple_Type, &block, &table)) return NULL;
    Call call = {0};
    Py_ssize_t shape[] = {-1, 4};
    Block b = take_block(&call, block);
    const Step *steps = take(&call, table, DOUBLES, 2, shape);
    b.scratch = scratch(&call, SCRATCH_LINES + 2 * shape[0] * b.channels, b.stride);
    RUN(call, loops->sweep(&b, steps, shape[0]))
    return finish(&call);
}

static PyObject *measure(PyObject *module, PyObject *args)
{
    PyObject *block, *out;
    Span rows, columns;
    if (!PyArg_ParseTuple(args, "O!(nn)(nn)O", &PyTuple_Type, &block, &rows.start, &rows.stop,
                          &columns.start, &columns.stop, &out))
        return NULL;
    Call call = {0};
    Block b = take_block(&call, block);
    require_within(&call, rows, b.height);
    require_within(&call, columns, b.width);
    Py_ssize_t shape[] = {call.failed ? 0 : rows.stop - rows.start, 2};
    double *sums = take(&call, out, DOUBLES | WRITABLE, 2, shape);
    b.scratch = scratch(&call, SCRATCH_LINES, b.stride);
    RUN(call, loops->measure(&b, rows, columns, sums))
    return finish(&call);
}

static void take_grid(Call *call, Grid *g, PyObject *u, PyObject *z, Span rows)
{
    Py_ssize_t shape[] = {2, -1, -1, -1};
    g->z = take(call, z, WRITABLE, 4, shape);
    g->u = take(call, u, WRITABLE, 3, shape + 1);
    g->channels = shape[1], g->height = shape[2], g->width = shape[3];
    require(call, g->channels <= MAX_CHANNELS, "there are too many channels");
    require_within(call, rows, g->height);
}

static PyObject *dual_step(PyObject *module, PyObject *args)
{
    PyObject *u, *z, *q;
    Grid g = {0};
    Span rows;
    if (!PyArg_ParseTuple(args, "OOO(nn)(nn)pdddd", &u, &z, &q, &rows.start, &rows.stop, &g.rows,
                          &g.columns, &g.periodic, &g.alpha, &g.sigma, &g.next_sigma, &g.rho))
        return NULL;
    Call call = {0};
    take_grid(&call, &g, u, z, rows);
    Py_ssize_t shape[] = {g.height, g.width};
    g.q = take(&call, q, WRITABLE, 2, shape);
    require_within(&call, (Span){1, g.rows}, g.height);
    require_within(&call, (Span){1, g.columns}, g.width);
    RUN(call, loops->dual_step(&g, rows))
    return finish(&call);
}

static PyObject *divergence(PyObject *module, PyObject *args)
{
    PyObject *out, *z;
    Span rows;
    if (!PyArg_ParseTuple(args, "OO(nn)", &out, &z, &rows.start, &rows.stop)) return NULL;
    Call call = {0};
    Grid g = {0};
    take_grid(&call, &g, out, z, rows);
    RUN(call, loops->divergence(&g, rows))
    return finish(&call);
}

static const void *take_roots(Call *call, PyObject *array, ptrdiff_t *count)
{
    Py_ssize_t shape[] = {-1, 2};
    const void *roots = take(call, array, SAMPLES, 2, shape);
    ptrdiff_t rest = *count = shape[0];
    for (int prime = 2; prime <= 5; prime++)
        while (rest > 1 && rest % prime == 0) rest /= prime;
    require(call, rest == 1, "a size has a prime factor above 5");
    return roots;
}

static PyObject *transform_rows(PyObject *module, PyObject *args)
{
    PyObject *roots, *samples, *spectrum;
    Rows r = {0};
    if (!PyArg_ParseTuple(args, "OOOnp", &roots, &samples, &spectrum, &r.top, &r.inverse)) return NULL;
    Call call = {0};
    r.roots = take_roots(&call, roots, &r.width);
    r.panels = r.width / 2 / LANES + 1;
    Py_ssize_t shape[] = {-1, r.width}, spectrum_shape[] = {r.panels, -1, 2 * LANES};
    r.samples = take(&call, samples, WRITABLE, 2, shape);
    r.spectrum = take(&call, spectrum, WRITABLE, 3, spectrum_shape);
    r.height = shape[0], r.depth = spectrum_shape[1];
    require(&call, r.width % 2 == 0, "the width is odd");
    require_within(&call, (Span){0, r.top}, r.depth - (r.height + LANES - 1) / LANES * LANES);
    r.scratch = scratch(&call, 3 * LANES, (2 * r.panels + 1) * LANES);
    RUN(call, loops->transform_rows(&r))
    return finish(&call);
}

static PyObject *solve_panels(PyObject *module, PyObject *args)
{
    PyObject *roots, *gain, *pull, *spectrum, *s_spectrum = NULL, *blur = NULL;
    Span panels;
    if (!PyArg_ParseTuple(args, "(nn)OOOO|OO", &panels.start, &panels.stop, &roots, &gain, &pull,
                          &spectrum, &s_spectrum, &blur))
        return NULL;
    Call call = {0};
    Panels p = {0};
    Py_ssize_t shape[] = {-1, -1, LANES};
    p.roots = take_roots(&call, roots, &p.height);
    p.gain = take(&call, gain, SAMPLES, 3, shape);
    p.depth = shape[1], shape[2] *= 2;
    p.pull = take(&call, pull, SAMPLES, 3, shape);
    p.spectrum = take(&call, spectrum, WRITABLE, 3, shape);
    if (blur) {
        p.s_spectrum = take(&call, s_spectrum, WRITABLE, 3, shape);
        p.blur = take(&call, blur, SAMPLES, 3, shape);
    }
    require_within(&call, (Span){0, p.height}, p.depth);
    require_within(&call, panels, shape[0]);
    p.scratch = scratch(&call, (blur ? 8 : 4) * LANES, p.height);
    RUN(call, loops->solve_panels(&p, panels))
    return finish(&call);
}

static PyObject *data_step(PyObject *module, PyObject *args)
{
    PyObject *target, *blurred, *data;
    double share, rho;
    if (!PyArg_ParseTuple(args, "OOOdd", &target, &blurred, &data, &share, &rho)) return NULL;
    Call call = {0};
    Py_ssize_t shape[] = {-1, -1};
    void *s = take(&call, target, WRITABLE, 2, shape);
    const void *v = take(&call, blurred, SAMPLES, 2, shape), *f = take(&call, data, SAMPLES, 2, shape);
    RUN(call, loops->data_step(s, v, f, shape[0] * shape[1], share, rho))
    return finish(&call);
}

static PyObject *ssim(PyObject *module, PyObject *args)
{
    PyObject *first, *second, *window;
    double range, sum = 0;
    if (!PyArg_ParseTuple(args, "OOOd", &first, &second, &window, &range)) return NULL;
    Call call = {0};
    Py_ssize_t shape[] = {-1, -1}, count[] = {SSIM_TAPS};
    const void *a = take(&call, first, SAMPLES, 2, shape), *b = take(&call, second, SAMPLES, 2, shape);
    const void *taps = take(&call, window, SAMPLES, 1, count);
    require(&call, shape[0] >= SSIM_TAPS && shape[1] >= SSIM_TAPS, "the images are too small");
    void *lines = scratch(&call, 4 * (SSIM_TAPS + 1), shape[1]);
    RUN(call, sum = loops->ssim(a, b, shape[0], shape[1], taps, range, lines))
    Py_XDECREF(finish(&call));
    return call.failed ? NULL : PyFloat_FromDouble(sum);
}

#define METHOD(name) {#name, name, METH_VARARGS, NULL}
static PyMethodDef methods[] = {
    METHOD(sweep), METHOD(measure), METHOD(dual_step), METHOD(divergence), METHOD(transform_rows),
    METHOD(solve_panels), METHOD(data_step), METHOD(ssim), {NULL, NULL, 0, NULL},
};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_kernels", .m_methods = methods};

PyMODINIT_FUNC PyInit__kernels(void)
{
    PyObject *module = PyModule_Create(&definition);
    if (module && (PyModule_AddIntMacro(module, PAD) || PyModule_AddIntMacro(module, LANES)))
        Py_CLEAR(module);
    return module;
}
