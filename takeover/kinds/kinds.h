/* The kinds that the files of this folder define. */
#pragma once

#include "takeover/kinds/kind.h"
