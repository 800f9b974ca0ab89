#include "tests/unit/scene.h"

#include "api/common/base/files.h"
#include "storage/tables/upkeep.h"
#include "tests/unit/unit.h"

void scene_init(struct scene *scene, const char *const *options)
{
    *scene = (struct scene){.folder = "/tmp/yakjob-unit-XXXXXX"};
    struct store_limits limits = {MIB, 64 * MIB, 4, 16 * MIB, false};
    struct slice_list pairs = {0};
    for (; *options != NULL; options++) {
        slice_list_add(&pairs, slice_of_text(*options));
    }
    struct operator_change change = {0};
    bool ok = mkdtemp(scene->folder) != NULL &&
              (scene->store = store_open(scene->folder, limits, &scene->error)) != NULL &&
              store_prepare(scene->store, &scene->error) &&
              store_configure(scene->store, 1, pairs.items, pairs.count, &change, &scene->error) &&
              (scene->table = store_acquire(scene->store, 1, &scene->error)) != NULL;
    slice_list_fini(&pairs);
    if (!ok) {
        abort();
    }
}

void scene_fini(struct scene *scene)
{
    table_release(scene->table);
    store_close(scene->store);
    CU_ASSERT(files_remove(scene->folder, &scene->error));
}

void scene_tune(struct scene *scene, const char *name, const char *value)
{
    char *problem = NULL;
    rocksdb_set_options(scene->table->database->db, 1, &name, &value, &problem);
    CU_ASSERT_PTR_NULL(problem);
}
