// For libFuzzer: bytes from the host, into the frame parser and on through the device and the player.
//
// The input is cut into pieces, each with a head of three bytes: what to do, and its length. A piece goes to
// the parser as it is, or is first made a good frame, as chance alone would never get past the CRC and the
// order.
#include <stdlib.h>
#include <string.h>

#include "player.h"

enum { AS_FRAME = 1, WITH_ORDER = 2, FRAME_STOPS = 4, SIGNALS_JUMP = 8, TICKS_SHIFT = 4, PIECE_HEAD = 3 };

static struct device device;
static struct player player;
static struct link board, host;
static struct board_outputs outputs;

static void require(bool holds) {
    if (!holds)
        abort();
}

// Every reply must be a good frame, and must be to the request that was made.
static void deliver(uint8_t byte) {
    link_receive(&board, byte);
    bool answers = board.has_request && !(board.request.bytes[0] & KIND_REPLY);
    device_answer(&device, &board, (uint64_t)device.clock);
    for (int sent; (sent = link_next_byte(&board)) != LINK_NOTHING;)
        link_receive(&host, (uint8_t)sent);
    require(host.has_request == answers);
    require(!answers || !memcmp(host.request.bytes + 1, board.request.bytes + 1, FRAME_HEAD - 1));
    require(device.results + device.moving + device.waiting <= QUEUE_POINTS && device.done <= device.begun);
    host.has_request = false;
}

static void send_as_frame(const uint8_t *piece, size_t size, bool with_order) {
    struct wire wire = {.bytes = host.reply.bytes, .size = FRAME_HEAD + PAYLOAD_BYTES, .writing = true};
    wire_u8(&wire, &(uint8_t){piece[0]});
    wire_u32(&wire, &(uint32_t){(uint32_t)size});
    if (with_order)
        wire_order(&wire, &(struct wire_order){device.boot, device.epoch});
    for (size_t i = 1; i < size; i++)
        wire_u8(&wire, &(uint8_t){piece[i]});
    host.reply.size = wire.at;
    link_send(&host);
    for (int byte; (byte = link_next_byte(&host)) != LINK_NOTHING;)
        deliver((uint8_t)byte);
}

// Each output is wired to two inputs.
static void pass_time(uint8_t what) {
    for (unsigned tick = 0, ticks = (unsigned)(what >> TICKS_SHIFT); tick < 3 * ticks * ticks; tick++) {
        struct board_inputs inputs = {.frame_running = player.permit && !(what & FRAME_STOPS)};
        for (unsigned i = 0; i < MOST_INPUTS; i++)
            inputs.codes.of[i] =
                what & SIGNALS_JUMP ? (int16_t)(tick * 4099 * i) : outputs.codes[i % MOST_CHANNELS];
        player_tick(&player, &inputs, &outputs);
        require(!(device.interlock && player.permit));
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    memset(&device, 0, sizeof device);
    memset(&player, 0, sizeof player);
    memset(&board, 0, sizeof board);
    memset(&host, 0, sizeof host);
    memset(&outputs, 0, sizeof outputs);
    device_init(&device, &(struct wire_identity){.top_frequency = 50}, 7);
    player_init(&player, &device, 1000, 1);
    while (size > PIECE_HEAD) {
        uint8_t what = data[0];
        size_t length = 1 + data[1] + 256u * (data[2] % 8);
        data += PIECE_HEAD, size -= PIECE_HEAD;
        length = length < size ? length : size;
        if (what & AS_FRAME)
            send_as_frame(data, length, what & WITH_ORDER);
        else
            for (size_t i = 0; i < length; i++)
                deliver(data[i]);
        pass_time(what);
        data += length, size -= length;
    }
    return 0;
}
