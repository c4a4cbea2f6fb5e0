#include <criterion/criterion.h>

#include "base/net/http_pool.h"

Test(http_pool, lends_what_it_kept_and_keeps_no_more_than_its_bound)
{
    HttpPool pool;
    http_pool_init(&pool, NULL, 1);
    HttpClient *first = NULL;
    HttpClient *second = NULL;
    cr_assert(!failed(http_pool_take(&pool, &first)) && !failed(http_pool_take(&pool, &second)));
    cr_expect_neq(first, second);

    const HttpClient *kept = first;
    http_pool_keep(&pool, &first);
    http_pool_keep(&pool, &second);
    cr_expect(first == NULL && second != NULL);
    http_client_free(second);

    cr_assert(!failed(http_pool_take(&pool, &first)));
    cr_expect_eq(first, kept);
    http_pool_keep(&pool, &first);
    http_pool_destroy(&pool);
}
