/* ds_responder LISTENING_FD TABLE WARM_UP SECONDS
 * Answers a DS's read requests from a table. Prints the exchanges per second.
 * TABLE has two replies for each index, sent by turns: a byte for the size, then the frame. */
#include "common.h"

enum { INDEXES = 512, SLOT = 64, REQUEST = 14 };

static unsigned char table[INDEXES][2][SLOT], turn[INDEXES];

static double answer_for(int fd, double seconds) {
    unsigned char request[REQUEST];
    double began = now();
    long exchanges = 0;
    for (; now() < began + seconds; exchanges++) {
        get(fd, request, REQUEST);
        int index = request[11] << 8 | request[12];
        require(memcmp(request + 8, "sRI", 3) == 0 && index < INDEXES, "an unknown request");
        unsigned char *slot = table[index][turn[index] ^= 1];
        put(fd, slot + 1, slot[0]);
    }
    return exchanges / (now() - began);
}

int main(int argc, char **argv) {
    require(argc == 5, "see the head of the source for the arguments");
    FILE *file = fopen(argv[2], "rb");
    require(file && fread(table, sizeof table, 1, file) == 1, "cannot read the table");
    int fd = without_delay(accept(atoi(argv[1]), NULL, NULL));
    answer_for(fd, atof(argv[3]));
    printf("%f\n", answer_for(fd, atof(argv[4])));
}
