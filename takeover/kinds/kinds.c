/* The list of all kinds. */
#include "takeover/kinds/kinds.h"

const Kind *const KINDS[] = {
    NULL,
};
