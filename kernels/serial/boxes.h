#include "cpu/boxes.h"
