/* The loops, for the vector unit that the compiler's flags allow. The including file names them. */
#include <float.h>

#include "vectors.h"

#include "lanes.h"
#include "match.h"
#include "ridge.h"
#include "shrink.h"

const Loops LOOPS = {match, shrink, ridge};
