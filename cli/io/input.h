/* Reads the input that arguments refer to: `-` is standard input, which can be read once, and `@name` is a file. */
#pragma once

#include "cli/core/invocation.h"

/* For the details of a command that calls input_data. */
#define INPUT_DATA_HELP                                                                                           \
    "A value of @file is that file's contents, byte for byte, and a value of - is standard input. Write \\@ for " \
    "a value that starts with @. A key that is given twice makes a list. By itself, @file or - gives a JSON object."

/* The object that the arguments from `first` on make: key=value, key=@file, key=-, @file or -. */
RESULT input_data(Invocation *invocation, size_t first, Json **out);

/* The same, but a value from a file or standard input is decoded and trimmed. */
RESULT input_credentials(Invocation *invocation, Json **out);

/* The text of the file `name`, or of standard input for `-`, decoded as file_read_text does. */
RESULT input_text(Invocation *invocation, Str name, Str *out);

bool input_can_ask(const Invocation *invocation);

/* A share, token or password, trimmed: `given`, or what that stands for. If it is empty, the user is asked. */
RESULT input_secret(Invocation *invocation, const char *label, Str given, Str *out);

/* clang-format off */
#define RESET_FLAG {"reset", NULL, NULL, "Drop the shares that have been given so far.", .member = "reset"}
/* clang-format on */

/*
 * A request's body with the flags that have a `member`. Unless -reset is given, its `key` is the share that the
 * argument stands for.
 */
RESULT input_share(Invocation *invocation, size_t index, Json **body);
