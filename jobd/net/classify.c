#include "jobd/net/classify.h"

/* YAKJOB_PROTOCOL_ERROR for a call that is sure to be refused. */
static uint8_t type_of(const struct call *call)
{
    if (call->refusal != CALL_ACCEPTED || call->message.count == 0) {
        return YAKJOB_PROTOCOL_ERROR;
    }
    struct slice header = message_frame(&call->message, 0);
    return request_has_magic(header) ? (uint8_t)header.data[2] : YAKJOB_PROTOCOL_ERROR;
}

enum work_kind classify_work_kind(const struct call *call)
{
    switch (type_of(call)) {
    case YAKJOB_SERVER_INFO:
    case YAKJOB_STOP_SERVER:
    case YAKJOB_STATISTICS:
    case YAKJOB_CANCEL:
    case YAKJOB_WAIT:
    case YAKJOB_PULL_CHUNK:
    case YAKJOB_PUSH_CREDIT:
    case YAKJOB_LOAD_CHUNK:
    case YAKJOB_COMMIT_LOAD:
    case YAKJOB_PROTOCOL_ERROR:
        return WORK_CONTROL;
    case YAKJOB_PUT:
    case YAKJOB_DELETE:
    case YAKJOB_WRITE_TABLES:
    case YAKJOB_COMPARE_AND_SWAP:
    case YAKJOB_INCREMENT:
    case YAKJOB_WRITE_ROWS:
        return WORK_WRITE;
    case YAKJOB_OPEN_TABLE:
    case YAKJOB_CLOSE_TABLE:
    case YAKJOB_COMPACT:
    case YAKJOB_TRUNCATE:
    case YAKJOB_DROP_TABLE:
    case YAKJOB_CREATE_TABLE:
    case YAKJOB_BACKUP:
    case YAKJOB_DESCRIBE_TABLES:
    case YAKJOB_COUNT:
    case YAKJOB_SCAN:
    case YAKJOB_LIST_KEYS:
    case YAKJOB_SPLIT_POINTS:
    case YAKJOB_DELETE_RANGE:
    case YAKJOB_COPY_RANGE:
    case YAKJOB_SAVE_MAPPER:
        return WORK_LONG;
    default:
        return WORK_READ;
    }
}

uint64_t classify_renewed_job(const struct call *call)
{
    uint8_t type = type_of(call);
    bool renews = type == YAKJOB_PULL_CHUNK || type == YAKJOB_PUSH_CREDIT ||
                  type == YAKJOB_LOAD_CHUNK || type == YAKJOB_COMMIT_LOAD;
    if (!renews || !listener_answers(call->route.listener) || call->message.count < 2) {
        return 0;
    }
    struct slice apid = message_frame(&call->message, 1);
    return apid.len == sizeof(uint64_t) ? load_u64(apid.data) : 0;
}

bool classify_only_reads(const struct call *call)
{
    uint8_t type = type_of(call);
    return (type >= YAKJOB_READ && type <= YAKJOB_READ_ROWS) || type == YAKJOB_STATISTICS;
}
