/* The node's audit devices: those of its configuration, and those that the API has stored. */
#pragma once

#include "server/audit/settings.h"
#include "server/config/config.h"

#define AUDIT_MAX_DEVICES 16

typedef struct Audit Audit;

/* What follows from the test entry that a device is sent when it is enabled. */
typedef enum {
    DEVICE_TEST_SKIPPED,
    DEVICE_TEST_MAY_FAIL, /* a failure is logged, and the device is enabled all the same */
    DEVICE_TEST_MUST_PASS,
} DeviceTest;

/* Opens and tests the configuration's devices. A failure names the block. */
RESULT audit_new(const Config *config, DeviceTest test, Audit **out);
void audit_free(Audit *audit);

/* Adds, replaces and removes devices to match a configuration that was read again, or on failure changes nothing. */
RESULT audit_configure(Audit *audit, const Config *config);

/* Has every device reopen its file or socket, for log rotation. */
void audit_reopen(Audit *audit);

/* Brings the stored devices up to date with the settings. If they are behind, the transaction must be able to wait. */
RESULT audit_catch_up(Audit *audit, Txn *txn, const AuditSettings *settings);

/* The specs of the configuration's devices, by path, in the arena. */
Json *audit_configured_devices(Audit *audit, Arena *arena);

/* Fails unless the configuration lets the API make a device with these options. */
RESULT audit_check_api_creation(const Audit *audit, const Json *options);
