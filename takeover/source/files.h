/* The rows of OpenBao's `file` storage. The server that owns the folder must have been stopped. */
#pragma once

#include "takeover/source/source.h"

/* Reads all of the folder, and fails with ERR_INVALID, naming the file, if one is damaged. The caller closes the
 * source.
 */
RESULT files_source_open(const char *path, Source **out);
