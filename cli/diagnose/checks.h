/* The checks of `coffer operator diagnose`. None changes a file or a row, takes a lock that a server wants, or sends an
 * audit entry. Each adds to the findings, under the section that its caller has set. */
#pragma once

#include "cli/diagnose/findings.h"
#include "server/config/config.h"
#include "storage/store.h"

void check_system(Findings *findings);

/*
 * Checks the settings that parse but that the server would refuse at start, outside the blocks that have a check of
 * their own.
 */
void check_settings(Findings *findings, const Config *config);

/* Returns the store, for the caller to read and close, or NULL if there is none to read. Call it before any thread has
 * been started. */
MUST_USE Store *check_storage(Findings *findings, const Config *config);

/* Without a store, a seal can only show that it works, and not that it holds the root key. */
void check_seals(Findings *findings, const Config *config, Store *store);

void check_listeners(Findings *findings, const Config *config);
void check_certificate(Findings *findings, const Config *config, const ListenerConfig *listener);

void check_audit(Findings *findings, const Config *config);

/* Each fails unless this user could write there, creating the folders that are missing. */
RESULT probe_folder(Arena *arena, Str path);
RESULT probe_file(Arena *arena, Str path);
/* The same for file_write, which needs the folder to be there. */
RESULT probe_replacement(Arena *arena, Str path);

/* Warns if every user of the machine may read the file. */
void check_is_private(Findings *findings, Str path);
