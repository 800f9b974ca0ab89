#include "jobd/sockets/in_flight.h"

struct watch {
    zmq_msg_t frame;
    in_flight_callback *done;
    void *context;
    size_t size;
};

static void release_watched(void *bytes, void *argument)
{
    struct watch *watch = argument;
    zmq_msg_close(&watch->frame);
    watch->done(watch->context, watch->size);
    free(watch);
}

/* libzmq lets go of frames in order, so the last one stands for the message. Nothing is copied. */
void in_flight_watch(struct message *message, in_flight_callback *done, void *context, size_t size)
{
    zmq_msg_t *last = &message->frames[message->count - 1];
    struct watch *watch = memory_new(1, sizeof *watch);
    *watch = (struct watch){.done = done, .context = context, .size = size};
    zmq_msg_init(&watch->frame);
    zmq_msg_move(&watch->frame, last);
    if (zmq_msg_init_data(last, zmq_msg_data(&watch->frame), zmq_msg_size(&watch->frame),
                          release_watched, watch) != 0) {
        memory_exhausted();
    }
}
