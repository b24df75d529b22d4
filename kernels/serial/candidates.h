#include "cpu/candidates.h"
