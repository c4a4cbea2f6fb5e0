/* The clients of key services. The parts: an object of options and variables, with the `provider` and the `call`; what
 * every file holds, such as AWS's profiles or Google's credentials; then the replies of the services. */
#include "seal/kms/kms.h"
#include "tests/fuzz/confine.h"
#include "tests/fuzz/replies.h"

MUTATE_AS_JSON

/* As a configuration gives them: text that ends in a NUL. */
static const Json *strings_of(Arena *arena, const Json *object)
{
    Json *strings = json_new_object(arena);
    JSON_EACH_MEMBER (member, object)
        json_set_key(strings, member->key, json_new_str(arena, str_copy(arena, json_as_str(member->value))));
    return strings;
}

static RESULT use(const KmsProvider *provider, const KmsCall *call, Str *out)
{
    const Str wanted = json_get_str(call->key, "call");
    const KmsSigning signing = {STR("input"), .hash = STR("sha2-256"), .jws = json_get(call->key, "jws") != NULL};
    if (provider->sign != NULL && str_is(wanted, "sign"))
        return provider->sign(call, &signing, out);
    if (provider->sign != NULL && str_is(wanted, "verify"))
        return provider->verify(call, &signing, STR("signature"), &(bool){false});
    return (str_is(wanted, "decrypt") ? provider->decrypt : provider->encrypt)(call, STR(MARKER), STR("bound"), out);
}

void fuzz_one(Arena *arena, Str input)
{
    const Json *options = NULL;
    if (failed(json_parse(arena, next_part(arena, &input), NULL, &options)))
        return;
    confined_variables = options = strings_of(arena, options);
    confined_file = next_part(arena, &input);
    replies_left = input;
    const KmsProvider *provider = kms_provider(json_get_str(options, "provider"));
    KmsCall call = {.key = options, .arena = arena, .deadline = clock_monotonic() + HOUR, .version = &(uint64_t){0}};
    if (provider == NULL || provider == &KMS_PKCS11 || failed(provider->check_key(arena, options)) ||
        failed(provider->open(arena, options, json_get(options, "tenant") == NULL, &call.client)))
        return;

    /* Only what the operator wrote may come back in an error. The second call finds the first's credentials. */
    const bool may_quote = has_marker(json_to_text(arena, options)) || has_marker(confined_file);
    for (int i = 0; i < 2; i++) {
        Str out = STR_EMPTY;
        if (failed(use(provider, &call, &out)))
            CHECK(error_message()[0] != '\0' && (may_quote || !has_marker(str_of(error_message()))));
        else
            (void)exact_copy(arena, out);
    }
}
