/* A Modbus master on libmodbus, with its own idea of types and word orders.
 *
 * Usage: libmodbus_client PORT. Each line of input gets one line of output: the values that were
 * read, "ok", or "exception N".
 *
 *   get FUNCTION ADDRESS TYPE ORDER     set ADDRESS TYPE ORDER VALUE
 *   bits FUNCTION ADDRESS COUNT         coils ADDRESS BIT...
 *   mask ADDRESS AND OR                 swap WRITE_ADDRESS WORD READ_ADDRESS
 *
 * A string has 4 registers.
 */
#include <errno.h>
#include <inttypes.h>
#include <modbus/modbus.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static modbus_t *bus;

static char *word(void) { return strtok(NULL, " \n"); }
static int integer(void) { return (int)strtol(word(), NULL, 0); }
static int is(const char *a, const char *b) { return strcmp(a, b) == 0; }
static int size_of(const char *type) { return strstr(type, "16") ? 1 : strstr(type, "32") ? 2 : 4; }

/* Between registers with the most significant first, and registers as the map orders them. */
static void reorder(uint16_t *registers, const char *type, const char *order) {
    int count = size_of(type);
    int reverse = (is(order, "CDAB") || is(order, "DCBA")) && !is(type, "string");
    int swap = (is(order, "BADC") || is(order, "DCBA")) && count > 1;
    uint16_t copy[4];
    memcpy(copy, registers, sizeof copy);
    for (int i = 0; i < count; i++) {
        uint16_t value = copy[reverse ? count - 1 - i : i];
        registers[i] = swap ? (uint16_t)(value << 8 | value >> 8) : value;
    }
}

static int get(void) {
    int function = integer(), address = integer();
    const char *type = word(), *order = word();
    int count = size_of(type);
    uint16_t registers[4] = {0};
    if ((function == 3 ? modbus_read_registers
                       : modbus_read_input_registers)(bus, address, count, registers) < 0)
        return -1;
    reorder(registers, type, order);
    union { uint64_t bits; double real; } wide = {0};
    for (int i = 0; i < count; i++) wide.bits = wide.bits << 16 | registers[i];
    union { uint32_t bits; float real; } narrow = {(uint32_t)wide.bits};
    if (is(type, "string"))
        for (int i = 56; i >= 0 && (char)(wide.bits >> i); i -= 8) putchar((char)(wide.bits >> i));
    else if (is(type, "float32")) printf("%.9g", narrow.real);
    else if (is(type, "float64")) printf("%.17g", wide.real);
    else if (is(type, "int16")) printf("%d", (int16_t)wide.bits);
    else if (is(type, "int32")) printf("%" PRId32, (int32_t)wide.bits);
    else if (is(type, "int64")) printf("%" PRId64, (int64_t)wide.bits);
    else printf("%" PRIu64, wide.bits);
    return 0;
}

static int set(void) {
    int address = integer();
    const char *type = word(), *order = word(), *text = word();
    int count = size_of(type);
    union { double real; uint64_t bits; } wide = {atof(text)};
    union { float real; uint32_t bits; } narrow = {(float)wide.real};
    uint64_t bits = 0;
    if (is(type, "string"))
        for (size_t i = 0; i < 8; i++) bits = bits << 8 | (i < strlen(text) ? text[i] : 0);
    else if (is(type, "float32")) bits = narrow.bits;
    else if (is(type, "float64")) bits = wide.bits;
    else bits = strtoull(text, NULL, 10);
    uint16_t registers[4] = {0};
    for (int i = 0; i < count; i++) registers[i] = (uint16_t)(bits >> 16 * (count - 1 - i));
    reorder(registers, type, order);
    int result = count == 1 ? modbus_write_register(bus, address, registers[0])
                            : modbus_write_registers(bus, address, count, registers);
    return result < 0 ? -1 : printf("ok");
}

static int bits(void) {
    int function = integer(), address = integer(), count = integer();
    uint8_t values[MODBUS_MAX_READ_BITS];
    if ((function == 1 ? modbus_read_bits : modbus_read_input_bits)(bus, address, count, values) < 0)
        return -1;
    for (int i = 0; i < count; i++) printf("%d", values[i]);
    return 0;
}

static int coils(void) {
    int address = integer(), count = 0;
    uint8_t values[128];
    for (char *bit; count < 128 && (bit = word());) values[count++] = (uint8_t)atoi(bit);
    int result = count == 1 ? modbus_write_bit(bus, address, values[0])
                            : modbus_write_bits(bus, address, count, values);
    return result < 0 ? -1 : printf("ok");
}

static int mask(void) {
    int address = integer(), and_mask = integer(), or_mask = integer();
    return modbus_mask_write_register(bus, address, and_mask, or_mask) < 0 ? -1 : printf("ok");
}

static int swap(void) {
    int write_address = integer();
    uint16_t written = (uint16_t)integer(), read;
    if (modbus_write_and_read_registers(bus, write_address, 1, &written, integer(), 1, &read) < 0)
        return -1;
    return printf("%u", read);
}

int main(int argc, char **argv) {
    if (argc != 2) return 2;
    bus = modbus_new_tcp("127.0.0.1", atoi(argv[1]));
    modbus_set_slave(bus, 1);
    modbus_set_response_timeout(bus, 20, 0);
    if (modbus_connect(bus) < 0) return 1;
    for (char line[256]; fgets(line, sizeof line, stdin);) {
        const char *verb = strtok(line, " \n");
        int result = is(verb, "get")     ? get()
                     : is(verb, "set")   ? set()
                     : is(verb, "bits")  ? bits()
                     : is(verb, "coils") ? coils()
                     : is(verb, "mask")  ? mask()
                                         : swap();
        if (result < 0) printf("exception %d", errno - MODBUS_ENOBASE);
        putchar('\n');
        fflush(stdout);
    }
    modbus_close(bus);
    modbus_free(bus);
    return 0;
}
