/* The night's loop: from samples to beats, from beats to calls, and both into sealed chunks. */
#include "beats.h"
#include "board.h"
#include "chunk.h"
#include "model.h"
#include "network.h"
#include "numbers.h"
#include "rr.h"
#include "views.h"

enum {
    CHUNKS_PER_MINUTE = 60 * SAMPLE_RATE / CHUNK_SAMPLES,
    /* At second 50 the network sees most of the running minute, and the last one's call still leaves in time. */
    JUDGING_CHUNK = CHUNKS_PER_MINUTE - 2,
};

static struct chunk chunk;
static int16_t calls[CALLS];

/* Calls the minutes before the running one, the oldest first. The oldest gets its final call. */
static void judge(int32_t running_minute) {
    static uint8_t views[WINDOW_SAMPLES * VIEWS];
    int32_t log_odds[WINDOW_MINUTES];

    views_make((running_minute + 1) * RR_PER_MINUTE, views);
    network_run(views, log_odds);
    for (int call = 0; call < CALLS; call++) {
        int32_t age = CALLS - call;
        int32_t found = log_odds[WINDOW_MINUTES - 1 - age];
        int16_t bounded = (int16_t)clamp(found, -INT16_MAX, INT16_MAX);
        calls[call] = rr_is_scorable(running_minute - age) ? bounded : NO_CALL;
    }
    board_warn(calls[CALLS - 1] >= 0);
}

static bool record_chunk(void) {
    for (int place = 0; place < CHUNK_SAMPLES; place++) {
        uint16_t sample;
        uint32_t beat_at;
        if (!board_read_sample(&sample)) return false;
        chunk.recording.plain.ecg[place] = sample;
        if (beats_add(sample, &beat_at)) {
            board_note_beat(beat_at);
            rr_add_beat(beat_at);
        }
    }
    return true;
}

void device_run(const struct keys *keys, uint32_t night) {
    for (int call = 0; call < CALLS; call++) calls[call] = NO_CALL;
    for (uint32_t index = 0; index < MOST_CHUNKS && record_chunk(); index++) {
        uint32_t minute = index / CHUNKS_PER_MINUTE;
        if (minute > 0 && index % CHUNKS_PER_MINUTE == JUDGING_CHUNK) judge((int32_t)minute);
        chunk_seal(&chunk, keys, night, index, calls);
        board_send(&chunk, sizeof chunk);
    }
    board_warn(false);
}
