// Frames on the serial line: kind, number, payload and CRC-32, wrapped in SLIP (RFC 1055).
#ifndef LINK_H
#define LINK_H

#include <stdbool.h>
#include <stdint.h>

#include "sizes.h"

enum { FRAME_HEAD = 5, FRAME_CHECK = 4, LINK_NOTHING = -1 };

struct frame {
    unsigned size; // of the head and the payload
    uint8_t bytes[FRAME_HEAD + PAYLOAD_BYTES + FRAME_CHECK];
};

// All zeros is a link at rest.
struct link {
    struct frame request, reply;
    bool has_request; // until it is answered, further bytes are dropped
    bool escaped, too_long;
    unsigned received;
    unsigned sent, to_send; // of the reply, counting the end bytes around it
    uint8_t second_half;    // of an escape that is being sent
};

// Take one byte from the host. A damaged frame, or one that is too long, is dropped.
void link_receive(struct link *link, uint8_t byte);

// `reply` has been filled in: start to send it.
void link_send(struct link *link);

// The next byte for the host, or LINK_NOTHING.
int link_next_byte(struct link *link);

static inline bool link_is_sending(const struct link *link) {
    return link->sent < link->to_send;
}

#endif
