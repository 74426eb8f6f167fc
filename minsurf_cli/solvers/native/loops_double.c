/* The loops in double, for any processor. */
#define real double
#define LOOPS loops_double
#include "loops.h"
