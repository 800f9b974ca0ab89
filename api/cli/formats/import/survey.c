#include "api/cli/formats/import/survey.h"

void survey_fini(struct survey *survey)
{
    schema_fini(&survey->members);
    name_index_fini(&survey->index);
    *survey = (struct survey){0};
}

void survey_add_member(struct survey *survey, struct slice name)
{
    struct schema *members = &survey->members;
    size_t guess = survey->next_member < members->count ? survey->next_member : 0;
    size_t column = name_index_find(&survey->index, members, name, guess);
    if (column == NAME_INDEX_NONE) {
        column = members->count;
        survey->has_overflowed |= schema_add_member(members, name) == NULL;
    }
    survey->next_member = column + 1;
}

void survey_merge(struct survey *survey, const struct survey *later)
{
    survey->has_overflowed |= later->has_overflowed;
    for (size_t i = 0; i < later->members.count; i++) {
        survey_add_member(survey, later->members.columns[i].name);
    }
}
