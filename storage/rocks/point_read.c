#include "storage/rocks/point_read.h"

__thread struct point_read *point_read_current;
