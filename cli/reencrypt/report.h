/* Prints the results of scans on standard output. */
#pragma once

#include "cli/reencrypt/column_scan.h"

void report_rewrapping(const ReencryptJob *job, const Column *column, RowCounts row_counts);

/* Also stores the survey with the key. Sets `usage` as remote_key_report does. */
RESULT report_survey(const ReencryptJob *job, Arena *arena, const Column *column, const Outcome *outcome,
                     const Json **usage);

/* Says which versions can go, by all the surveys that the key's usage holds. */
void report_verdict(const Json *usage);
