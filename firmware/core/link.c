#include "link.h"

enum { END = 0xC0, ESCAPE = 0xDB, ESCAPED_END = 0xDC, ESCAPED_ESCAPE = 0xDD };

#define CRC_BIT(c) ((c) >> 1 ^ ((c) % 2 ? 0xEDB88320u : 0u))
#define CRC_NIBBLE(c) CRC_BIT(CRC_BIT(CRC_BIT(CRC_BIT(c))))
#define CRC_FOUR(c) CRC_NIBBLE(c), CRC_NIBBLE(c + 1), CRC_NIBBLE(c + 2), CRC_NIBBLE(c + 3)
// The CRC of any bytes that end in their own CRC.
#define CRC_RESIDUE 0x2144DF1Cu

// zlib's CRC-32, four bits at a time.
static uint32_t crc32(const uint8_t *bytes, unsigned count) {
    static const uint32_t table[16] = {CRC_FOUR(0u), CRC_FOUR(4u), CRC_FOUR(8u), CRC_FOUR(12u)};
    uint32_t crc = 0xFFFFFFFF;
    while (count--) {
        crc ^= *bytes++;
        crc = crc >> 4 ^ table[crc & 15];
        crc = crc >> 4 ^ table[crc & 15];
    }
    return ~crc;
}

static void keep(struct link *link, uint8_t byte) {
    if (link->received < sizeof link->request.bytes)
        link->request.bytes[link->received++] = byte;
    else
        link->too_long = true;
}

void link_receive(struct link *link, uint8_t byte) {
    if (link->has_request)
        return;
    if (link->escaped) {
        link->escaped = false;
        keep(link, byte == ESCAPED_END ? END : ESCAPE);
        if (byte == ESCAPED_END || byte == ESCAPED_ESCAPE)
            return;
    }
    if (byte == ESCAPE) {
        link->escaped = true;
    } else if (byte != END) {
        keep(link, byte);
    } else {
        link->has_request = !link->too_long && link->received >= FRAME_HEAD + FRAME_CHECK &&
                            crc32(link->request.bytes, link->received) == CRC_RESIDUE;
        link->request.size = link->has_request ? link->received - FRAME_CHECK : 0;
        link->received = 0;
        link->too_long = false;
    }
}

void link_send(struct link *link) {
    struct frame *reply = &link->reply;
    uint32_t crc = crc32(reply->bytes, reply->size);
    for (unsigned i = 0; i < FRAME_CHECK; i++)
        reply->bytes[reply->size + i] = (uint8_t)(crc >> 8 * i);
    link->sent = 0;
    link->to_send = 1 + reply->size + FRAME_CHECK + 1;
}

int link_next_byte(struct link *link) {
    uint8_t byte = link->second_half;
    link->second_half = 0;
    if (byte)
        return byte;
    if (!link_is_sending(link))
        return LINK_NOTHING;
    unsigned at = link->sent++;
    if (at == 0 || link->sent == link->to_send)
        return END;
    byte = link->reply.bytes[at - 1];
    if (byte != END && byte != ESCAPE)
        return byte;
    link->second_half = byte == END ? ESCAPED_END : ESCAPED_ESCAPE;
    return ESCAPE;
}
