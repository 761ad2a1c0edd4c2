// The room that the core takes. Nothing is allocated, so these numbers decide its memory: about 150 kB.
#ifndef SIZES_H
#define SIZES_H

#define MOST_CHANNELS 4 // analogue outputs, and so actuators
#define MOST_INPUTS 8   // analogue inputs
#define MOST_FURTHER MOST_INPUTS
#define MOST_SLOTS (1 + 2 * MOST_CHANNELS + MOST_FURTHER)

#define QUEUE_POINTS 1024 // a power of two
#define KEPT_CAPTURES 128 // not yet acknowledged; a power of two
#define CAPTURE_SAMPLES 48
#define CURVE_SAMPLES 512
#define PAYLOAD_BYTES 1024

#endif
