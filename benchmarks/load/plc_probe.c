/* plc_probe PORT
 * Reads 100 registers every 5 ms until SIGTERM. Prints each read's milliseconds at the end.
 * Reads that fell due during a slow one count from when they were due, so a pause shows in full. */
#include "common.h"
#include <signal.h>

enum { REGISTERS = 100, MOST = 100000 };
static const double CYCLE = 0.005;

static volatile sig_atomic_t stopped;
static double took[MOST];

static void stop(int number) { stopped = number; }

int main(int argc, char **argv) {
    unsigned char reply[9 + 2 * REGISTERS];
    require(argc == 2, "see the head of the source for the arguments");
    sigaction(SIGTERM, &(struct sigaction){.sa_handler = stop, .sa_flags = SA_RESTART}, NULL);
    int plc = connect_to(atoi(argv[1])), count = 0;
    puts("reading");
    fflush(stdout);
    for (double due = now(); count == 0 || (!stopped && count < MOST); due += CYCLE) {
        double early = due - now();
        if (early > 0) {
            usleep(early * 1e6);
            due = now(); /* waking late is not the server's fault */
        }
        ask_registers(plc, count, 1, REGISTERS);
        get_registers(plc, count, REGISTERS, reply);
        took[count++] = now() - due;
    }
    for (int i = 0; i < count; i++) printf("%.2f\n", took[i] * 1e3);
}
