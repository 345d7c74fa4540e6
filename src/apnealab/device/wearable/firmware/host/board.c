/* The board as a program. Its input is the keys, the night's number and the samples. Its output is the serial port's,
 * and the beats and the warning pin go to standard error. */
#include "board.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

static uint32_t samples_read;

bool board_read_sample(uint16_t *sample) {
    samples_read++;
    return fread(sample, sizeof *sample, 1, stdin) == 1;
}

void board_send(const void *bytes, size_t count) {
    if (fwrite(bytes, 1, count, stdout) != count) exit(EXIT_FAILURE);
}

void board_warn(bool on) { fprintf(stderr, "%s %" PRIu32 "\n", on ? "warn" : "calm", samples_read); }

void board_note_beat(uint32_t at) { fprintf(stderr, "beat %" PRIu32 "\n", at); }

int main(void) {
    static struct keys keys;
    uint32_t night;
    if (fread(&keys, sizeof keys, 1, stdin) != 1 || fread(&night, sizeof night, 1, stdin) != 1) return EXIT_FAILURE;
    device_run(&keys, night);
    return EXIT_SUCCESS;
}
