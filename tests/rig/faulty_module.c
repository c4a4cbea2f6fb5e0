/* A PKCS#11 module that hands everything to REAL_MODULE, but misbehaves while certain files exist in FAULTS. */
#include <dlfcn.h>
#include <fcntl.h>
#include <p11-kit/pkcs11.h>
#include <stdbool.h>
#include <unistd.h>

#define AEAD_DECRYPT_FAILED 0x42UL

static CK_FUNCTION_LIST *real;
static CK_FUNCTION_LIST ours;

static CK_RV decrypt_init(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key)
{
    while (access(FAULTS "/hang", F_OK) == 0)
        usleep(10000);
    if (unlink(FAULTS "/lose-session") == 0)
        real->C_CloseSession(session);
    return access(FAULTS "/lose-device", F_OK) == 0 ? CKR_DEVICE_REMOVED : real->C_DecryptInit(session, mechanism, key);
}

/* As a module of version 3.0 may report a forgery. */
static CK_RV decrypt(CK_SESSION_HANDLE session, CK_BYTE *input, CK_ULONG size, CK_BYTE *output, CK_ULONG *length)
{
    return access(FAULTS "/refuse-tag", F_OK) == 0 ? AEAD_DECRYPT_FAILED
                                                   : real->C_Decrypt(session, input, size, output, length);
}

/* Always one at a time, which the standard allows. */
static CK_RV find_objects(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE *found, CK_ULONG room, CK_ULONG *count)
{
    return real->C_FindObjects(session, found, room > 0, count);
}

/* The device is found again only when the module starts again. */
static CK_RV finalize(void *reserved)
{
    unlink(FAULTS "/lose-device");
    return real->C_Finalize(reserved);
}

static bool count_in(const char *path)
{
    const int tally = open(path, O_WRONLY | O_APPEND | O_CREAT, 0600);
    const ssize_t written = write(tally, ".", 1);
    close(tally);
    return written == 1;
}

static CK_RV open_session(CK_SLOT_ID slot, CK_FLAGS flags, void *context, CK_NOTIFY notify, CK_SESSION_HANDLE *out)
{
    const bool writes = (flags & CKF_RW_SESSION) != 0;
    if (access(writes ? FAULTS "/write-protected" : FAULTS "/no-read-only-sessions", F_OK) == 0)
        return writes ? CKR_TOKEN_WRITE_PROTECTED : CKR_ARGUMENTS_BAD;
    return count_in(FAULTS "/sessions") ? real->C_OpenSession(slot, flags, context, notify, out) : CKR_GENERAL_ERROR;
}

static CK_RV login(CK_SESSION_HANDLE session, CK_USER_TYPE user, CK_UTF8CHAR *pin, CK_ULONG length)
{
    while (access(FAULTS "/hang-in-login", F_OK) == 0)
        usleep(10000);
    return count_in(FAULTS "/logins") ? real->C_Login(session, user, pin, length) : CKR_GENERAL_ERROR;
}

__attribute__((constructor)) static void load(void)
{
    ((CK_C_GetFunctionList)dlsym(dlopen(REAL_MODULE, RTLD_NOW), "C_GetFunctionList"))(&real);
    ours = *real;
    ours.C_DecryptInit = decrypt_init;
    ours.C_Decrypt = decrypt;
    ours.C_FindObjects = find_objects;
    ours.C_Finalize = finalize;
    ours.C_Login = login;
    ours.C_OpenSession = open_session;
}

CK_RV C_GetFunctionList(CK_FUNCTION_LIST **out)
{
    *out = &ours;
    return CKR_OK;
}
