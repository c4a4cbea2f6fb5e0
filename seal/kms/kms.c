#include "seal/kms/kms.h"

#include <stdio.h>
#include <stdlib.h>

const KmsProvider *kms_provider(Str name)
{
    static const KmsProvider *const PROVIDERS[] = {&KMS_AWS, &KMS_GOOGLE, &KMS_PKCS11, &KMS_TRANSIT};
    for (size_t i = 0; i < COUNT_OF(PROVIDERS); i++) {
        if (str_is(name, PROVIDERS[i]->name))
            return PROVIDERS[i];
    }
    return NULL;
}

const KmsOption *kms_option(const KmsProvider *provider, Str name)
{
    KMS_EACH_OPTION (option, provider) {
        if (str_is(name, option->name))
            return option;
    }
    return NULL;
}

static Str variable(const char *prefix, Str rest)
{
    char name[128];
    return snprintf(name, sizeof name, "%s%.*s", prefix, STR_ARG(rest)) > 0 ? str_of(getenv(name)) : STR_EMPTY;
}

Str kms_variable(const char *names)
{
    Str value = STR_EMPTY;
    Str name;
    for (Str rest = str_of(names); value.len == 0 && str_next(&rest, ',', &name);) {
        value = variable("", name);
        if (value.len == 0 && str_starts(name, STR("BAO_")))
            value = variable("VAULT_", str_without_prefix(name, STR("BAO_")));
    }
    return value;
}

Str kms_option_or_variable(const Json *options, const char *name, const char *variables)
{
    const Str value = json_get_str(options, name);
    return value.len > 0 ? value : kms_variable(variables);
}
