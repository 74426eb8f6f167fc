/* Checked access to the arrays that Python hands to an extension. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <string.h>

#include "span.h"

#define MAX_VIEWS 16

/* What one call holds. After a failure, the later checks do nothing. */
typedef struct {
    Py_buffer views[MAX_VIEWS];
    int held, failed;
    char type; /* 'f' or 'd', from the first array of samples */
    void *scratch;
} Call;

enum { SAMPLES = 0, DOUBLES = 1, WRITABLE = 2, INTEGERS = 4 /* int32 */ };

static inline int require(Call *call, int holds, const char *otherwise)
{
    if (!holds && !call->failed) {
        PyErr_SetString(PyExc_ValueError, otherwise);
        call->failed = 1;
    }
    return !call->failed;
}

/* The data of a C-contiguous array. Entries of `shape` below 0 are filled in; others must match. */
static inline void *take(Call *call, PyObject *array, int kind, int ndim, Py_ssize_t *shape)
{
    if (!require(call, call->held < MAX_VIEWS, "a call takes too many arrays")) return NULL;
    Py_buffer *view = &call->views[call->held];
    const int flags = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (kind & WRITABLE ? PyBUF_WRITABLE : 0);
    if (call->failed || (call->failed = PyObject_GetBuffer(array, view, flags) < 0)) return NULL;
    call->held++;
    const char type = view->format && strlen(view->format) == 1 ? view->format[0] : '?';
    if (!(kind & (DOUBLES | INTEGERS)) && !call->type) call->type = type == 'd' ? 'd' : 'f';
    const int suits = kind & INTEGERS ? (type == 'i' || type == 'l') && view->itemsize == 4
                                      : type == (kind & DOUBLES ? 'd' : call->type);
    if (!require(call, suits, "an array has the wrong type") ||
        !require(call, (size_t)view->buf % view->itemsize == 0, "an array is misaligned") ||
        !require(call, view->ndim == ndim && view->len > 0, "an array is empty or of wrong rank"))
        return NULL;
    for (int axis = 0; axis < ndim; axis++) {
        if (shape[axis] < 0) shape[axis] = view->shape[axis];
        require(call, shape[axis] == view->shape[axis], "an array has the wrong shape");
    }
    return view->buf;
}

static inline void require_within(Call *call, Span span, ptrdiff_t size)
{
    require(call, 0 <= span.start && span.start <= span.stop && span.stop <= size,
            "a range lies outside its array");
}

/* Lines that start on a cache line, and hold anything. */
static inline void *raw_scratch(Call *call, size_t lines, size_t width)
{
    if (call->failed) return NULL;
    const size_t bytes = width * (call->type == 'd' ? 8 : 4) + 64;
    call->scratch = lines <= (size_t)PY_SSIZE_T_MAX / bytes ? PyMem_Malloc(lines * bytes) : NULL;
    if ((call->failed = !call->scratch)) return PyErr_NoMemory();
    return (char *)call->scratch + (-(size_t)call->scratch & 63);
}

/* The same, zeroed. */
static inline void *scratch(Call *call, size_t lines, size_t width)
{
    void *start = raw_scratch(call, lines, width);
    return start ? memset(start, 0, lines * width * (call->type == 'd' ? 8 : 4)) : NULL;
}

static inline PyObject *finish(Call *call)
{
    while (call->held) PyBuffer_Release(&call->views[--call->held]);
    PyMem_Free(call->scratch);
    return call->failed ? NULL : Py_NewRef(Py_None);
}
