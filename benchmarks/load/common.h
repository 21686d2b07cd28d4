/* Sockets and the clock, for the load programs. */
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

static inline void require(int holds, const char *otherwise) {
    if (!holds) {
        fprintf(stderr, "%s\n", otherwise);
        exit(1);
    }
}

static inline double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + t.tv_nsec / 1e9;
}

static inline int without_delay(int fd) {
    int on = 1;
    require(setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) == 0, "no connection");
    return fd;
}

static inline int connect_to(int port) {
    struct sockaddr_in to = {AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}};
    int fd = socket(AF_INET, SOCK_STREAM, 0);
    require(connect(fd, (struct sockaddr *)&to, sizeof to) == 0, "cannot connect");
    return without_delay(fd);
}

static inline void put(int fd, const void *data, int size) {
    require(send(fd, data, size, MSG_NOSIGNAL) == size, "the other side is gone");
}

static inline void get(int fd, void *data, int size) {
    require(recv(fd, data, size, MSG_WAITALL) == size, "the other side is gone");
}

/* Function 4: `count` input registers from address 0. */
static inline void ask_registers(int fd, int transaction, int unit, int count) {
    unsigned char request[] = {transaction >> 8, transaction, 0, 0, 0, 6, unit, 4, 0, 0, 0, count};
    put(fd, request, sizeof request);
}

/* The reply to that. The registers begin at reply[9]. */
static inline void get_registers(int fd, int transaction, int count, unsigned char *reply) {
    int size = 9 + 2 * count, got = recv(fd, reply, size, 0);
    require(got > 0 && (got < 8 || reply[7] == 4), "the server refused the read, or is gone");
    if (got < size) get(fd, reply + got, size - got);
    require((reply[0] << 8 | reply[1]) == (transaction & 0xFFFF) && reply[8] == 2 * count,
            "the reply does not fit the request");
}
