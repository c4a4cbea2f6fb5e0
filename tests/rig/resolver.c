/* Preloaded into a server: the name db.test has the addresses that the file $DB_TEST_ADDRESSES lists at that moment. */
#include <dlfcn.h>
#include <netdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): the C library's names are reserved */
int getaddrinfo(const char *name, const char *service, const struct addrinfo *hints, struct addrinfo **out)
{
    __typeof__(getaddrinfo) *real = dlsym(RTLD_NEXT, "getaddrinfo");
    if (name == NULL || strcmp(name, "db.test") != 0)
        return real(name, service, hints, out);
    FILE *file = fopen(getenv("DB_TEST_ADDRESSES"), "re");
    if (file == NULL)
        return EAI_NONAME;
    *out = NULL;
    struct addrinfo **end = out;
    for (char address[64]; fscanf(file, "%63s", address) == 1 && real(address, service, hints, end) == 0;) {
        while (*end != NULL)
            end = &(*end)->ai_next;
    }
    (void)fclose(file);
    return *out != NULL ? 0 : EAI_NONAME;
}
