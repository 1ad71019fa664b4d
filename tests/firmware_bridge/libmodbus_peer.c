/* An independent Modbus RTU server: libmodbus_peer PTY_DESCRIPTOR UNIT_ID [TABLE ADDRESS VALUE]...
   TABLE is c, d, h or i. Each table has 1000 entries. */
#include <errno.h>
#include <modbus/modbus.h>
#include <stdlib.h>

int main(int argc, char **argv) {
    modbus_t *context = modbus_new_rtu("unused", 9600, 'N', 8, 1);
    modbus_mapping_t *tables = modbus_mapping_new(1000, 1000, 1000, 1000);
    modbus_set_socket(context, atoi(argv[1]));
    modbus_set_slave(context, atoi(argv[2]));
    for (int i = 3; i + 2 < argc; i += 3) {
        int address = atoi(argv[i + 1]), value = atoi(argv[i + 2]);
        switch (argv[i][0]) {
        case 'c': tables->tab_bits[address] = value; break;
        case 'd': tables->tab_input_bits[address] = value; break;
        case 'h': tables->tab_registers[address] = value; break;
        case 'i': tables->tab_input_registers[address] = value; break;
        }
    }
    uint8_t request[MODBUS_RTU_MAX_ADU_LENGTH];
    for (;;) {
        int length = modbus_receive(context, request);
        if (length > 0) modbus_reply(context, request, length, tables);
        else if (length < 0 && errno == EIO) return 0;
    }
}
