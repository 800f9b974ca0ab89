#include "jobd/jobs/map/census.h"

#include <search.h>

#include "api/common/base/text.h"
#include "api/common/records/schema.h"
#include "jit/protocol/messages.h"

struct seen_name {
    /* Both are owned. The table is as a message calls it. */
    struct slice table;
    struct slice name;
    /* SIGHTING_MEMBER for a member that a record had; else how far a name that was asked led. */
    enum sighting sighting;
};

/* At most MAX_SIGHTINGS. */
struct name_set {
    /* For tsearch. */
    void *tree;
    /* In the order added. */
    struct seen_name **all;
    size_t count;
    size_t capacity;
};

struct census {
    pthread_mutex_t lock;
    struct name_set asked;
    struct name_set members;
};

struct census *census_new(void)
{
    struct census *census = memory_new(1, sizeof *census);
    pthread_mutex_init(&census->lock, NULL);
    return census;
}

static void seen_name_free(void *item)
{
    struct seen_name *entry = item;
    free((void *)entry->table.data);
    free((void *)entry->name.data);
    free(entry);
}

static void name_set_fini(struct name_set *set)
{
    tdestroy(set->tree, seen_name_free);
    free((void *)set->all);
}

void census_free(struct census *census)
{
    if (census != NULL) {
        name_set_fini(&census->asked);
        name_set_fini(&census->members);
        pthread_mutex_destroy(&census->lock);
        free(census);
    }
}

static int compare(const void *a, const void *b)
{
    const struct seen_name *x = a;
    const struct seen_name *y = b;
    int order = slice_compare(x->name, y->name);
    return order != 0 ? order : slice_compare(x->table, y->table);
}

static void name_set_add(struct name_set *set, const struct seen_name *seen)
{
    struct seen_name **known = (struct seen_name **)tfind(seen, &set->tree, compare);
    if (known != NULL) {
        (*known)->sighting = MAX((*known)->sighting, seen->sighting);
    } else if (set->count < MAX_SIGHTINGS) {
        struct seen_name *entry = memory_new(1, sizeof *entry);
        *entry = *seen;
        entry->table.data = memory_copy(seen->table);
        entry->name.data = memory_copy(seen->name);
        if (tsearch(entry, &set->tree, compare) == NULL) {
            memory_exhausted();
        }
        set->all = (struct seen_name **)memory_reserve((void *)set->all, &set->capacity,
                                                       set->count + 1, sizeof(struct seen_name *));
        set->all[set->count++] = entry;
    }
}

static bool take_entry(struct slice *rest, struct seen_name *entry)
{
    uint8_t sighting = (uint8_t)rest->data[0];
    *rest = slice_after(*rest, 1);
    entry->sighting = (enum sighting)sighting;
    return sighting >= SIGHTING_NOTHING && sighting <= SIGHTING_MEMBER &&
           slice_take_sized(rest, &entry->table) && entry->table.len <= SCHEMA_MAX_NAME &&
           slice_take_sized(rest, &entry->name) && entry->name.len <= SCHEMA_MAX_NAME;
}

bool census_add(struct census *census, struct slice report)
{
    bool ok = true;
    pthread_mutex_lock(&census->lock);
    for (struct seen_name entry; report.len > 0 && (ok = take_entry(&report, &entry));) {
        name_set_add(entry.sighting == SIGHTING_MEMBER ? &census->members : &census->asked, &entry);
    }
    pthread_mutex_unlock(&census->lock);
    return ok;
}

/* Which members a full set has depends on the workers, and a job's outcome must not. */
static size_t known_members(const struct census *census)
{
    return census->members.count < MAX_SIGHTINGS ? census->members.count : 0;
}

/* A record may have had the member although the mapper did not ask that record for it. */
static enum sighting best_sighting(const struct census *census, const struct seen_name *asked)
{
    enum sighting best = asked->sighting;
    for (size_t i = 0; best < SIGHTING_WHOLE && i < known_members(census); i++) {
        const struct seen_name *member = census->members.all[i];
        struct slice start = slice_of(asked->name.data, MIN(member->name.len, asked->name.len));
        if (!text_equal_nocase(start, member->name) || !slice_equal(member->table, asked->table)) {
            continue;
        }
        if (start.len == asked->name.len) {
            best = SIGHTING_WHOLE;
        } else if (asked->name.data[start.len] == '.') {
            best = MAX(best, SIGHTING_START);
        }
    }
    return best == SIGHTING_SHORT_ARRAY ? SIGHTING_WHOLE : best;
}

static struct column_names members_of(const struct census *census, struct slice table)
{
    struct schema members = {0};
    for (size_t i = 0; i < census->members.count; i++) {
        if (slice_equal(census->members.all[i]->table, table)) {
            schema_add(&members, census->members.all[i]->name, COLUMN_TEXT, COLUMN_LAST);
        }
    }
    struct column_names names =
        members.count > 0 ? schema_show_names(&members) : (struct column_names){"none"};
    schema_fini(&members);
    return names;
}

static void append_line(struct buffer *lines, const struct seen_name *seen)
{
    buffer_append_text(lines, lines->len > 0 ? "\n\"" : "\"");
    text_escape(lines, seen->name, TEXT_EXACT);
    buffer_printf(lines, "\" in %s", text_show_line(seen->table).text);
}

static void publish(const struct census *census, struct job *job)
{
    struct buffer absent = {0};
    struct buffer present = {0};
    for (size_t i = 0; i < census->asked.count; i++) {
        const struct seen_name *asked = census->asked.all[i];
        append_line(best_sighting(census, asked) == SIGHTING_WHOLE ? &present : &absent, asked);
    }
    for (size_t i = 0; i < known_members(census); i++) {
        if (tfind(census->members.all[i], &census->asked.tree, compare) == NULL) {
            append_line(&present, census->members.all[i]);
        }
    }
    job_set_detail(job, "paths_absent", buffer_slice(&absent));
    job_set_detail(job, "paths_present", buffer_slice(&present));
    buffer_fini(&absent);
    buffer_fini(&present);
}

bool census_judge(struct census *census, struct job *job, bool is_partial, struct error *error)
{
    if (is_partial) {
        publish(census, job);
        return true;
    }
    static const char advice[] = "if it may be missing, ask for it with yak_optional";
    for (size_t i = 0; i < census->asked.count; i++) {
        const struct seen_name *asked = census->asked.all[i];
        enum sighting sighting = best_sighting(census, asked);
        struct shown table = text_show_line(asked->table);
        struct shown name = text_show(asked->name);
        if (sighting == SIGHTING_NOTHING) {
            return fail_as(error, ERROR_MAPPER_FAILED,
                           "no record read from %s has the member \"%s\"; they have %s; %s",
                           table.text, name.text, members_of(census, asked->table).text, advice);
        }
        if (sighting != SIGHTING_WHOLE) {
            return fail_as(error, ERROR_MAPPER_FAILED,
                           "no record read from %s has the path \"%s\"; %s", table.text, name.text,
                           advice);
        }
    }
    return true;
}
