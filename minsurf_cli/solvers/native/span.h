#ifndef MINSURF_SPAN_H
#define MINSURF_SPAN_H
#include <stddef.h>

/* The indices from `start` up to, but without, `stop`. */
typedef struct { ptrdiff_t start, stop; } Span;
#endif
