/* A Modbus server on libmodbus: "tcp PORT" or "rtu PATH". It serves until it is killed. */
#include <modbus.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int main(int argc, char **argv) {
    if (argc != 3) return 2;
    int tcp = strcmp(argv[1], "tcp") == 0;
    modbus_t *link = tcp ? modbus_new_tcp("127.0.0.1", atoi(argv[2])) : modbus_new_rtu(argv[2], 115200, 'N', 8, 1);
    modbus_mapping_t *memory = modbus_mapping_new(2500, 16, 300, 16);
    const uint16_t holding[] = {0x4365, 0x028F, 0x9BD4, 0x436E, 0xFFFE, 0x1DC0, 0x4009, 0x21FB, 0x5444, 0x2D18, 0x0008};
    memcpy(memory->tab_registers, holding, sizeof holding);
    for (int at = 20; at < 300; at++) memory->tab_registers[at] = at;
    for (int at = 0; at < 2500; at++) memory->tab_bits[at] = at % 3 == 0;
    memory->tab_input_registers[0] = 0xFF85;
    memory->tab_input_bits[1] = 1;

    int listener = tcp ? modbus_tcp_listen(link, 1) : modbus_set_slave(link, 1) | modbus_connect(link);
    if (listener < 0) return 1;
    puts("ready");
    fflush(stdout);
    for (;;) {
        uint8_t request[MODBUS_MAX_ADU_LENGTH];
        int length;
        if (tcp) modbus_tcp_accept(link, &listener);
        while ((length = modbus_receive(link, request)) >= 0)
            if (length > 0) modbus_reply(link, request, length, memory);
        if (!tcp) return 1;
        modbus_close(link);
    }
}
