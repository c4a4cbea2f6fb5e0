/* A PKCS#11 module that hands everything to REAL_MODULE, but misbehaves while certain files exist in FAULTS. */
#include <dlfcn.h>
#include <fcntl.h>
#include <p11-kit/pkcs11.h>
#include <unistd.h>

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

/* The device is found again only when the module starts again. */
static CK_RV finalize(void *reserved)
{
    unlink(FAULTS "/lose-device");
    return real->C_Finalize(reserved);
}

static CK_RV login(CK_SESSION_HANDLE session, CK_USER_TYPE user, CK_UTF8CHAR *pin, CK_ULONG length)
{
    const int tally = open(FAULTS "/logins", O_WRONLY | O_APPEND | O_CREAT, 0600);
    const ssize_t written = write(tally, ".", 1);
    close(tally);
    return written == 1 ? real->C_Login(session, user, pin, length) : CKR_GENERAL_ERROR;
}

__attribute__((constructor)) static void load(void)
{
    ((CK_C_GetFunctionList)dlsym(dlopen(REAL_MODULE, RTLD_NOW), "C_GetFunctionList"))(&real);
    ours = *real;
    ours.C_DecryptInit = decrypt_init;
    ours.C_Finalize = finalize;
    ours.C_Login = login;
}

CK_RV C_GetFunctionList(CK_FUNCTION_LIST **out)
{
    *out = &ours;
    return CKR_OK;
}
