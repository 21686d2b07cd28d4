/* ds_responder LISTENING_FD TABLE WARM_UP SECONDS [MICROSECONDS]
 * Answers a DS's read requests from a table, at once or after MICROSECONDS.
 * Prints the exchanges per second.
 * With SECONDS 0 it goes on for ever, and prints its clock and all exchanges so far every 50 ms.
 * TABLE has two replies for each index, sent by turns: a byte for the size, then the frame. */
#include "common.h"

enum { INDEXES = 512, SLOT = 64, REQUEST = 14 };

static unsigned char table[INDEXES][2][SLOT], turn[INDEXES];

static long total;
static int microseconds;

static double answer_for(int fd, double seconds) {
    unsigned char request[REQUEST];
    double began = now();
    long exchanges = 0;
    for (; now() < began + seconds; exchanges++) {
        get(fd, request, REQUEST);
        int index = request[11] << 8 | request[12];
        require(memcmp(request + 8, "sRI", 3) == 0 && index < INDEXES, "an unknown request");
        unsigned char *slot = table[index][turn[index] ^= 1];
        if (microseconds) usleep(microseconds);
        put(fd, slot + 1, slot[0]);
    }
    total += exchanges;
    return exchanges / (now() - began);
}

int main(int argc, char **argv) {
    require(argc == 5 || argc == 6, "see the head of the source for the arguments");
    if (argc == 6) microseconds = atoi(argv[5]);
    FILE *file = fopen(argv[2], "rb");
    require(file && fread(table, sizeof table, 1, file) == 1, "cannot read the table");
    int fd = without_delay(accept(atoi(argv[1]), NULL, NULL));
    answer_for(fd, atof(argv[3]));
    while (atof(argv[4]) == 0) {
        answer_for(fd, 0.05);
        printf("%f %ld\n", now(), total);
        fflush(stdout);
    }
    printf("%f\n", answer_for(fd, atof(argv[4])));
}
