/* delay_probe LISTENING_FD MODBUS_PORT WARM_UP SECONDS
 * Is both a streaming RS-485 sensor and a PLC. Prints the delay of each frame in microseconds. */
#include "common.h"

enum { START_STREAM = 0x81, PAUSE_US = 4000 };

static int sensor, plc, transaction, value = 200;

static void wait_for_start(void) {
    unsigned char request[8];
    do get(sensor, request, sizeof request);
    while (request[2] != START_STREAM);
}

/* A stream goes on, also when the bridge passes over its first frames or sets it up again. */
static void send_again(unsigned char *frame, int size) {
    unsigned char waiting;
    if (recv(sensor, &waiting, 1, MSG_PEEK | MSG_DONTWAIT) > 0) wait_for_start();
    put(sensor, frame, size);
}

static double next_delay(void) {
    unsigned char reply[11];
    value = (value + 1) % 1024;
    int sum = 2 + 1 + value % 256 + value / 256 + 24 + 3;
    unsigned char frame[] = {2, 1, value % 256, value / 256, 24, 3, sum % 256, sum / 256};
    usleep(PAUSE_US);
    double sent = now(), again = sent + 0.05;
    put(sensor, frame, sizeof frame);
    do {
        require(now() < sent + 10, "the register does not follow the sensor");
        if (now() > again) {
            send_again(frame, sizeof frame);
            again = now() + 0.05;
        }
        ask_registers(plc, ++transaction, 1, 1);
        get_registers(plc, transaction, 1, reply);
    } while ((reply[9] << 8 | reply[10]) != value);
    return now() - sent;
}

int main(int argc, char **argv) {
    static char output[1 << 22]; /* written at the end, so that no reader wakes in between */
    require(argc == 5, "see the head of the source for the arguments");
    setvbuf(stdout, output, _IOFBF, sizeof output);
    plc = connect_to(atoi(argv[2]));
    sensor = without_delay(accept(atoi(argv[1]), NULL, NULL));
    wait_for_start();
    next_delay();
    for (double end = now() + atof(argv[3]); now() < end;) next_delay();
    for (double end = now() + atof(argv[4]); now() < end;) printf("%.1f\n", next_delay() * 1e6);
}
