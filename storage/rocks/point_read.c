#include "storage/rocks/point_read.h"

__thread const struct point_read *point_read_current;
