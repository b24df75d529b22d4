// The lanes of a search, which its libraries share. A map's nodes are read for four at a time.

#include "generated/switches.h"

#if !defined(__AVX__) && !defined(__AVX512F__)
#undef GP_PARTS
#define GP_PARTS 2
#endif
