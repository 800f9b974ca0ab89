/*
 * Lets a mapper replace C++'s global operator new and delete, as a program may.
 *
 * libstdc++ must then use the replacements too, or one side would free what the other allocated.
 * It binds to the first definition in the process, so the worker defines every such operator, and
 * passes each call on to libstdc++ or to the mapper.
 */
#pragma once

#include <stdbool.h>

bool operators_is_replaceable(const char *name);
/* After linking and before the mapper runs. The worker frees no C++ object after that. */
void operators_replace(const char *name, void *function);
