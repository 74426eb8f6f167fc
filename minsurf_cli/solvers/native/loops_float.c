/* The loops in float, for any processor. */
#define real float
#define LOOPS loops_float
#include "loops.h"
