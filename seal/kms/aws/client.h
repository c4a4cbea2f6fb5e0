/* What the files of the AWS KMS client share. */
#pragma once

#include "seal/kms/web_client.h"

typedef struct {
    const Json *options;
    bool as_server;
    WebClient *web;
} AwsClient;

/* Credentials have the members AccessKeyId, SecretAccessKey, SessionToken and Region. */
RESULT aws_find_credentials(const KmsCall *call, Credentials *out);

/* The address of "kms" or "sts": the option, the variables, or else the region's own. */
Str aws_endpoint(const KmsCall *call, const char *service, const char *option, const char *variables, Str region);

/* Adds Signature Version 4 to a POST without a query. It covers every header. */
RESULT aws_sign(Arena *arena, const Json *credentials, const char *service, Time now, HttpCall *request);

/* A profile's settings, from the shared credentials file and the config file; NULL if neither has it. */
RESULT aws_read_profile(Arena *arena, const Json *options, Str name, const Json **out);

/* What the metadata services give: a container's credentials, and an instance's credentials and region. */
bool aws_in_container(void);
RESULT aws_container_credentials(const KmsCall *call, const Json **out);
RESULT aws_instance_credentials(const KmsCall *call, const Json **out);
RESULT aws_instance_region(const KmsCall *call, Str *out);
