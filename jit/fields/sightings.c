#include "jit/fields/sightings.h"

#include "jit/sandbox/port.h"

enum {
    USUAL_MEMBERS = 256
};

struct members {
    /* An entry's first field says that it has been reported. */
    struct keymap names;
    /* The entry of the name that each place had last, since records tend to be alike. */
    uint32_t usual[USUAL_MEMBERS];
};

static struct buffer news;

void sightings_report(void)
{
    if (news.len > 0) {
        struct slice payload = buffer_slice(&news);
        port_send(REPORT_SIGHTINGS, &payload, 1);
        news.len = 0;
    }
}

void sightings_add(const struct job_table *table, struct slice name, enum sighting sighting)
{
    if (news.len > MAX_SIGHTINGS_SIZE / 2) {
        sightings_report();
    }
    buffer_append_byte(&news, (uint8_t)sighting);
    buffer_append_sized(&news, slice_of_text(catalog_show(table).text));
    buffer_append_sized(&news, slice_of(name.data, MIN(name.len, SCHEMA_MAX_NAME)));
}

static uint32_t add_member(const struct job_table *table, struct slice name)
{
    struct keymap *names = &table->members->names;
    uint32_t offset = keymap_find(names, name);
    struct keymap_entry *entry = keymap_at(names, offset);
    if (!entry->fields[0]) {
        entry->fields[0] = true;
        sightings_add(table, name, SIGHTING_MEMBER);
    }
    return offset;
}

void sightings_add_members(struct job_table *table, const struct json_node *root)
{
    if (table->members == NULL) {
        table->members = memory_new(1, sizeof *table->members);
    }
    struct members *members = table->members;
    const struct json_node *end = root + (root->kind == JSON_OBJECT ? root->span : 0);
    size_t place = 0;
    for (const struct json_node *at = root + 1; at < end && members->names.count < MAX_SIGHTINGS;
         at += at->span) {
        struct slice name = slice_of(at->name.data, MIN(at->name.len, SCHEMA_MAX_NAME));
        uint32_t *usual = &members->usual[place++ % USUAL_MEMBERS];
        if (*usual == 0 || !slice_equal(keymap_key(keymap_at(&members->names, *usual)), name)) {
            *usual = add_member(table, name);
        }
    }
}
