#include "jit/llvm/object.h"

#include <elf.h>

struct elf {
    const char *data;
    const Elf64_Shdr *sections;
    size_t section_count;
    size_t section_of_names;
    const Elf64_Sym *symbols;
    size_t symbol_count;
    const char *names;
};

static struct elf elf_of(struct slice object)
{
    const Elf64_Ehdr *header = (const void *)object.data;
    struct elf elf = {.data = object.data};
    elf.sections = (const void *)(object.data + header->e_shoff);
    /* Numbers that are too large for the header are in section 0. */
    elf.section_count = header->e_shnum != 0 ? header->e_shnum : elf.sections[0].sh_size;
    elf.section_of_names =
        header->e_shstrndx != SHN_XINDEX ? header->e_shstrndx : elf.sections[0].sh_link;
    for (size_t i = 0; i < elf.section_count; i++) {
        const Elf64_Shdr *section = &elf.sections[i];
        if (section->sh_type == SHT_SYMTAB) {
            elf.symbols = (const void *)(object.data + section->sh_offset);
            elf.symbol_count = section->sh_size / sizeof *elf.symbols;
            elf.names = object.data + elf.sections[section->sh_link].sh_offset;
        }
    }
    return elf;
}

void object_list_imports(struct slice object, struct slice_list *names)
{
    struct elf elf = elf_of(object);
    for (size_t i = 1; i < elf.symbol_count; i++) {
        struct slice name = slice_of_text(elf.names + elf.symbols[i].st_name);
        if (elf.symbols[i].st_shndx == SHN_UNDEF && !slice_is(name, "_GLOBAL_OFFSET_TABLE_")) {
            slice_list_add(names, name);
        }
    }
}

void object_list_exports(struct slice object, struct slice_list *names)
{
    struct elf elf = elf_of(object);
    for (size_t i = 1; i < elf.symbol_count; i++) {
        const Elf64_Sym *symbol = &elf.symbols[i];
        if (symbol->st_shndx != SHN_UNDEF && ELF64_ST_BIND(symbol->st_info) != STB_LOCAL) {
            slice_list_add(names, slice_of_text(elf.names + symbol->st_name));
        }
    }
}

const char *object_find_writable_code(struct slice object)
{
    const uint64_t both = SHF_WRITE | SHF_EXECINSTR;
    struct elf elf = elf_of(object);
    const char *names = elf.data + elf.sections[elf.section_of_names].sh_offset;
    for (size_t i = 0; i < elf.section_count; i++) {
        if ((elf.sections[i].sh_flags & both) == both) {
            return names + elf.sections[i].sh_name;
        }
    }
    return NULL;
}

void object_locate(struct slice object, const char *function, size_t *offset, size_t *section_size)
{
    struct elf elf = elf_of(object);
    *offset = 0;
    *section_size = 0;
    for (size_t i = 1; i < elf.symbol_count; i++) {
        if (strcmp(elf.names + elf.symbols[i].st_name, function) == 0) {
            *offset = elf.symbols[i].st_value;
            *section_size = elf.sections[elf.symbols[i].st_shndx].sh_size;
        }
    }
}

void object_relocate_debug_info(struct buffer *object)
{
    struct elf elf = elf_of(buffer_slice(object));
    for (size_t i = 0; i < elf.section_count && elf.symbols != NULL; i++) {
        const Elf64_Shdr *section = &elf.sections[i];
        if (section->sh_type != SHT_RELA || (elf.sections[section->sh_info].sh_flags & SHF_ALLOC)) {
            continue;
        }
        char *target = object->data + elf.sections[section->sh_info].sh_offset;
        const Elf64_Rela *entries = (const void *)(elf.data + section->sh_offset);
        for (size_t j = 0; j < section->sh_size / sizeof *entries; j++) {
            const Elf64_Rela *entry = &entries[j];
            uint64_t value =
                elf.symbols[ELF64_R_SYM(entry->r_info)].st_value + (uint64_t)entry->r_addend;
            memcpy(target + entry->r_offset, &value,
                   ELF64_R_TYPE(entry->r_info) == R_X86_64_64 ? 8 : 4);
        }
    }
}
