/* modbus_client PORT UNIT CONNECTIONS WARM_UP SECONDS
 * Keeps one read of 100 registers in flight on each connection. Prints the reads per second. */
#include "common.h"
#include <poll.h>

enum { REGISTERS = 100, MOST = 64 };

static struct pollfd links[MOST];
static int transactions[MOST], unit, count;

static double read_for(double seconds) {
    unsigned char reply[9 + 2 * REGISTERS];
    double began = now();
    long reads = 0;
    while (now() < began + seconds) {
        if (count > 1) poll(links, count, -1);
        for (int i = 0; i < count; i++) {
            if (count > 1 && !links[i].revents) continue;
            get_registers(links[i].fd, transactions[i], REGISTERS, reply);
            ask_registers(links[i].fd, ++transactions[i], unit, REGISTERS);
            reads++;
        }
    }
    return reads / (now() - began);
}

int main(int argc, char **argv) {
    require(argc == 6 && atoi(argv[3]) <= MOST, "see the head of the source for the arguments");
    unit = atoi(argv[2]);
    count = atoi(argv[3]);
    for (int i = 0; i < count; i++) {
        links[i] = (struct pollfd){connect_to(atoi(argv[1])), POLLIN, 0};
        ask_registers(links[i].fd, 0, unit, REGISTERS);
    }
    read_for(atof(argv[4]));
    printf("%f\n", read_for(atof(argv[5])));
}
