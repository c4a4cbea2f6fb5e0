/* Modules, tokens and sessions. No session outlives its operation, so none is ever stale. */
#include <dlfcn.h>
#include <stdlib.h>

#include "base/crypto/crypto.h"
#include "seal/kms/pkcs11/client.h"

#define MAX_SLOTS 4096

/*
 * A login holds for every session that the process has on a token, and while it holds the module accepts any PIN. So
 * the PIN that the module did check is remembered, and later PINs are compared with it. The last PIN that it refused is
 * remembered too, or concurrent calls would each use up one of the few tries that a token allows.
 */
typedef struct Login {
    CK_SLOT_ID slot;
    pthread_mutex_t mutex;
    uint8_t pin_hash[SHA256_SIZE];
    uint8_t refused_hash[SHA256_SIZE];
    Duration refused_at;
    struct Login *next;
} Login;

/* Once loaded, a module stays for good: a thread may be stuck in it. */
typedef struct Module {
    CK_FUNCTION_LIST *functions;
    pthread_rwlock_t in_use; /* held for writing to start it again */
    pthread_mutex_t starting;
    bool is_started;
    Login *logins;
    struct Module *next;
} Module;

static pthread_mutex_t lists_mutex = PTHREAD_MUTEX_INITIALIZER;
static Module *modules;

#define CODE(code, kind)  \
    {                     \
        code, #code, kind \
    }

static const struct {
    CK_RV code;
    const char *name;
    ErrorKind kind;
} CODES[] = {
    CODE(CKR_PIN_INCORRECT, ERR_DENIED),
    CODE(CKR_PIN_INVALID, ERR_DENIED),
    CODE(CKR_PIN_LEN_RANGE, ERR_DENIED),
    CODE(CKR_PIN_LOCKED, ERR_INVALID),
    CODE(CKR_PIN_EXPIRED, ERR_INVALID),
    CODE(CKR_ARGUMENTS_BAD, ERR_INVALID),
    CODE(CKR_DATA_INVALID, ERR_INVALID),
    CODE(CKR_DATA_LEN_RANGE, ERR_INVALID),
    CODE(CKR_ENCRYPTED_DATA_INVALID, ERR_INVALID),
    CODE(CKR_ENCRYPTED_DATA_LEN_RANGE, ERR_INVALID),
    CODE(CKR_KEY_FUNCTION_NOT_PERMITTED, ERR_INVALID),
    CODE(CKR_KEY_SIZE_RANGE, ERR_INVALID),
    CODE(CKR_KEY_TYPE_INCONSISTENT, ERR_INVALID),
    CODE(CKR_MECHANISM_INVALID, ERR_INVALID),
    CODE(CKR_MECHANISM_PARAM_INVALID, ERR_INVALID),
    CODE(CKR_GENERAL_ERROR, ERR_UNAVAILABLE),
    CODE(CKR_FUNCTION_FAILED, ERR_UNAVAILABLE),
    CODE(CKR_DEVICE_ERROR, ERR_UNAVAILABLE),
    CODE(CKR_DEVICE_REMOVED, ERR_UNAVAILABLE),
    CODE(CKR_SESSION_HANDLE_INVALID, ERR_UNAVAILABLE),
    CODE(CKR_TOKEN_NOT_PRESENT, ERR_UNAVAILABLE),
};

Result pkcs11_check(CK_RV code, const char *function)
{
    for (size_t i = 0; i < COUNT_OF(CODES); i++)
        ENSURE(code != CODES[i].code, CODES[i].kind, "%s: %s", function, CODES[i].name);
    ENSURE(code == CKR_OK, ERR_UNAVAILABLE, "%s: error 0x%lx", function, code);
    return OK;
}

/* Modules */

/* Two paths may lead to one library, so a module is known by its functions. */
static RESULT load_module(const char *path, Module **out)
{
    void *library = dlopen(path, RTLD_NOW | RTLD_LOCAL | RTLD_NODELETE);
    ENSURE(library != NULL, ERR_INTERNAL, "cannot load the module: %s", dlerror());
    const CK_C_GetFunctionList get_functions = (CK_C_GetFunctionList)dlsym(library, "C_GetFunctionList");
    dlclose(library);
    CK_FUNCTION_LIST *functions = NULL;
    ENSURE(get_functions != NULL && get_functions(&functions) == CKR_OK && functions != NULL, ERR_INTERNAL,
           "the library is not a PKCS#11 module");

    HOLD_MUTEX(&lists_mutex);
    for (*out = modules; *out != NULL; *out = (*out)->next) {
        if ((*out)->functions == functions)
            return OK;
    }
    *out = malloc(sizeof **out);
    ENSURE_ALLOCATED(*out);
    **out = (Module){functions, PTHREAD_RWLOCK_INITIALIZER, PTHREAD_MUTEX_INITIALIZER, .next = modules};
    modules = *out;
    return OK;
}

static RESULT start_module(Module *module)
{
    HOLD_MUTEX(&module->starting);
    if (module->is_started)
        return OK;
    CK_C_INITIALIZE_ARGS arguments = {.flags = CKF_OS_LOCKING_OK};
    const CK_RV code = module->functions->C_Initialize(&arguments);
    module->is_started = code == CKR_OK || code == CKR_CRYPTOKI_ALREADY_INITIALIZED;
    return module->is_started ? OK : pkcs11_check(code, "C_Initialize");
}

/* Many modules find a device that has come back only when they start. */
static void stop_if_idle(Module *module)
{
    if (pthread_rwlock_trywrlock(&module->in_use) != 0)
        return;
    if (module->is_started)
        module->functions->C_Finalize(NULL);
    module->is_started = false;
    pthread_rwlock_unlock(&module->in_use);
}

/* Tokens */

/* The token's fields are padded with spaces. An option that is not set matches anything. */
static bool field_matches(const Json *options, const char *name, const CK_UTF8CHAR *field, size_t size)
{
    const Str wanted = json_get_str(options, name);
    return wanted.len == 0 || str_eq(wanted, str_trim(str_bytes(field, strnlen((const char *)field, size))));
}

static bool token_matches(CK_FUNCTION_LIST *module, const Json *options, CK_SLOT_ID slot)
{
    CK_SLOT_ID wanted = 0;
    if (pkcs11_parse_number(json_get_str(options, "slot"), &wanted) && slot != wanted)
        return false;
    CK_TOKEN_INFO token;
    return module->C_GetTokenInfo(slot, &token) == CKR_OK &&
           field_matches(options, "token_label", token.label, sizeof token.label) &&
           field_matches(options, "serial", token.serialNumber, sizeof token.serialNumber);
}

static RESULT find_slot(Arena *arena, CK_FUNCTION_LIST *module, const Json *options, CK_SLOT_ID *out)
{
    CK_ULONG count = 0;
    GUARD(PKCS11_CALL(module, C_GetSlotList, CK_TRUE, NULL, &count));
    const CK_ULONG room = count < MAX_SLOTS ? count + 1 : MAX_SLOTS;
    CK_SLOT_ID *slots = ARENA_ARRAY(arena, CK_SLOT_ID, room);
    ENSURE_ALLOCATED(slots);
    count = room;
    GUARD(PKCS11_CALL(module, C_GetSlotList, CK_TRUE, slots, &count));
    size_t matches = 0;
    for (CK_ULONG i = 0; i < count && i < room; i++) {
        if (token_matches(module, options, slots[i]) && matches++ == 0)
            *out = slots[i];
    }
    ENSURE(matches > 0, ERR_UNAVAILABLE, "no token has that slot, label or serial");
    ENSURE(matches == 1, ERR_INVALID, "several tokens have that label");
    return OK;
}

static Login *login_of(Module *module, CK_SLOT_ID slot)
{
    HOLD_MUTEX(&lists_mutex);
    for (Login *login = module->logins; login != NULL; login = login->next) {
        if (login->slot == slot)
            return login;
    }
    Login *login = malloc(sizeof *login);
    if (login != NULL) {
        *login = (Login){slot, PTHREAD_MUTEX_INITIALIZER, .next = module->logins};
        module->logins = login;
    }
    return login;
}

static bool is_same_hash(const uint8_t a[static SHA256_SIZE], const uint8_t b[static SHA256_SIZE])
{
    return crypto_equal(str_bytes(a, SHA256_SIZE), str_bytes(b, SHA256_SIZE));
}

static RESULT log_in(Module *module, CK_SLOT_ID slot, CK_SESSION_HANDLE session, const Pkcs11Task *task)
{
    const Str pin = json_get_str(task->options, "pin");
    Login *login = login_of(module, slot);
    ENSURE_ALLOCATED(login);
    uint8_t hash[SHA256_SIZE];
    GUARD(sha256(pin, hash));
    HOLD_MUTEX(&login->mutex);
    if (login->refused_at >= task->opened_at && is_same_hash(hash, login->refused_hash))
        return pkcs11_check(CKR_PIN_INCORRECT, "C_Login");
    const CK_RV code = module->functions->C_Login(session, CKU_USER, (CK_UTF8CHAR *)pin.ptr, pin.len);
    if (code == CKR_USER_ALREADY_LOGGED_IN)
        return pkcs11_check(is_same_hash(hash, login->pin_hash) ? CKR_OK : CKR_PIN_INCORRECT, "C_Login");
    const Result result = pkcs11_check(code, "C_Login");
    if (!failed(result))
        memcpy(login->pin_hash, hash, sizeof hash);
    if (result.kind == ERR_DENIED) {
        memcpy(login->refused_hash, hash, sizeof hash);
        login->refused_at = clock_monotonic();
    }
    return result;
}

/* Nothing is written, but some tokens open no read-only session. One that is write-protected opens no other. */
static RESULT open_session(CK_SLOT_ID slot, Pkcs11Session *session)
{
    const CK_C_OpenSession open = session->module->C_OpenSession;
    const CK_RV read_write = open(slot, CKF_SERIAL_SESSION | CKF_RW_SESSION, NULL, NULL, &session->handle);
    const CK_RV code = read_write == CKR_OK ? CKR_OK : open(slot, CKF_SERIAL_SESSION, NULL, NULL, &session->handle);
    return pkcs11_check(code == CKR_OK || read_write == CKR_TOKEN_WRITE_PROTECTED ? code : read_write, "C_OpenSession");
}

Result pkcs11_in_session(Arena *arena, const Pkcs11Task *task, bool afresh, Str *out)
{
    Module *module = NULL;
    GUARD(load_module(str_copy(arena, json_get_str(task->options, "lib")).ptr, &module));
    if (afresh)
        stop_if_idle(module);
    HOLD_READ_LOCK(&module->in_use);
    GUARD(start_module(module));
    CK_SLOT_ID slot = 0;
    GUARD(find_slot(arena, module->functions, task->options, &slot));

    Pkcs11Session session = {.module = module->functions, .arena = arena};
    GUARD(open_session(slot, &session));
    Result result = log_in(module, slot, session.handle, task);
    if (!failed(result))
        result = task->run(&session, task, out);
    session.module->C_CloseSession(session.handle);
    return result;
}
