// Reads the tables, for one track.

#include "numbers/scalar_rows.h"
