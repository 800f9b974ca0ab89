#include "jobd/jobs/map/task_list.h"

static struct task *insert(struct task_list *list, size_t at)
{
    list->tasks =
        memory_reserve(list->tasks, &list->capacity, list->count + 1, sizeof *list->tasks);
    memmove(list->tasks + at + 1, list->tasks + at, (list->count++ - at) * sizeof *list->tasks);
    list->tasks[at] = (struct task){0};
    return &list->tasks[at];
}

struct task *task_list_add(struct task_list *list)
{
    return insert(list, list->count);
}

void task_list_drop_done(struct task_list *list)
{
    for (size_t i = 0; i < list->done; i++) {
        range_fini(&list->tasks[i].range);
        if (list->input != NULL && list->tasks[i].ends_split) {
            client_input_release(list->input, &list->tasks[i].sent);
        }
    }
    list->count -= list->done;
    if (list->count > 0) {
        memmove(list->tasks, list->tasks + list->done, list->count * sizeof *list->tasks);
    }
    list->done = 0;
}

void task_list_fini(struct task_list *list)
{
    list->done = list->count;
    task_list_drop_done(list);
    free(list->tasks);
}

void task_list_cut_out(struct task_list *list, struct slice key)
{
    struct task *before = insert(list, list->done);
    struct task *after = before + 1;
    *before = (struct task){.split = after->split, .place = after->place, .sent = after->sent};
    range_init_copy(&before->range, &after->range);
    range_end_before(&before->range, key);
    range_start_after(&after->range, key);
}
