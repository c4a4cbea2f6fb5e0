#include "tests/fuzz/confine.h"

#include <curl/curl.h>
#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <netdb.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "tests/fuzz/fuzz.h"

/* These take the place of the calls that meson.build lists. */
int __wrap_open64(const char *path, int flags, ...);
int __wrap_glob64(const char *pattern, int flags, void *on_error, void *found);
int __wrap_getaddrinfo(const char *host, const char *service, const void *hints, void *found);
CURLcode __wrap_curl_easy_perform(CURL *curl);
void *__wrap_PQconnectStart(const char *options);
void *__wrap_dlopen(const char *path, int flags);
char *__wrap_getenv(const char *name);
Time __wrap_clock_now(void);
int __wrap_RAND_bytes_ex(void *library, uint8_t *out, size_t count, unsigned strength);

_Atomic Time confined_time = START_SECONDS * SECOND;
Str confined_file;
const Json *confined_variables;
const char *confined_folder;

static int open_made_up_file(void)
{
    const int file = memfd_create("made up", MFD_CLOEXEC);
    CHECK(pwrite(file, confined_file.ptr, confined_file.len, 0) == (ssize_t)confined_file.len);
    return file;
}

int __wrap_open64(const char *path, int flags, ...)
{
    const bool is_zone = str_starts(str_of(path), STR("/usr/share/zoneinfo/")) && strchr(path, '.') == NULL;
    const bool only_reads = (flags & (O_ACCMODE | O_CREAT)) == O_RDONLY;
    if (only_reads && (is_zone || (confined_folder != NULL && strcmp(path, confined_folder) == 0)))
        return openat(AT_FDCWD, path, flags);
    if (only_reads && confined_file.len > 0)
        return open_made_up_file();
    errno = ENOENT;
    return -1;
}

int __wrap_glob64(UNUSED const char *pattern, UNUSED int flags, UNUSED void *on_error, UNUSED void *found)
{
    return GLOB_NOMATCH;
}

int __wrap_getaddrinfo(UNUSED const char *host, UNUSED const char *service, UNUSED const void *hints,
                       UNUSED void *found)
{
    return EAI_NONAME;
}

CURLcode __wrap_curl_easy_perform(UNUSED CURL *curl)
{
    return CURLE_COULDNT_CONNECT;
}

void *__wrap_PQconnectStart(UNUSED const char *options)
{
    return NULL;
}

void *__wrap_dlopen(UNUSED const char *path, UNUSED int flags)
{
    return NULL;
}

char *__wrap_getenv(const char *name)
{
    const Json *value = json_get(confined_variables, name);
    return json_kind(value) == JSON_STRING ? (char *)value->text.ptr : NULL;
}

Time __wrap_clock_now(void)
{
    return confined_time;
}

int __wrap_RAND_bytes_ex(UNUSED void *library, uint8_t *out, size_t count, UNUSED unsigned strength)
{
    static _Thread_local uint64_t state;
    for (size_t i = 0; i < count; i++)
        out[i] = (uint8_t)next_chance(&state);
    return 1;
}

void confine_process(void)
{
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_socket, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EACCES),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    const struct sock_fprog filter = {COUNT_OF(steps), steps};
    CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 && prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) == 0);
    CHECK(socket(AF_INET, SOCK_STREAM, 0) < 0 && errno == EACCES);
    CHECK(open("/dev/null", O_RDONLY | O_CLOEXEC) < 0);
}
