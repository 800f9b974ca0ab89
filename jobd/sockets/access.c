#include "jobd/sockets/access.h"

#include <errno.h>
#include <pthread.h>

#include "api/common/base/files.h"
#include "api/common/base/text.h"
#include "api/common/transport/log.h"
#include "api/common/transport/message.h"

/* The frames of a ZAP request, from ZeroMQ's RFC 27. */
enum {
    ZAP_ID = 1,
    ZAP_DOMAIN,
    ZAP_ADDRESS,
    ZAP_MECHANISM = 5,
    ZAP_KEY,
    ZAP_FRAMES
};

static const char *const role_names[ROLES] = {"none", "read-only", "read-write", "admin"};

struct access {
    struct key secret;
    struct caller *callers;
    size_t count;
    size_t capacity;
    void *socket;
    pthread_t thread;
};

const char *role_name(enum role role)
{
    return role_names[role];
}

static enum role role_of(struct slice name)
{
    enum role role = ROLE_ADMIN;
    while (role > ROLE_NONE && !slice_is(name, role_names[role])) {
        role--;
    }
    return role;
}

struct caller access_identify(const struct access *access, const char *user_id)
{
    for (size_t i = 0; user_id != NULL && i < access->count; i++) {
        if (strcmp(access->callers[i].key.text, user_id) == 0) {
            return access->callers[i];
        }
    }
    return (struct caller){ROLE_NONE};
}

static struct slice take_word(struct slice *line)
{
    size_t len = 0;
    while (len < line->len && line->data[len] != ' ' && line->data[len] != '\t') {
        len++;
    }
    struct slice word = slice_of(line->data, len);
    *line = text_trim(slice_after(*line, len));
    return word;
}

static bool parse_clients(struct access *access, struct slice text, const char *path,
                          struct error *error)
{
    text = text_without_bom(text);
    for (int number = 1; text.len > 0; number++) {
        struct slice line = text_trim(slice_cut(&text, '\n'));
        if (line.len == 0 || line.data[0] == '#') {
            continue;
        }
        struct caller caller = {.role = role_of(take_word(&line))};
        if (caller.role == ROLE_NONE || !key_parse(take_word(&line), &caller.key)) {
            return fail(error,
                        "%s, line %d: expected read-only, read-write or admin, and then a "
                        "public key, in UTF-8",
                        path, number);
        }
        if (access_identify(access, caller.key.text).role != ROLE_NONE) {
            return fail(error, "%s, line %d: the key is listed twice", path, number);
        }
        access->callers =
            memory_reserve(access->callers, &access->capacity, access->count + 1, sizeof caller);
        access->callers[access->count++] = caller;
    }
    return access->count > 0 || fail(error, "%s lists no key, so nobody could connect", path);
}

/* A socket's ZAP domain is the name of the role that it needs. */
static struct caller judge(const struct access *access, const struct message *request)
{
    struct key key = {0};
    if (request->count != ZAP_FRAMES || !slice_is(message_frame(request, ZAP_MECHANISM), "CURVE") ||
        message_frame(request, ZAP_KEY).len != 32) {
        return (struct caller){ROLE_NONE};
    }
    zmq_z85_encode(key.text, (const uint8_t *)message_frame(request, ZAP_KEY).data, 32);
    struct caller caller = access_identify(access, key.text);
    if (caller.role < MAX(role_of(message_frame(request, ZAP_DOMAIN)), ROLE_READ)) {
        log_write(LOG_WARNING, "refused a connection from %s with key %s",
                  text_show(message_frame(request, ZAP_ADDRESS)).text, key.text);
        return (struct caller){ROLE_NONE};
    }
    return caller;
}

static void *answer_zap(void *argument)
{
    struct access *access = argument;
    pthread_setname_np(pthread_self(), "access");
    struct message request = {0};
    while (message_receive(&request, access->socket, 0)) {
        struct caller caller = judge(access, &request);
        struct message response = {0};
        message_add_text(&response, "1.0");
        message_add(&response, message_frame(&request, MIN(ZAP_ID, request.count - 1)));
        message_add_text(&response, caller.role != ROLE_NONE ? "200" : "400");
        message_add_text(&response, "%s", role_name(caller.role));
        message_add_text(&response, "%s", caller.key.text);
        message_add(&response, slice_of(NULL, 0));
        message_send_rest(&response, access->socket);
        message_fini(&response);
    }
    return NULL;
}

static bool start_handler(struct access *access, void *context, struct error *error)
{
    access->socket = zmq_socket(context, ZMQ_REP);
    if (access->socket != NULL && zmq_bind(access->socket, "inproc://zeromq.zap.01") == 0 &&
        socket_set(access->socket, ZMQ_LINGER, 0) &&
        (errno = pthread_create(&access->thread, NULL, answer_zap, access)) == 0) {
        return true;
    }
    error_set_errno(error, ERROR_GENERAL, "cannot start checking keys");
    zmq_close(access->socket);
    return false;
}

struct access *access_new(const struct config *config, void *context, struct error *error)
{
    struct access *access = memory_new(1, sizeof *access);
    struct buffer text = {0};
    struct key public_key;
    bool ok = (config->key != NULL && config->clients != NULL) ||
              fail(error, "--key and --clients go together: the server's key, and who may connect");
    ok = ok && key_read_secret(config->key, &access->secret, &public_key, error) &&
         files_read(config->clients, &text, error) &&
         parse_clients(access, buffer_slice(&text), config->clients, error) &&
         start_handler(access, context, error);
    buffer_fini(&text);
    if (!ok) {
        free(access->callers);
        free(access);
        return NULL;
    }
    log_write(LOG_INFO, "%zu client keys may connect; the server's public key is %s", access->count,
              public_key.text);
    return access;
}

void access_free(struct access *access)
{
    if (access != NULL) {
        pthread_join(access->thread, NULL);
        zmq_close(access->socket);
        free(access->callers);
        free(access);
    }
}

bool access_guard(const struct access *access, void *socket, enum role role)
{
    return socket_set(socket, ZMQ_CURVE_SERVER, 1) &&
           zmq_setsockopt(socket, ZMQ_CURVE_SECRETKEY, &access->secret, sizeof access->secret) ==
               0 &&
           zmq_setsockopt(socket, ZMQ_ZAP_DOMAIN, role_name(role), strlen(role_name(role))) == 0;
}
