// The numbers that a CPU computes with.

#include "numbers/pack.h"
#include "numbers/pack_math.h"
