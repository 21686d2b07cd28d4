/* A Modbus TCP server on libmodbus: one thread, and poll() over its clients. */
#include <arpa/inet.h>
#include <modbus/modbus.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdio.h>
#include <unistd.h>

enum { MOST = 64 };

int main(void) {
    modbus_t *modbus = modbus_new_tcp("127.0.0.1", 0);
    modbus_mapping_t *registers = modbus_mapping_new(0, 0, 0, 500);
    struct pollfd links[MOST] = {{modbus_tcp_listen(modbus, MOST), POLLIN, 0}};
    struct sockaddr_in address;
    socklen_t size = sizeof address;
    uint8_t request[MODBUS_TCP_MAX_ADU_LENGTH];
    int count = 1, on = 1;

    if (getsockname(links[0].fd, (struct sockaddr *)&address, &size)) return 1;
    printf("Modbus TCP on 127.0.0.1:%d\n", ntohs(address.sin_port));
    fflush(stdout);
    while (poll(links, count, -1) > 0) {
        for (int i = count - 1; i > 0; i--) {
            if (!links[i].revents) continue;
            modbus_set_socket(modbus, links[i].fd);
            int length = modbus_receive(modbus, request);
            if (length > 0) modbus_reply(modbus, request, length, registers);
            if (length < 0) {
                close(links[i].fd);
                links[i] = links[--count];
            }
        }
        if (links[0].revents && count < MOST) {
            links[count] = (struct pollfd){accept(links[0].fd, NULL, NULL), POLLIN, 0};
            setsockopt(links[count++].fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
        }
    }
}
