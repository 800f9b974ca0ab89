#include "storage/catalog/catalog.h"

#include "storage/catalog/description.h"
#include "storage/catalog/names.h"
#include "storage/write/refit.h"

void catalog_init(struct catalog *catalog, struct store *store, struct ledger *ledger)
{
    *catalog = (struct catalog){.store = store, .ledger = ledger};
    pthread_mutex_init(&catalog->naming, NULL);
    pthread_mutex_init(&catalog->cache_lock, NULL);
    store_guard_creation(store, names_check_creation, catalog);
    store_greet_tables(store, refit_earlier_format);
}

void catalog_fini(struct catalog *catalog)
{
    description_clear_cache(catalog);
}
