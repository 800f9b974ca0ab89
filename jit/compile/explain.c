#include "jit/compile/explain.h"

#include <dwarf.h>
#include <elfutils/libdw.h>
#include <stdio.h>

#include "jit/llvm/object.h"
#include "jit/sandbox/port.h"

enum {
    MAX_SHOWN_FRAMES = 3
};

struct story {
    char text[MAX_FAILURE_TEXT];
    size_t len;
    int frames;
};

/* Libraries, and the runtime (see its build rule), are not what the author looks for. */
static bool is_library(const char *path)
{
    static const char *const folders[] = {"/usr/include/", "/usr/lib/",      "/include/c++/",
                                          "/rustc/",       "/rustc-",        "/rust/deps/",
                                          "/rustlib/src/", "yakjob-runtime/"};
    for (size_t i = 0; i < COUNT_OF(folders); i++) {
        if (strstr(path, folders[i]) != NULL) {
            return true;
        }
    }
    return strncmp(path, "library/", 8) == 0 || strcmp(basename(path), "yakjob.rs") == 0;
}

static void tell(struct story *story, const char *function, const char *path, uint64_t line)
{
    if (function == NULL || path == NULL || is_library(path) || story->frames == MAX_SHOWN_FRAMES) {
        return;
    }
    int len = snprintf(story->text + story->len, sizeof story->text - story->len,
                       "%s%.80s at %.80s:%u", story->frames++ > 0 ? ", called from " : "", function,
                       basename(path), (unsigned)line);
    story->len += (size_t)len;
}

static uint64_t number_attribute(Dwarf_Die *die, unsigned name)
{
    Dwarf_Attribute attribute;
    Dwarf_Word value = 0;
    dwarf_formudata(dwarf_attr(die, name, &attribute), &value);
    return value;
}

struct place {
    const char *path;
    uint64_t line;
};

/*
 * Tells the functions under `parent` that hold the address, the innermost first. `place` starts as
 * the line of the address and becomes, at each inlined function, the line that called it.
 */
static bool tell_scopes(struct story *story, Dwarf_Die *parent, Dwarf_Addr address,
                        Dwarf_Files *files, struct place *place)
{
    Dwarf_Die die;
    for (int end = dwarf_child(parent, &die); end == 0; end = dwarf_siblingof(&die, &die)) {
        int tag = dwarf_tag(&die);
        if (dwarf_haspc(&die, address) <= 0) {
            if (tag == DW_TAG_namespace && tell_scopes(story, &die, address, files, place)) {
                return true;
            }
            continue;
        }
        tell_scopes(story, &die, address, files, place);
        if (tag == DW_TAG_subprogram || tag == DW_TAG_inlined_subroutine) {
            tell(story, dwarf_diename(&die), place->path, place->line);
            place->path = dwarf_filesrc(files, number_attribute(&die, DW_AT_call_file), NULL, NULL);
            place->line = number_attribute(&die, DW_AT_call_line);
        }
        return true;
    }
    return false;
}

static void tell_address(struct story *story, Dwarf *dwarf, Dwarf_Addr address)
{
    Dwarf_Die unit;
    for (Dwarf_CU *at = NULL; dwarf_get_units(dwarf, at, &at, NULL, NULL, &unit, NULL) == 0;) {
        Dwarf_Line *row = dwarf_haspc(&unit, address) > 0 ? dwarf_getsrc_die(&unit, address) : NULL;
        Dwarf_Files *files;
        int line;
        if (row != NULL && dwarf_lineno(row, &line) == 0 &&
            dwarf_getsrcfiles(&unit, &files, NULL) == 0) {
            struct place place = {dwarf_linesrc(row, NULL, NULL), (uint64_t)line};
            tell_scopes(story, &unit, address, files, &place);
            return;
        }
    }
}

void explain_crash(struct slice order)
{
    struct crash_site site;
    memcpy(&site, order.data, sizeof site);
    struct buffer object = {0};
    buffer_set(&object, slice_after(order, sizeof site));
    object_relocate_debug_info(&object);

    elf_version(EV_CURRENT);
    Dwarf *dwarf = dwarf_begin_elf(elf_memory(object.data, object.len), DWARF_C_READ, NULL);
    struct story story = {0};
    for (size_t i = 0; dwarf != NULL && i < site.count; i++) {
        tell_address(&story, dwarf, site.offsets[i]);
    }
    struct slice text = slice_of(story.text, story.len);
    port_send(REPORT_EXPLAINED, &text, 1);
    buffer_fini(&object);
}
