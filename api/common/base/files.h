/* Work on files and folders that has to survive a crash, with errors that name the path. */
#pragma once

#include "api/common/base/buffer.h"
#include "api/common/base/error.h"

/* Creates the folder and any missing parents, private to this user. */
bool files_make_folder(const char *path, struct error *error);
/* Removes a file, or a folder with all in it. It need not exist. */
bool files_remove(const char *path, struct error *error);
/* Removes all that is in a folder. Unlike making the folder again, that works on a full disk. */
bool files_empty_folder(const char *folder, struct error *error);
/* Durably gives the file this content, whole or not at all. */
bool files_replace(const char *path, struct slice content, struct error *error);
/* All of the bytes, at `offset` in a file that can seek. False with errno set. */
bool files_write_at(int fd, struct slice bytes, uint64_t offset);
bool files_sync(const char *path, struct error *error);
/* Makes the creation, renaming or removal of `path` durable. */
bool files_sync_parent(const char *path, struct error *error);
bool files_exists(const char *path, bool *exists, struct error *error);
bool files_read(const char *path, struct buffer *content, struct error *error);
bool files_list(const char *folder, struct slice_list *names, struct error *error);
/* The bytes of the files in a folder; 0 if it cannot be read. */
uint64_t files_folder_size(const char *folder);
