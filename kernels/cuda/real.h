// The numbers that a GPU computes with.

#include "numbers/scalar.h"
