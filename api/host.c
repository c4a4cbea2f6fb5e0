#include "api/host.h"

Duration mount_default_ttl(const Host *host, const Mount *mount)
{
    return mount != NULL && mount->default_ttl > 0 ? mount->default_ttl : host->default_ttl;
}

Duration mount_max_ttl(const Host *host, const Mount *mount)
{
    return mount != NULL && mount->max_ttl > 0 ? mount->max_ttl : host->max_ttl;
}
